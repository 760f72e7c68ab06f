/* What Cython cannot say: atomics, waiting, the floating-point mode, vectorisable exp and log. */
#ifndef LBP_SUPPORT_H
#define LBP_SUPPORT_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef _MSC_VER
#define LBP_INLINE static __forceinline
#define lbp_load(counter) ReadAcquire64((volatile LONG64 *)(counter))
#else
#define LBP_INLINE static inline __attribute__((always_inline))
#define lbp_load(counter) __atomic_load_n((counter), __ATOMIC_ACQUIRE)
#endif

#ifdef _WIN32
#ifndef NOMINMAX
#define NOMINMAX
#endif
#include <windows.h>
#define lbp_fetch_add(counter, n) InterlockedExchangeAdd64((volatile LONG64 *)(counter), (n))
#define lbp_compare_and_swap(state, expected, wanted) \
    (InterlockedCompareExchange64((volatile LONG64 *)(state), (wanted), (expected)) == (expected))
#define lbp_yield() SwitchToThread()
#define lbp_pause() YieldProcessor()
static __inline double lbp_seconds(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
}
#else
#include <sched.h>
#include <time.h>
#define lbp_fetch_add(counter, n) __atomic_fetch_add((counter), (n), __ATOMIC_ACQ_REL)
#define lbp_compare_and_swap(state, expected, wanted) \
    __sync_bool_compare_and_swap(state, expected, wanted)
#define lbp_yield() sched_yield()
#if defined(__x86_64__)
#define lbp_pause() __builtin_ia32_pause()
#elif defined(__aarch64__)
#define lbp_pause() __asm__ __volatile__("yield")
#else
#define lbp_pause() ((void)0)
#endif
static inline double lbp_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

/* Spin on a counter for as long as it takes to put a thread to sleep and wake it, and tell whether it
 * reached `wanted`. To yield the core at once could lose it for a whole time slice. */
#define LBP_SPIN_SECONDS 3e-4
static inline int lbp_spin_wait(int64_t *counter, int64_t wanted) {
    double deadline;
    if (lbp_load(counter) >= wanted) return 1;
    deadline = lbp_seconds() + LBP_SPIN_SECONDS;
    while (lbp_load(counter) < wanted) {
        if (lbp_seconds() > deadline) return 0;
        lbp_pause();
    }
    return 1;
}

/* Wait for a counter that a running thread is about to raise. */
static inline void lbp_wait(int64_t *counter, int64_t wanted) {
    if (!lbp_spin_wait(counter, wanted))
        while (lbp_load(counter) < wanted) lbp_yield();
}

/* Subnormal numbers are a hundred times as slow on x86, so kernels flush them to zero there. */
#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#define LBP_FLUSH_SUBNORMALS 0x8000u
#define lbp_float_mode() _mm_getcsr()
#define lbp_set_float_mode(mode) _mm_setcsr(mode)
#else
#define LBP_FLUSH_SUBNORMALS 0u
#define lbp_float_mode() 0u
#define lbp_set_float_mode(mode) ((void)(mode))
#endif

/* exp(x) to 2e-7 as 2^k exp(r). Adding 1.5 * 2^23 leaves the integer k in a float's last bits. */
#define LBP_EXP_LIMIT 87.0f
#define LBP_EXP_SHIFTED(x) ((x) * 1.44269504f + 12582912.0f)
#define LBP_EXP_REST(x, shifted) /* x - k ln 2, with ln 2 in two parts */ \
    ((x) - ((shifted) - 12582912.0f) * 0.693359375f + ((shifted) - 12582912.0f) * 2.12194440e-4f)
#define LBP_EXP_SERIES(r) \
    (1 + r * (1 + r * (0.5f + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)))))))
#define LBP_EXP_POWER(bits) (((bits) + 127u) << 23)

/* ln(x) to 2e-7, for a normal x = 2^k f > 0 with f in [0.71, 1.41): k ln 2 + 2 atanh(s). */
#define LBP_LOG_SHIFTED(bits) ((bits) + (0x3f800000u - 0x3f3504f3u))
#define LBP_LOG_FRACTION(bits) (((bits) & 0x007fffffu) + 0x3f3504f3u)
#define LBP_LOG_SERIES(exponent, s) /* s = (f - 1) / (f + 1) */ \
    (((exponent) - 127) * 0.693147181f                          \
     + 2 * s * (1 + s * s * (1.0f / 3 + s * s * (1.0f / 5 + s * s * (1.0f / 7)))))

LBP_INLINE float lbp_expf(float x) {
    float shifted, r, power;
    uint32_t bits;
    x = x < -LBP_EXP_LIMIT ? -LBP_EXP_LIMIT : x;
    x = x > LBP_EXP_LIMIT ? LBP_EXP_LIMIT : x;
    shifted = LBP_EXP_SHIFTED(x);
    r = LBP_EXP_REST(x, shifted);
    memcpy(&bits, &shifted, 4);
    bits = LBP_EXP_POWER(bits);
    memcpy(&power, &bits, 4);
    return LBP_EXP_SERIES(r) * power;
}

LBP_INLINE float lbp_logf(float x) {
    uint32_t bits, fraction;
    float f, s;
    memcpy(&bits, &x, 4);
    bits = LBP_LOG_SHIFTED(bits);
    fraction = LBP_LOG_FRACTION(bits);
    memcpy(&f, &fraction, 4);
    s = (f - 1) / (f + 1);
    return LBP_LOG_SERIES((float)(bits >> 23), s);
}

#endif
