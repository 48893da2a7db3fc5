/* Energies and updates with AVX2 or NEON. Thirty-two responses become byte-sized bins, whose
 * potentials are looked up in registers. The sums equal portable.c's up to a constant. */
#include "draw.h"

#ifdef VECTORS
#define INLINE static inline __attribute__((always_inline)) VECTOR_CODE

enum { POWER_BITS = 2 * (ANALYSER_BITS - HALF_WORD) };

/* The whole square root of a byte. From 16 up, a sixteen holds at most one further square. */
static const uint8_t SMALL_ROOTS[16] = {0, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3, 3, 3, 3, 3};
static const uint8_t FIRST_ROOTS[16] = {0, 4, 5, 6, 8, 8, 9, 10, 11, 12, 12, 13, 13, 14, 14, 15};
static const uint8_t ROOT_HOLDS_UNTIL[16] = {15, 8, 3, 0, 15, 0, 3, 8, 15, 15, 8, 15, 3, 15, 0, 15};

#ifdef __x86_64__
#include "avx2.h"
#else
#include "neon.h"
#endif

/* Adds a GROUP's potentials at each of `count` levels. */
INLINE void sum_levels(const Filter *restrict filter, Table table, Vector *value, const Vector *step, int count,
                       Sums *restrict sums, int parts, int paged) {
    for (const Sums *end = sums + count;;) {
        Bins bins = parts == 1 ? linear_bins(value) : analyser_bins(value);
        *sums = with_potentials(*sums, bins, table, filter, paged);
        if (++sums == end) break;
#pragma GCC unroll 8
        for (int i = 0; i < parts * GROUP; i++) value[i] = plus(value[i], step[i]);
    }
}

/* Called with constant `parts`, `paged`, `narrow` and `unit_step`, so that each case gets its own loop. */
INLINE void sum_filter(const Filter *restrict filter, int32_t *const *starts, ptrdiff_t x, Changes changes,
                       Sums *restrict sums, int parts, int paged, int narrow, int unit_step) {
    const int runs = filter->layout.runs;
    const int32_t *taps = filter->taps;
    const Table table = table_of(filter);
    starts += filter->first_run;
    for (int run = 0; run < runs; run += GROUP) {
        Vector value[2 * GROUP], step[2 * GROUP];
#pragma GCC unroll 8
        for (int i = 0; i < parts * GROUP; i++) {
            int at = run + i % GROUP + i / GROUP * runs;
            Vector tap = load(taps + at * LANES);
            value[i] = plus(load(starts[at] + x), times(tap, changes.first, narrow));
            step[i] = unit_step ? tap : times(tap, changes.step, narrow);
        }
        sum_levels(filter, table, value, step, changes.count, sums, parts, paged);
    }
}

INLINE void sum_any_filter(const Filter *filter, int32_t *const *starts, ptrdiff_t x,
                           Changes changes, Sums *sums, int unit_step) {
    if (filter->layout.parts == 2) sum_filter(filter, starts, x, changes, sums, 2, 0, 0, unit_step);
    else if (filter->pages > 1) sum_filter(filter, starts, x, changes, sums, 1, 1, 0, unit_step);
    else if (filter->narrow_taps) sum_filter(filter, starts, x, changes, sums, 1, 0, 1, unit_step);
    else sum_filter(filter, starts, x, changes, sums, 1, 0, 0, unit_step);
}

/* The same for that many `groups` of a short filter, with twice as many responses to a vector. */
INLINE void sum_short(const Filter *restrict filter, const int16_t *window, const int16_t *taps, Changes changes,
                      Sums *restrict sums, int groups) {
    const Table table = table_of(filter);
    Shorts value[4], step[4];
#pragma GCC unroll 4
    for (int i = 0; i < 2 * groups; i++) {
        value[i] = short_plus(short_load(window + 2 * LANES * i), short_times(taps + 2 * LANES * i, changes.first));
        step[i] = short_times(taps + 2 * LANES * i, changes.step);
    }
    for (const Sums *end = sums + changes.count; sums < end; sums++) {
        Sums own = *sums;
#pragma GCC unroll 2
        for (int i = 0; i < 2 * groups; i += 2) {
            own = with_potentials(own, short_bins(value[i], value[i + 1]), table, filter, 0);
            value[i] = short_plus(value[i], step[i]), value[i + 1] = short_plus(value[i + 1], step[i + 1]);
        }
        *sums = own;
    }
}

