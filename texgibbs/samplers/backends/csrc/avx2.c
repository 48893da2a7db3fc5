/* Energies and updates with AVX2. Thirty-two responses become one vector of byte-sized bins, and
 * two byte shuffles look up their 16-bit potentials. The sums equal portable.c's up to a constant. */
#include "field.h"

#ifdef TEXGIBBS_AVX2
#include <immintrin.h>

#define INLINE static inline __attribute__((always_inline)) AVX2

typedef __m256i Vector;

/* Sums of the potentials' low and high bytes, for one level. */
typedef struct {
    Vector low, high;
} Sums;

INLINE Vector load(const int32_t *from) { return _mm256_loadu_si256((const Vector *)from); }

INLINE Vector page(const uint8_t *from) {
    return _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)from));
}

/* A 16-bit product takes half the time of a 32-bit one, and large filters have small taps. */
INLINE Vector times(Vector taps, int factor, int narrow) {
    return narrow ? _mm256_madd_epi16(taps, _mm256_set1_epi32(factor & 0xFFFF))
                  : _mm256_mullo_epi32(taps, _mm256_set1_epi32(factor));
}

/* The high halves of two vectors of 32-bit lanes, interleaved. */
INLINE Vector high_halves(Vector a, Vector b) {
    return _mm256_blend_epi16(_mm256_srli_epi32(a, HALF_WORD), b, 0xAA);
}

INLINE Vector linear_bins(const Vector *v) {
    return _mm256_packus_epi16(high_halves(v[0], v[1]), high_halves(v[2], v[3]));
}

/* The whole square root of each byte. From 16 up, a sixteen holds at most one further square. */
INLINE Vector byte_roots(Vector n) {
    static const uint8_t small[16] = {0, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3};
    static const uint8_t first[16] = {0, 4, 5, 6, 8, 8, 9, 10, 11, 12, 12, 13, 13, 14, 14, 15};
    static const uint8_t until[16] = {15, 8, 3, 0, 15, 0, 3, 8, 15, 15, 8, 15, 3, 15, 0, 15};
    const Vector nibble = _mm256_set1_epi8(15);
    Vector upper = _mm256_and_si256(_mm256_srli_epi16(n, 4), nibble);
    Vector past = _mm256_cmpgt_epi8(_mm256_and_si256(n, nibble),
                                    _mm256_shuffle_epi8(page(until), upper));
    return _mm256_or_si256(
        _mm256_sub_epi8(_mm256_shuffle_epi8(page(first), upper), past),
        _mm256_shuffle_epi8(page(small), _mm256_adds_epu8(n, _mm256_set1_epi8(0x70))));
}

INLINE Vector analyser_bins(const Vector *v) {
    Vector power[GROUP];
    for (int i = 0; i < GROUP; i++) {
        Vector both = high_halves(v[i], v[GROUP + i]);
        power[i] = _mm256_srli_epi32(_mm256_madd_epi16(both, both), 2 * (ANALYSER_BITS - HALF_WORD));
    }
    return byte_roots(_mm256_packus_epi16(_mm256_packs_epi32(power[0], power[1]),
                                          _mm256_packs_epi32(power[2], power[3])));
}

