# Blocks of side B start at *sites*: every B / 4 pixels, with the last one flush with the border.


cdef inline Py_ssize_t count_starts(Py_ssize_t last, Py_ssize_t step) noexcept nogil:
    """How many of 0, step, 2 step, … it takes to reach `last`."""
    return (last + step - 1) // step + 1


cdef inline Py_ssize_t count_sites(Py_ssize_t length, Py_ssize_t side) noexcept nogil:
    return count_starts(length - side, side // 4)


cdef inline Py_ssize_t site_start(
    Py_ssize_t site, Py_ssize_t length, Py_ssize_t side
) noexcept nogil:
    return min(site * (side // 4), length - side)


cdef inline void find_sites(const Py_ssize_t* shape, Py_ssize_t side, Py_ssize_t* sites) except *:
    """The shape of a field with one value per site."""
    if side not in (8, 16, 32) or min(shape[1], shape[2]) < side or shape[0] < 1:
        raise ValueError("a block's side must be 8, 16 or 32, and fit in the image")
    sites[0] = shape[0]
    sites[1], sites[2] = count_sites(shape[1], side), count_sites(shape[2], side)