INLINE void sum_short_filter(const Filter *filter, const int16_t *window, Changes changes, Sums *sums) {
    int at = 0;
    for (int left = filter->short_groups; left > 1; left -= 2, at += 2 * SHORT_GROUP)
        sum_short(filter, window + at, filter->short_taps + at, changes, sums, 2);
    if (filter->short_groups % 2) sum_short(filter, window + at, filter->short_taps + at, changes, sums, 1);
}

/* A response that lies in one bin at the first and the last level adds the same to all. This packs
 * the others, with their taps `half` words further on, and pads them to whole GROUPs with zero taps. */
INLINE int scan(const Filter *filter, int32_t *const *starts, ptrdiff_t x, Changes changes, int32_t *values,
                ptrdiff_t half, int narrow) {
    const int32_t *taps = filter->taps, *last = taps + (ptrdiff_t)filter->layout.runs * LANES;
    const int span = changes.count - 1; /* Metropolis's two levels never repay a scan, so steps are 1 */
    int32_t *end = values;
    for (starts += filter->first_run; taps < last; starts += GROUP, taps += GROUP * LANES)
#pragma GCC unroll 4
        for (int i = 0; i < GROUP; i++) {
            const Vector tap = load_once(taps + i * LANES);
            const Vector first = plus(load(starts[i] + x), times(tap, changes.first, narrow));
            end += pack_crossing(first, plus(first, times(tap, span, narrow)), tap, end, end + half);
        }
    for (int i = 0; i < GROUP; i++) store(end + half + i * LANES, (Vector){0});
    return (int)(end - values + GROUP * LANES - 1) & -(GROUP * LANES);
}

INLINE void sum_packed(const Filter *restrict filter, const int32_t *values, ptrdiff_t half, int count,
                       Changes changes, Sums *restrict sums, int paged) {
    const Table table = table_of(filter);
    for (const int32_t *end = values + count; values < end; values += GROUP * LANES) {
        Vector value[GROUP], step[GROUP];
#pragma GCC unroll 4
        for (int i = 0; i < GROUP; i++) {
            value[i] = load(values + i * LANES), step[i] = load(values + half + i * LANES);
        }
        sum_levels(filter, table, value, step, changes.count, sums, 1, paged);
    }
}

static VECTOR_CODE void level_energies(const Field *field, int32_t *const *starts, ptrdiff_t x,
                                       Changes changes, int32_t *packed, int64_t *energies) {
    const ptrdiff_t half = packed_half(field);
    int32_t *counts = packed + 2 * half;
    /* All scans come first, since a load that spans several recent stores has to wait for them. */
    int32_t *own = packed;
    for (int k = 0; k < field->term_count; k++) {
        const Filter *filter = field->terms + k;
        if (changes.count < filter->scan_from) continue;
        own += counts[k] = filter->narrow_taps ? scan(filter, starts, x, changes, own, half, 1)
                                               : scan(filter, starts, x, changes, own, half, 0);
    }
    Sums sums[MAX_LEVELS];
    Total totals[MAX_LEVELS];
    for (int i = 0; i < changes.count; i++) sums[i] = no_sums(), totals[i] = (Total){0}, energies[i] = 0;
    for (int k = 0; k < field->term_count; k++) {
        const Filter *filter = field->terms + k;
        if (changes.count >= filter->scan_from) {
            if (filter->pages > 1) sum_packed(filter, packed, half, counts[k], changes, sums, 1);
            else sum_packed(filter, packed, half, counts[k], changes, sums, 0);
            packed += counts[k];
        } else if (filter->short_groups) sum_short_filter(filter, short_window(filter, starts, x), changes, sums);
        else if (!filter->pages) add_filter_energies(filter, starts, x, changes, energies);
        else if (changes.step == 1) sum_any_filter(filter, starts, x, changes, sums, 1);
        else sum_any_filter(filter, starts, x, changes, sums, 0);
        if (k + 1 < field->term_count && filter[1].shift == filter->shift) continue;
        for (int i = 0; i < changes.count; i++) totals[i] += scaled(sums[i], filter->shift), sums[i] = no_sums();
    }
    for (int i = 0; i < changes.count; i++) energies[i] += whole(totals[i]);
}

