/* What Cython cannot say: atomic counters, and exp and log in a form that vectorises. */
#ifndef LBP_SUPPORT_H
#define LBP_SUPPORT_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#ifdef _MSC_VER
#define NOMINMAX
#include <windows.h>
#define LBP_INLINE static __forceinline
#define lbp_fetch_add(counter, n) InterlockedExchangeAdd64((volatile LONG64 *)(counter), (n))
#define lbp_load(counter) lbp_fetch_add(counter, 0)
#define lbp_yield() SwitchToThread()
#else
#include <sched.h>
#define LBP_INLINE static inline __attribute__((always_inline))
#define lbp_fetch_add(counter, n) __atomic_fetch_add((counter), (n), __ATOMIC_ACQ_REL)
#define lbp_load(counter) __atomic_load_n((counter), __ATOMIC_ACQUIRE)
#define lbp_yield() sched_yield()
#endif

/* exp(x) to 2e-7, with x held to +-87. Adding 1.5 * 2^23 rounds to an integer in the low bits. */
LBP_INLINE float lbp_expf(float x) {
    float shifted, k, r, p;
    uint32_t bits;
    x = x < -87.0f ? -87.0f : x;
    x = x > 87.0f ? 87.0f : x;
    shifted = x * 1.44269504f + 12582912.0f;
    k = shifted - 12582912.0f;
    r = x - k * 0.693359375f + k * 2.12194440e-4f; /* ln 2 in two parts */
    p = 1 + r * (1 + r * (1.0f / 2 + r * (1.0f / 6 + r * (1.0f / 24
          + r * (1.0f / 120 + r * (1.0f / 720))))));
    memcpy(&bits, &shifted, 4);
    bits = (bits + 127u) << 23;
    memcpy(&k, &bits, 4);
    return p * k;
}

/* ln(x) to 2e-7 for a normal, positive x: 2 atanh((f - 1) / (f + 1)), f in [0.71, 1.41). */
LBP_INLINE float lbp_logf(float x) {
    uint32_t bits;
    int32_t exponent;
    float f, s, q;
    memcpy(&bits, &x, 4);
    bits += 0x3f800000u - 0x3f3504f3u;
    exponent = (int32_t)(bits >> 23) - 127;
    bits = (bits & 0x007fffffu) + 0x3f3504f3u;
    memcpy(&f, &bits, 4);
    s = (f - 1) / (f + 1);
    q = s * s;
    return (float)exponent * 0.693147181f
        + 2 * s * (1 + q * (1.0f / 3 + q * (1.0f / 5 + q * (1.0f / 7))));
}

#endif
