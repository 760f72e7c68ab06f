# The layout of a bundle of messages is described in sweep.pyx.


cdef inline Py_ssize_t count_axes(const Py_ssize_t* messages) noexcept:
    """How many axes are coupled, by the shape of a bundle of messages."""
    return 3 if messages[0] == 6 else 2