/* What one filter adds to the energy if the pixel in column x goes up or `down` by one. */
INLINE Total flip_filter(const Filter *filter, Table table, int32_t *const *starts, ptrdiff_t x, int down) {
    Sums rise = no_sums();
    const int32_t *taps = filter->taps;
    for (int runs = filter->layout.runs; runs > 0; runs -= GROUP, starts += GROUP, taps += GROUP * LANES) {
        Vector now[GROUP], then[GROUP];
#pragma GCC unroll 4
        for (int i = 0; i < GROUP; i++) {
            now[i] = load_once(starts[i] + x);
            Vector tap = load(taps + i * LANES);
            then[i] = down ? minus(now[i], tap) : plus(now[i], tap);
        }
        Sums before = with_potentials(no_sums(), linear_bins(now), table, filter, 0);
        Sums after = with_potentials(no_sums(), linear_bins(then), table, filter, 0);
        rise.low += after.low - before.low, rise.high += after.high - before.high;
    }
    return scaled(rise, filter->shift);
}

/* A large bank does not fit the first cache, so each filter serves several pixels while it is
 * there. The present level needs no arithmetic, and the other needs no product. */
static VECTOR_CODE void flip_energies(const Field *field, int32_t *const *starts, ptrdiff_t x,
                                      const uint8_t *levels, int count, int64_t *rises) {
    Total totals[MAX_AHEAD];
    for (int i = 0; i < count; i++) totals[i] = (Total){0};
    for (int k = 0; k < field->term_count; k++) {
        const Filter *filter = field->terms + k;
        const Table table = table_of(filter);
        int32_t *const *own = starts + filter->first_run;
        for (int i = 0; i < count; i++)
            totals[i] += levels[i] ? flip_filter(filter, table, own, x + i, 1)
                                   : flip_filter(filter, table, own, x + i, 0);
    }
    for (int i = 0; i < count; i++) rises[i] = whole(totals[i]);
}

INLINE void add_filter(const Filter *filter, int32_t *const *starts, ptrdiff_t x, int change, int narrow) {
    const int32_t *taps = filter->taps;
    const int32_t *last = taps + (ptrdiff_t)filter->layout.parts * filter->layout.runs * LANES;
    for (starts += filter->first_run; taps < last; starts += GROUP, taps += GROUP * LANES)
#pragma GCC unroll 4
        for (int i = 0; i < GROUP; i++) {
            int32_t *at = starts[i] + x;
            store(at, plus(load(at), times(load(taps + i * LANES), change, narrow)));
        }
}

INLINE void add_short_filter(const Filter *filter, int16_t *window, int change) {
    for (int i = 0, count = filter->short_groups * SHORT_GROUP; i < count; i += 2 * LANES)
        short_store(window + i, short_plus(short_load(window + i), short_times(filter->short_taps + i, change)));
}

static VECTOR_CODE void update(const Field *field, int32_t *const *starts, ptrdiff_t x, int change) {
    for (const Filter *filter = field->filters; filter < field->filters + field->filter_count; filter++) {
        if (filter->short_groups) add_short_filter(filter, short_window(filter, starts, x), change);
        else if (filter->narrow_taps) add_filter(filter, starts, x, change, 1);
        else add_filter(filter, starts, x, change, 0);
    }
}

#define TARGET VECTOR_CODE
#include "transport.h"
#include "projection.h"

const Arithmetic vector_arithmetic = {level_energies, update, flip_energies, transport, project};
#endif