/* Called with constant `parts`, `paged`, `narrow` and `unit_step`, so that each case gets its own loop. */
INLINE void sum_filter(const Filter *filter, int32_t *const *starts, ptrdiff_t x, Changes changes,
                       Sums *restrict sums, int parts, int paged, int narrow, int unit_step) {
    const int runs = filter->layout.runs, pages = filter->pages;
    const int32_t *taps = filter->taps;
    const Vector zero = _mm256_setzero_si256();
    const Vector last = _mm256_set1_epi8((char)(filter->layout.bins - 1));
    const Vector low_bytes = page(filter->low), high_bytes = page(filter->high);
    starts += filter->first_run;
    for (int run = 0; run < runs; run += GROUP) {
        Vector value[2 * GROUP], step[2 * GROUP];
#pragma GCC unroll 8
        for (int i = 0; i < parts * GROUP; i++) {
            int at = run + i % GROUP + i / GROUP * runs;
            Vector tap = load(taps + at * LANES);
            value[i] = _mm256_add_epi32(load(starts[at] + x), times(tap, changes.first, narrow));
            step[i] = unit_step ? tap : times(tap, changes.step, narrow);
        }
        for (int level = 0;;) {
            Vector bins = parts == 1 ? linear_bins(value) : analyser_bins(value), low, high;
            bins = _mm256_min_epu8(bins, last);
            if (paged) {
                low = high = zero;
                for (int p = 0; p < pages; p++) {
                    /* Bins of other pages get their top bit set, which shuffles in zero. */
                    Vector at = _mm256_adds_epu8(bins, _mm256_set1_epi8(0x70));
                    low = _mm256_or_si256(low, _mm256_shuffle_epi8(page(filter->low + 16 * p), at));
                    high = _mm256_or_si256(high, _mm256_shuffle_epi8(page(filter->high + 16 * p), at));
                    bins = _mm256_sub_epi8(bins, _mm256_set1_epi8(16));
                }
            } else {
                low = _mm256_shuffle_epi8(low_bytes, bins);
                high = _mm256_shuffle_epi8(high_bytes, bins);
            }
            sums[level].low = _mm256_add_epi64(sums[level].low, _mm256_sad_epu8(low, zero));
            sums[level].high = _mm256_add_epi64(sums[level].high, _mm256_sad_epu8(high, zero));
            if (++level == changes.count) break;
#pragma GCC unroll 8
            for (int i = 0; i < parts * GROUP; i++) value[i] = _mm256_add_epi32(value[i], step[i]);
        }
    }
}

INLINE void sum_any_filter(const Filter *filter, int32_t *const *starts, ptrdiff_t x,
                           Changes changes, Sums *sums, int unit_step) {
    if (filter->layout.parts == 2) sum_filter(filter, starts, x, changes, sums, 2, 0, 0, unit_step);
    else if (filter->pages > 1) sum_filter(filter, starts, x, changes, sums, 1, 1, 0, unit_step);
    else if (filter->narrow_taps) sum_filter(filter, starts, x, changes, sums, 1, 0, 1, unit_step);
    else sum_filter(filter, starts, x, changes, sums, 1, 0, 0, unit_step);
}

INLINE int64_t total(Vector v) { return v[0] + v[1] + v[2] + v[3]; }

INLINE Vector scaled(Sums sums, const Filter *filter) {
    Vector sum = _mm256_add_epi64(sums.low, _mm256_slli_epi64(sums.high, 8));
    return _mm256_sll_epi64(sum, _mm_cvtsi32_si128(filter->shift));
}

static AVX2 void level_energies(const Field *field, int32_t *const *starts, ptrdiff_t x, Changes changes,
                       int64_t *energies) {
    const Vector zero = _mm256_setzero_si256();
    Sums sums[MOST_LEVELS];
    Vector totals[MOST_LEVELS];
    for (int i = 0; i < changes.count; i++) {
        sums[i].low = sums[i].high = totals[i] = zero;
        energies[i] = 0;
    }
    for (int k = 0; k < field->filter_count; k++) {
        const Filter *filter = field->filters + k;
        if (!filter->pages) {
            add_filter_energies(filter, starts, x, changes, energies);
            continue;
        }
        if (changes.step == 1) sum_any_filter(filter, starts, x, changes, sums, 1);
        else sum_any_filter(filter, starts, x, changes, sums, 0);
        for (int i = 0; i < changes.count; i++) {
            totals[i] = _mm256_add_epi64(totals[i], scaled(sums[i], filter));
            sums[i].low = sums[i].high = zero;
        }
    }
    for (int i = 0; i < changes.count; i++) energies[i] += total(totals[i]);
}

