/* Four doubles handled as one, with no branches. four_lanes.pxd says what each function does.
 *
 * Compilers do not find these instructions by themselves, and scalar code takes half as many
 * again. SSE2 is part of every x86-64; other processors, and the checked build, take the plain C.
 */
#ifndef WCFS_FOUR_LANES_H
#define WCFS_FOUR_LANES_H

#include <stdint.h>

#if defined(__x86_64__) && !defined(WCFS_PLAIN_C)
#include <emmintrin.h>

typedef struct { __m128d low, high; } Quad;

static const union { int64_t bits[4]; Quad quad; }
    QUAD_ONLY[5] = {{{-1, 0, 0, 0}}, {{0, -1, 0, 0}}, {{0, 0, -1, 0}}, {{0, 0, 0, -1}}, {{0}}},
    QUAD_FROM[5] = {{{-1, -1, -1, -1}}, {{0, -1, -1, -1}}, {{0, 0, -1, -1}}, {{0, 0, 0, -1}}, {{0}}};

static inline Quad quad_blend(Quad mask, Quad set, Quad clear) {
    return (Quad){_mm_xor_pd(clear.low, _mm_and_pd(mask.low, _mm_xor_pd(set.low, clear.low))),
                  _mm_xor_pd(clear.high, _mm_and_pd(mask.high, _mm_xor_pd(set.high, clear.high)))};
}
static inline Quad quad_of(double x) { return (Quad){_mm_set1_pd(x), _mm_set1_pd(x)}; }
static inline Quad quad_times(Quad a, Quad b) {
    return (Quad){_mm_mul_pd(a.low, b.low), _mm_mul_pd(a.high, b.high)};
}
static inline Quad quad_minus(Quad a, Quad b) {
    return (Quad){_mm_sub_pd(a.low, b.low), _mm_sub_pd(a.high, b.high)};
}
static inline Quad quad_min(Quad a, Quad b) {
    return (Quad){_mm_min_pd(a.low, b.low), _mm_min_pd(a.high, b.high)};
}
static inline Quad quad_least(Quad a) {
    __m128d pair = _mm_min_pd(a.low, a.high);
    __m128d least = _mm_min_pd(pair, _mm_shuffle_pd(pair, pair, 1));
    return (Quad){least, least};
}
static inline double quad_first(Quad a) { return _mm_cvtsd_f64(a.low); }
static inline double quad_last(Quad a) { return _mm_cvtsd_f64(_mm_unpackhi_pd(a.high, a.high)); }
static inline uint64_t quad_at_most(Quad a, Quad b) {
    __m128 low = _mm_castpd_ps(_mm_cmple_pd(a.low, b.low));
    __m128 high = _mm_castpd_ps(_mm_cmple_pd(a.high, b.high));
    return (unsigned)_mm_movemask_ps(_mm_shuffle_ps(low, high, 0x88));
}
static inline Quad quad_put(Quad a, int64_t lane, double x) {
    return quad_blend(QUAD_ONLY[lane].quad, quad_of(x), a);
}
static inline Quad quad_drop(Quad a, int64_t lane, double next) {
    Quad down = {_mm_shuffle_pd(a.low, a.high, 1), _mm_shuffle_pd(a.high, _mm_set1_pd(next), 1)};
    return quad_blend(QUAD_FROM[lane].quad, down, a);
}
static inline Quad quad_insert(Quad a, int64_t lane, double previous) {
    Quad up = {_mm_unpacklo_pd(_mm_set1_pd(previous), a.low), _mm_shuffle_pd(a.low, a.high, 1)};
    return quad_blend(QUAD_FROM[lane].quad, up, a);
}

#else

typedef struct { double at[4]; } Quad;

#define QUAD_EACH(value) Quad q; for (int i = 0; i < 4; i++) q.at[i] = (value); return q

static inline Quad quad_of(double x) { QUAD_EACH(x); }
static inline Quad quad_times(Quad a, Quad b) { QUAD_EACH(a.at[i] * b.at[i]); }
static inline Quad quad_minus(Quad a, Quad b) { QUAD_EACH(a.at[i] - b.at[i]); }
static inline Quad quad_min(Quad a, Quad b) { QUAD_EACH(a.at[i] < b.at[i] ? a.at[i] : b.at[i]); }
static inline Quad quad_least(Quad a) {
    double least = a.at[0];
    for (int i = 1; i < 4; i++) least = a.at[i] < least ? a.at[i] : least;
    return quad_of(least);
}
static inline double quad_first(Quad a) { return a.at[0]; }
static inline double quad_last(Quad a) { return a.at[3]; }
static inline uint64_t quad_at_most(Quad a, Quad b) {
    uint64_t bits = 0;
    for (int i = 0; i < 4; i++) bits |= (uint64_t)(a.at[i] <= b.at[i]) << i;
    return bits;
}
static inline Quad quad_put(Quad a, int64_t lane, double x) { QUAD_EACH(i == lane ? x : a.at[i]); }
static inline Quad quad_drop(Quad a, int64_t lane, double next) {
    QUAD_EACH(i < lane ? a.at[i] : i < 3 ? a.at[i + 1] : next);
}
static inline Quad quad_insert(Quad a, int64_t lane, double previous) {
    QUAD_EACH(i < lane ? a.at[i] : i ? a.at[i - 1] : previous);
}

#endif

static inline double quad_get(const Quad *a, int64_t lane) { return ((const double *)a)[lane]; }

#endif
