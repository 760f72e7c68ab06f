/* Packs: as many numbers as one vector register holds, with arithmetic on all lanes at once.
 *
 * `floats` and `doubles` fill the widest register of the instruction set being compiled for. They
 * are the vector extension of GCC and Clang, so + - * / work on them, also with a scalar, and they
 * may be read at any float's address. A compiler without the extension, and the build with
 * LBP_SCALAR, get packs of one.
 */
#ifndef LBP_PACK_H
#define LBP_PACK_H

#include "support.h"

#if defined(LBP_SCALAR) || !(defined(__GNUC__) || defined(__clang__))

#define LBP_LANES 1
typedef float lbp_floats;
typedef double lbp_doubles;
#define lbp_splat(x) ((float)(x))
#define lbp_max(a, b) ((a) > (b) ? (a) : (b))
#define lbp_min(a, b) ((a) < (b) ? (a) : (b))
#define lbp_sqrt(a) sqrtf(a)
#define lbp_inverse(a) (1 / (a))
#define lbp_exp(a) lbp_expf(a)
#define lbp_log(a) lbp_logf(a)
#define lbp_above(a, b) ((float)((a) > (b)))
#define lbp_floats_before(a, b) (a)
#define lbp_floats_after(a, b) (b)
#define lbp_doubles_before(a, b) (a)
#define lbp_doubles_after(a, b) (b)
#define lbp_prefetch(address) ((void)(address))
LBP_INLINE float lbp_tag(float a, int tag) {
    uint32_t bits;
    memcpy(&bits, &a, 4);
    bits = (bits & ~255u) | (uint32_t)tag;
    memcpy(&a, &bits, 4);
    return a;
}

#else

/* LBP_F(k) and LBP_D(k) list the lanes of floats and of doubles, counted from k. */
#define LBP_2(k) (k), (k) + 1
#define LBP_4(k) LBP_2(k), LBP_2((k) + 2)
#define LBP_8(k) LBP_4(k), LBP_4((k) + 4)
#if defined(__AVX512F__)
#define LBP_LANES 16
#define LBP_F(k) LBP_8(k), LBP_8((k) + 8)
#define LBP_D LBP_8
#define LBP_X86(name) _mm512_##name##_ps
#elif defined(__AVX2__)
#define LBP_LANES 8
#define LBP_F LBP_8
#define LBP_D LBP_4
#define LBP_X86(name) _mm256_##name##_ps
#else
#define LBP_LANES 4
#define LBP_F LBP_4
#define LBP_D LBP_2
#ifdef __x86_64__
#define LBP_X86(name) _mm_##name##_ps
#endif
#endif

/* Packs stay in registers only if the small functions around them are really inlined. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))

#define LBP_PACK(bytes) __attribute__((vector_size(bytes), aligned(4), may_alias))
typedef float lbp_floats LBP_PACK(4 * LBP_LANES);
typedef double lbp_doubles LBP_PACK(4 * LBP_LANES);
typedef uint32_t lbp_bits LBP_PACK(4 * LBP_LANES);
typedef int32_t lbp_ints LBP_PACK(4 * LBP_LANES);
typedef int64_t lbp_longs LBP_PACK(4 * LBP_LANES);

/* Of two packs that follow one another: the lanes one before the second's, or one after the
 * first's. */
#ifdef __clang__
#define LBP_PICK(a, b, type, lanes) __builtin_shufflevector(a, b, lanes)
#else
#define LBP_PICK(a, b, type, lanes) __builtin_shuffle(a, b, (type){lanes})
#endif
#define lbp_floats_before(a, b) LBP_PICK(a, b, lbp_ints, LBP_F(LBP_LANES - 1))
#define lbp_floats_after(a, b) LBP_PICK(a, b, lbp_ints, LBP_F(1))
#define lbp_doubles_before(a, b) LBP_PICK(a, b, lbp_longs, LBP_D(LBP_LANES / 2 - 1))
#define lbp_doubles_after(a, b) LBP_PICK(a, b, lbp_longs, LBP_D(1))

#define lbp_prefetch(address) __builtin_prefetch(address, 0, 2)