/* Adds what one group of runs contributes to the flip of the pixel in column i. */
INLINE void flip_group(const int32_t *const *at, ptrdiff_t i, const int32_t *taps, int down, Vector last,
                       Vector low, Vector high, Sums *sums) {
    const Vector zero = _mm256_setzero_si256();
    Vector now[GROUP], then[GROUP];
#pragma GCC unroll 4
    for (int j = 0; j < GROUP; j++) {
        now[j] = load(at[j] + i);
        __asm__("" : "+x"(now[j])); /* load it once: it often spans two cache lines */
        Vector tap = load(taps + j * LANES);
        then[j] = down ? _mm256_sub_epi32(now[j], tap) : _mm256_add_epi32(now[j], tap);
    }
    Vector a = _mm256_min_epu8(linear_bins(now), last), b = _mm256_min_epu8(linear_bins(then), last);
    sums->low = _mm256_add_epi64(sums->low,
                                 _mm256_sub_epi64(_mm256_sad_epu8(_mm256_shuffle_epi8(low, b), zero),
                                                  _mm256_sad_epu8(_mm256_shuffle_epi8(low, a), zero)));
    sums->high = _mm256_add_epi64(sums->high,
                                  _mm256_sub_epi64(_mm256_sad_epu8(_mm256_shuffle_epi8(high, b), zero),
                                                   _mm256_sad_epu8(_mm256_shuffle_epi8(high, a), zero)));
}

/* A large bank does not fit the first cache, so each filter serves several pixels while it is
 * there. The present level needs no arithmetic, and the other needs no product. */
static AVX2 void flip_energies(const Field *field, int32_t *const *starts, ptrdiff_t x,
                             const uint8_t *levels, int count, int64_t *rises) {
    const Vector zero = _mm256_setzero_si256();
    Vector totals[MOST_AHEAD];
    for (int i = 0; i < count; i++) totals[i] = zero;
    for (int k = 0; k < field->filter_count; k++) {
        const Filter *filter = field->filters + k;
        const Vector last = _mm256_set1_epi8((char)(filter->layout.bins - 1));
        const Vector low = page(filter->low), high = page(filter->high);
        const int32_t *const *at = (const int32_t *const *)starts + filter->first_run;
        const int32_t *taps = filter->taps;
        const int runs = filter->layout.runs;
        for (int i = 0; i < count; i++) {
            Sums sums = {zero, zero};
            if (levels[i])
                for (int run = 0; run < runs; run += GROUP)
                    flip_group(at + run, x + i, taps + run * LANES, 1, last, low, high, &sums);
            else
                for (int run = 0; run < runs; run += GROUP)
                    flip_group(at + run, x + i, taps + run * LANES, 0, last, low, high, &sums);
            totals[i] = _mm256_add_epi64(totals[i], scaled(sums, filter));
        }
    }
    for (int i = 0; i < count; i++) rises[i] = total(totals[i]);
}

INLINE void add_filter(const Filter *filter, int32_t *const *starts, ptrdiff_t x, int change, int narrow) {
    const int32_t *taps = filter->taps;
    const int runs = filter->layout.parts * filter->layout.runs;
    starts += filter->first_run;
#pragma GCC unroll 4
    for (int run = 0; run < runs; run++) {
        int32_t *at = starts[run] + x;
        Vector added = times(load(taps + run * LANES), change, narrow);
        _mm256_storeu_si256((Vector *)at, _mm256_add_epi32(load(at), added));
    }
}

static AVX2 void update(const Field *field, int32_t *const *starts, ptrdiff_t x, int change) {
    for (const Filter *filter = field->filters; filter < field->filters + field->filter_count; filter++) {
        if (filter->narrow_taps) add_filter(filter, starts, x, change, 1);
        else add_filter(filter, starts, x, change, 0);
    }
}

const Arithmetic avx2_arithmetic = {level_energies, update, flip_energies};
#endif
