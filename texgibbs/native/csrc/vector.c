/* Energies and updates with AVX2 or NEON. Thirty-two responses become byte-sized bins, whose
 * potentials are looked up in registers. The sums equal portable.c's up to a constant. */
#include "draw.h"

#ifdef VECTORS
#define INLINE static inline __attribute__((always_inline)) VECTOR_CODE

enum { FUSED = 3 }; /* pieces that share a pass over the levels; more would not fit the registers */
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
    const Table table = table_of(filter->low, filter->high, filter->layout.bins);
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

/* The same for that many pieces of short filters, with twice as many responses to a vector. */
INLINE void sum_pieces(const Piece *restrict pieces, int32_t *const *starts, ptrdiff_t x, Changes changes,
                       Sums *restrict sums, int count, int unit_step) {
    Shorts value[2 * FUSED], step[2 * FUSED];
#pragma GCC unroll 8
    for (int i = 0; i < 2 * count; i++) {
        const Piece *piece = pieces + i / 2;
        const int16_t *taps = piece->taps + i % 2 * 2 * LANES;
        const int16_t *window = (int16_t *)starts[piece->run] + x * piece->height + piece->first + i % 2 * 2 * LANES;
        value[i] = short_plus(short_load(window), short_times(taps, changes.first));
        step[i] = unit_step ? short_load(taps) : short_times(taps, changes.step);
    }
    for (const Sums *end = sums + changes.count; sums < end; sums++) {
        Sums sum = *sums;
#pragma GCC unroll 4
        for (int i = 0; i < 2 * count; i += 2) {
            const Table table = table_of(pieces[i / 2].low, pieces[i / 2].high, 16);
            sum = with_potentials(sum, short_bins(value[i], value[i + 1]), table, NULL, 0);
            value[i] = short_plus(value[i], step[i]), value[i + 1] = short_plus(value[i + 1], step[i + 1]);
        }
        *sums = sum;
    }
}

INLINE void carry(Sums *sums, Total *totals, int count, int shift) {
    for (int i = 0; i < count; i++) totals[i] += scaled(sums[i], shift), sums[i] = no_sums();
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
    const Table table = table_of(filter->low, filter->high, filter->layout.bins);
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
        } else if (!filter->pages) add_filter_energies(filter, starts, x, changes, energies);
        else if (changes.step == 1) sum_any_filter(filter, starts, x, changes, sums, 1);
        else sum_any_filter(filter, starts, x, changes, sums, 0);
        if (k + 1 == field->term_count || filter[1].shift != filter->shift)
            carry(sums, totals, changes.count, filter->shift);
    }
    for (const Piece *piece = field->pieces, *end = piece + field->piece_count; piece < end;) {
        const int fused = changes.step == 1 && piece + FUSED <= end && piece[FUSED - 1].shift == piece->shift;
        if (fused) sum_pieces(piece, starts, x, changes, sums, FUSED, 1);
        else sum_pieces(piece, starts, x, changes, sums, 1, 0);
        piece += fused ? FUSED : 1;
        if (piece == end || piece->shift != piece[-1].shift) carry(sums, totals, changes.count, piece[-1].shift);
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
        const Table table = table_of(filter->low, filter->high, filter->layout.bins);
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
#include "classes.h"

const Arithmetic vector_arithmetic = {level_energies, update, flip_energies, transport, project, visit_classes};
#endif