LBP_INLINE lbp_floats lbp_splat(float x) { return x - (lbp_floats){0}; }

#if defined(LBP_X86)
#include <immintrin.h>
#define lbp_max(a, b) ((lbp_floats)LBP_X86(max)(a, b))
#define lbp_min(a, b) ((lbp_floats)LBP_X86(min)(a, b))
#define lbp_sqrt(a) ((lbp_floats)LBP_X86(sqrt)(a))
#else
#define LBP_EACH_LANE(name, value)                              \
    LBP_INLINE lbp_floats name(lbp_floats a, lbp_floats b) {    \
        for (int i = 0; i < LBP_LANES; i++) a[i] = value;       \
        return a;                                               \
    }
LBP_EACH_LANE(lbp_max, fmaxf(a[i], b[i]))
LBP_EACH_LANE(lbp_min, fminf(a[i], b[i]))
LBP_EACH_LANE(lbp_root, sqrtf(b[i]))
#define lbp_sqrt(a) lbp_root(a, a)
#endif

/* 1 / a to 2e-7, for a between 1e-37 and 1e37. The widest division is slower than an estimate and
 * a Newton step. */
LBP_INLINE lbp_floats lbp_inverse(lbp_floats a) {
#ifdef __AVX512F__
    lbp_floats r = _mm512_rcp14_ps(a);
    return r + r * (1 - a * r);
#else
    return 1 / a;
#endif
}

/* 1 where a > b, and 0 elsewhere. */
#define lbp_above(a, b) ((lbp_floats)((lbp_ints)((a) > (b)) & 0x3f800000))

/* Replace each lane's last eight bits by `tag`. */
#define lbp_tag(a, tag) ((lbp_floats)(((lbp_bits)(a) & ~255u) | (uint32_t)(tag)))

LBP_INLINE lbp_floats lbp_exp(lbp_floats x) {
    lbp_floats shifted, r;
    x = lbp_min(lbp_max(x, lbp_splat(-LBP_EXP_LIMIT)), lbp_splat(LBP_EXP_LIMIT));
    shifted = LBP_EXP_SHIFTED(x);
    r = LBP_EXP_REST(x, shifted);
    return LBP_EXP_SERIES(r) * (lbp_floats)LBP_EXP_POWER((lbp_bits)shifted);
}

LBP_INLINE lbp_floats lbp_log(lbp_floats x) {
    lbp_bits bits = LBP_LOG_SHIFTED((lbp_bits)x);
    lbp_floats f = (lbp_floats)LBP_LOG_FRACTION(bits), s = (f - 1) / (f + 1);
    return LBP_LOG_SERIES(__builtin_convertvector((lbp_ints)(bits >> 23), lbp_floats), s);
}

#endif

/* A pack of sixteen can hold two rows of eight. Narrower packs never call these. */
#if LBP_LANES == 16
LBP_INLINE lbp_floats lbp_join(const float *low, const float *high) {
    return _mm512_insertf32x8(_mm512_castps256_ps512(_mm256_loadu_ps(low)), _mm256_loadu_ps(high), 1);
}
LBP_INLINE void lbp_add_halves(float *low, float *high, lbp_floats a) {
    _mm256_storeu_ps(low, _mm256_loadu_ps(low) + _mm512_castps512_ps256(a));
    _mm256_storeu_ps(high, _mm256_loadu_ps(high) + _mm512_extractf32x8_ps(a, 1));
}
#define lbp_splat_halves(low, high) \
    ((lbp_floats)_mm512_mask_blend_ps(0xff00, lbp_splat(low), lbp_splat(high)))
#define lbp_lane_of_halves(a, i) \
    ((lbp_floats)_mm512_permutexvar_ps((__m512i)(((lbp_ints){LBP_F(0)} & 8) + (i)), a))
#else
#define lbp_join(low, high) lbp_splat(0)
#define lbp_add_halves(low, high, a) ((void)0)
#define lbp_splat_halves(low, high) lbp_splat(low)
#define lbp_lane_of_halves(a, i) (a)
#endif

#endif
