# A formula over `n_packs` packs of one row of each field: the inputs first, then the outputs.
ctypedef void (*RowLoop)(float** rows, const float* constants, Py_ssize_t n_packs) noexcept nogil

cdef object apply_formula(
    RowLoop loop, int lanes, int workers, tuple names, tuple inputs, tuple outputs,
    const float* constants,
)
