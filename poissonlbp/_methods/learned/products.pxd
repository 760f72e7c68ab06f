# The matrix product to which every layer comes down: sites × inputs, times inputs × outputs.

from lbpcore._api cimport LANES, floats, load, prefetch, splat, store

cdef enum:
    SITES = 6  # at a time. With two packs of outputs each, their sums fill AVX2's registers
    MAX_PACKS = 3


# A site's inputs lie in several *runs* of `run_length` adjacent numbers.
cdef struct Product:
    Py_ssize_t n_sites, n_runs, run_length, site_stride, n_outputs
    const float** runs  # of the first site
    const float* weights  # (n_runs × run_length, n_outputs)
    const float* bias  # or NULL
    const float* addend  # (n_sites, n_outputs), or NULL
    float* out  # (n_sites, n_outputs)
    Py_ssize_t next_weights  # how far on those of the next product are, to be fetched early; or 0


cdef inline void multiply_block(
    const Product* p, Py_ssize_t first_site, Py_ssize_t first_output, int n_packs
) noexcept nogil:
    cdef floats[SITES][MAX_PACKS] sums
    cdef floats[MAX_PACKS] weight
    cdef Py_ssize_t[SITES] sites
    cdef const float* inputs[SITES]
    cdef const float* weights = p.weights + first_output
    cdef Py_ssize_t run, k, at
    cdef int i, j
    for i in range(SITES):
        sites[i] = min(first_site + i, p.n_sites - 1)  # the last site fills the last block
        for j in range(n_packs):
            sums[i][j] = load(p.bias + first_output + j * LANES) if p.bias else splat(0)
    for run in range(p.n_runs):
        for i in range(SITES):
            inputs[i] = p.runs[run] + sites[i] * p.site_stride
        for k in range(p.run_length):
            for j in range(n_packs):
                weight[j] = load(weights + j * LANES)
                if p.next_weights and j * LANES % 16 == 0:
                    prefetch(weights + j * LANES + p.next_weights)
            for i in range(SITES):
                for j in range(n_packs):
                    sums[i][j] = sums[i][j] + weight[j] * inputs[i][k]
            weights += p.n_outputs
    for i in range(SITES):
        for j in range(n_packs):
            at = sites[i] * p.n_outputs + first_output + j * LANES
            store(p.out + at, sums[i][j] + load(p.addend + at) if p.addend else sums[i][j])


cdef inline void multiply(const Product* p) noexcept nogil:
    """`n_outputs` must be a multiple of 16, and at least 32."""
    cdef Py_ssize_t output = 0, block
    while output < p.n_outputs:
        if LANES == 16 and (p.n_outputs - output) % 48 == 0:
            for block in range((p.n_sites + SITES - 1) // SITES):
                multiply_block(p, block * SITES, output, 3)
            output += 3 * LANES
        else:
            for block in range((p.n_sites + SITES - 1) // SITES):
                multiply_block(p, block * SITES, output, 2)
            output += 2 * LANES
