"""Ask the processor, and the system under it, which vector instructions may be used."""

cdef extern from *:
    """
    #if defined(_WIN32) && defined(_M_X64)
    #include <intrin.h>
    #ifdef __MINGW32__
    __attribute__((target("xsave")))
    #endif
    static int lbp_vector_level(void) {
        int r[4];
        unsigned long long saved;
        __cpuid(r, 0);
        if (r[0] < 7) return 0;
        __cpuid(r, 1);
        if ((r[2] & 0x18001000) != 0x18001000) return 0;  /* FMA, OSXSAVE, AVX */
        saved = _xgetbv(0);                               /* registers that the system saves */
        __cpuidex(r, 7, 0);
        if ((saved & 0x06) != 0x06 || !(r[1] & 0x20)) return 0;
        return (saved & 0xe6) == 0xe6 && (r[1] & 0xd0030000) == 0xd0030000 ? 2 : 1;
    }
    #elif defined(__x86_64__)
    static int lbp_vector_level(void) {
        __builtin_cpu_init();
        if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
        return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
            && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") ? 2 : 1;
    }
    #else
    static int lbp_vector_level(void) { return 0; }
    #endif
    """
    int lbp_vector_level()


def supported():
    """The instruction sets that this processor runs, from the narrowest to the widest."""
    return ("baseline", "avx2", "avx512")[:lbp_vector_level() + 1]
