# The SIMD vectors (*packs*) of pack.h. Cython takes them for single numbers, so assign a constant
# only by `splat`, and mix them only with variables of their own element type.

cdef extern from "pack.h" nogil:
    ctypedef float floats "lbp_floats"
    ctypedef double doubles "lbp_doubles"
    enum:
        LANES "LBP_LANES"

    floats splat "lbp_splat" (float x)
    floats maximum "lbp_max" (floats a, floats b)
    floats minimum "lbp_min" (floats a, floats b)
    floats sqrt "lbp_sqrt" (floats a)
    floats inverse "lbp_inverse" (floats a)
    floats exp "lbp_exp" (floats a)
    floats log "lbp_log" (floats a)
    floats above "lbp_above" (floats a, floats b)
    floats tag "lbp_tag" (floats a, int tag)
    floats floats_before "lbp_floats_before" (floats a, floats b)
    floats floats_after "lbp_floats_after" (floats a, floats b)
    doubles doubles_before "lbp_doubles_before" (doubles a, doubles b)
    doubles doubles_after "lbp_doubles_after" (doubles a, doubles b)
    floats join "lbp_join" (const float* low, const float* high)
    void add_halves "lbp_add_halves" (float* low, float* high, floats a)
    floats splat_halves "lbp_splat_halves" (float low, float high)
    floats lane_of_halves "lbp_lane_of_halves" (floats a, int i)
    void prefetch "lbp_prefetch" (const void* address)

# The operands of a pixel formula (see formula.pyx): a field that it reads, and one that it writes.
ctypedef floats In
ctypedef floats* Out

cdef enum:
    LINE = 16  # floats in a cache line: a whole number of packs in every instruction set


cdef inline floats load(const float* address) noexcept nogil:
    return (<const floats*>address)[0]


cdef inline void store(float* address, floats value) noexcept nogil:
    (<floats*>address)[0] = value
