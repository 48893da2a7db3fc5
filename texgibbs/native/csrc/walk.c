/* The sweep for filters: a walk along each row, with cached responses. */
#include <math.h>
#include <stdlib.h>

#include "observed.h"

#define SCAN_COST 3.0

typedef struct {
    const Field *field;
    int64_t *outcomes; /* for error_energies */
    int32_t **starts;
    ptrdiff_t *ends; /* for each filter, the column up to which its rows are unrolled */
    int16_t *stripes;
} Worker;

static int32_t *row_of(const Field *field, ptrdiff_t chain, ptrdiff_t plane, ptrdiff_t y) {
    ptrdiff_t row = (chain * field->planes + plane) * field->lattice.height + wrap(y, field->lattice.height);
    return field->responses + row * field->stride + field->margin;
}

/* Copies columns in all the rows of responses that a filter touches from image row y. */
static void copy_columns(const Field *field, const Layout *layout, ptrdiff_t chain, ptrdiff_t y,
                         ptrdiff_t from, ptrdiff_t to, ptrdiff_t count) {
    for (int part = 0; count > 0 && part < layout->parts; part++)
        for (int i = 0; i < layout->height; i++) {
            int32_t *row = row_of(field, chain, layout->plane + part, y + layout->top + i);
            memcpy(row + to, row + from, (size_t)count * sizeof *row);
        }
}

static ptrdiff_t stripe_length(const Field *field, const Filter *filter) {
    return filter->short_groups ? field->lattice.width * filter->layout.height + filter->short_groups * SHORT_GROUP : 0;
}

/* Fills a short filter's stripe from the cache, or writes it `back`. Its columns are a whole turn
 * of the torus from the window's left edge, and end up width − 1 further on. */
ALWAYS_INLINE void copy_stripe(const Field *field, const Layout *layout, ptrdiff_t chain, ptrdiff_t y,
                               int16_t *stripe, int back) {
    const ptrdiff_t width = field->lattice.width, height = layout->height, skipped = back ? layout->width - 1 : 0;
    const ptrdiff_t first = wrap(layout->left + skipped, width);
    for (int i = 0; i < height; i++) {
        int32_t *row = row_of(field, chain, layout->plane, y + layout->top + i);
        int16_t *at = stripe + skipped * height + i;
        for (ptrdiff_t from = first, to = width; to; to = from, from = 0)
#pragma GCC unroll 4
            for (ptrdiff_t x = from; x < to; x++, at += height) {
                if (back) row[x] = *at * (1 << (LINEAR_BITS - SHORT_BITS));
                else *at = (int16_t)(row[x] >> (LINEAR_BITS - SHORT_BITS));
            }
    }
}

/* The torus is unrolled as the walk goes: columns that a window has left behind are copied to where
 * it will meet them again, so windows are always contiguous. Returns the next x that needs this. */
static ptrdiff_t unroll(const Worker *worker, ptrdiff_t chain, ptrdiff_t y, ptrdiff_t x) {
    const Field *field = worker->field;
    ptrdiff_t next = field->lattice.width;
    for (int k = 0; k < field->filter_count; k++) {
        const Layout *layout = &field->filters[k].layout;
        ptrdiff_t right = layout->left + layout->width, *end = worker->ends + k;
        if (x + right > *end) {
            ptrdiff_t passed = x < layout->width - 1 ? x : layout->width - 1;
            ptrdiff_t until = field->lattice.width + layout->left + passed;
            if (field->filters[k].short_groups) {
                int16_t *to = short_window(field->filters + k, worker->starts, *end - layout->left);
                memcpy(to, to - field->lattice.width * layout->height, (size_t)((until - *end) * layout->height) * sizeof *to);
            } else copy_columns(field, layout, chain, y, *end - field->lattice.width, *end, until - *end);
            *end = until;
        }
        if (*end - right + 1 < next) next = *end - right + 1;
    }
    return next;
}

static void begin_row(const Worker *worker, ptrdiff_t chain, ptrdiff_t y) {
    const Field *field = worker->field;
    int16_t *stripe = worker->stripes;
    for (int k = 0; k < field->filter_count; k++) {
        const Layout *layout = &field->filters[k].layout;
        ptrdiff_t run = field->filters[k].first_run;
        worker->ends[k] = field->lattice.width + layout->left;
        if (field->filters[k].short_groups) {
            copy_stripe(field, layout, chain, y, stripe, 0);
            worker->starts[run] = (int32_t *)stripe;
            stripe += (stripe_length(field, field->filters + k) + 1) & ~1;
            continue;
        }
        for (int part = 0; part < layout->parts; part++)
            for (int i = 0; i < layout->runs; i++, run++) {
                ptrdiff_t row = y + layout->top + field->runs[2 * run];
                worker->starts[run] = row_of(field, chain, layout->plane + part, row) + layout->left +
                                      field->runs[2 * run + 1];
            }
        copy_columns(field, layout, chain, y, worker->ends[k], layout->left, -layout->left);
    }
}

static void end_row(const Worker *worker, ptrdiff_t chain, ptrdiff_t y) {
    const Field *field = worker->field;
    for (int k = 0; k < field->filter_count; k++) {
        const Filter *filter = field->filters + k;
        if (filter->short_groups) copy_stripe(field, &filter->layout, chain, y, short_window(filter, worker->starts, 0), 1);
        else copy_columns(field, &filter->layout, chain, y, field->lattice.width, 0, worker->ends[k] - field->lattice.width);
    }
}

static ptrdiff_t outcome_count(const Field *field) {
    return field->surplus ? field->lattice.levels * field->filter_count * field->most_bins : 0;
}

/* Which of the changes to make. */
static int choose(const Lattice *lattice, ptrdiff_t site, const int64_t *energies, const float *external) {
    const int old = lattice->images[site];
    if (lattice->jumps) {
        const float own = external ? external[old + lattice->jumps[site]] - external[old] : 0;
        return accept((float)((double)(energies[1] - energies[0]) * lattice->unit) + own, lattice->uniforms[site]);
    }
    float excess[MAX_LEVELS + LANES];
    int64_t least = energies[0];
    for (int g = 1; g < lattice->levels; g++) least = energies[g] < least ? energies[g] : least;
    for (int g = 0; g < lattice->levels; g++)
        excess[g] = (float)((double)(energies[g] - least) * lattice->unit);
    if (external) add_external(excess, external, lattice->levels);
    memset(excess + lattice->levels, 0, LANES * sizeof *excess);
    return draw(excess, lattice->levels, lattice->uniforms[site], old);
}

static void visit_row(const void *argument, void *scratch, ptrdiff_t chain, ptrdiff_t y) {
    const Field *field = argument;
    const Lattice *lattice = &field->lattice;
    Worker worker = {.field = field, .outcomes = scratch};
    worker.starts = (int32_t **)(worker.outcomes + outcome_count(field));
    worker.ends = (ptrdiff_t *)(worker.starts + field->run_count);
    int32_t *packed = (int32_t *)(((uintptr_t)(worker.ends + field->filter_count) + 63) & ~(uintptr_t)63);
    worker.stripes = (int16_t *)(packed + packed_words(field));
    const Arithmetic *arithmetic = &portable_arithmetic;
#ifdef VECTORS
    if (lattice->vectors) arithmetic = &vector_arithmetic;
#endif
    const ptrdiff_t cells = field->filter_count * field->most_bins;
    int64_t energies[MAX_LEVELS], *surplus = field->surplus ? field->surplus + chain * cells : NULL;
    /* Binary pixels seldom flip, so several are evaluated ahead. A flip discards the rest. */
    int ahead = arithmetic->flip_energies && lattice->levels == 2 && !lattice->jumps && !surplus;
    for (int k = 0; k < field->filter_count; k++)
        ahead = ahead && field->filters[k].pages == 1 && field->filters[k].layout.parts == 1;
    int64_t rises[MAX_AHEAD];
    ptrdiff_t first = 0, end = 0, flips = 0;

    begin_row(&worker, chain, y);
    for (ptrdiff_t x = 0, next = 0; x < lattice->width; x++) {
        if (x == next) next = unroll(&worker, chain, y, x);
        const ptrdiff_t site = (chain * lattice->height + y) * lattice->width + x;
        if (lattice->uniforms && !lattice->free[site]) continue;
        const int old = lattice->images[site];
        Changes changes = {-old, 1, lattice->levels};
        if (lattice->jumps) {
            changes = (Changes){0, lattice->jumps[site], 2};
            if (old + changes.step < 0 || old + changes.step >= lattice->levels) continue;
        }
        if (surplus) {
            error_energies(field, worker.starts, x, changes, surplus, worker.outcomes, energies);
        } else if (ahead) {
            if (x >= end) {
                ptrdiff_t calm = (x + 16) / (flips + 1); /* pixels between flips, so far */
                ptrdiff_t count = calm > 32 ? MAX_AHEAD : calm > 5 ? 4 : calm > 2 ? 2 : 1;
                first = x, end = x + count < next ? x + count : next;
                arithmetic->flip_energies(field, worker.starts, x, lattice->images + site, (int)(end - x), rises);
            }
            energies[old] = 0, energies[!old] = rises[x - first];
        } else {
            arithmetic->level_energies(field, worker.starts, x, changes, packed, energies);
        }
        for (int g = 0; lattice->energies && g < changes.count; g++)
            lattice->energies[site * lattice->levels + g] =
                (double)(energies[g] - energies[0]) * lattice->unit;
        if (!lattice->uniforms) continue;
        float external[MAX_LEVELS];
        const int any = external_energies(external, lattice, chain, y, x);
        const int chosen = choose(lattice, site, energies, any ? external : NULL);
        const int change = changes.first + chosen * changes.step;
        if (!change) continue;
        end = 0, flips++;
        arithmetic->update(field, worker.starts, x, change);
        if (surplus) memcpy(surplus, worker.outcomes + chosen * cells, (size_t)cells * sizeof *surplus);
        set_pixel(lattice, chain, y, x, old + change);
    }
    end_row(&worker, chain, y);
}

void prepare_filter(Filter *filter, const Field *field, ptrdiff_t first_run, const int32_t *table) {
    const Layout *layout = &filter->layout;
    filter->first_run = first_run, filter->table = table;
    filter->taps = field->taps + first_run * LANES;

    uint32_t bits = 0;
    for (int i = 0; i < layout->parts * layout->runs * LANES; i++) bits |= (uint32_t)filter->taps[i] + 0x8000;
    filter->narrow_taps = bits >> 16 == 0;

    int paged = layout->bins <= (layout->parts == 1 ? 256 : 16);
    for (int bin = 0; bin < layout->bins; bin++) paged = paged && table[bin] >= 0;
    filter->pages = paged ? (layout->bins + 15) / 16 : 0;

    /* Binary pictures have a faster way of their own. */
    const int area = layout->height * layout->width;
    const int is_short = layout->fits_short && layout->parts == 1 && layout->runs && filter->pages == 1 &&
                         area <= MAX_SHORT_TAPS && field->lattice.vectors && field->lattice.levels > 2 && !field->surplus;
    filter->short_groups = is_short ? (area + SHORT_GROUP - 1) / SHORT_GROUP : 0;
    memset(filter->short_taps, 0, sizeof filter->short_taps);
    for (int i = 0; is_short && i < layout->runs * LANES; i++) {
        const int32_t *run = field->runs + 2 * (first_run + i / LANES), column = run[1] + i % LANES;
        if (column < layout->width)
            filter->short_taps[column * layout->height + run[0]] += (int16_t)(filter->taps[i] >> (LINEAR_BITS - SHORT_BITS));
    }

    /* A scan costs about as much as SCAN_COST passes over the levels, and leaves the responses that
     * may cross into another bin. An amplitude can leave its bin and come back, so it gets none. */
    double crossing = GROUP * LANES / 2;
    for (int i = 0; i < layout->runs * LANES; i++)
        crossing += fmin(1, fabs((double)filter->taps[i]) * (field->lattice.levels - 1) / (1 << LINEAR_BITS));
    const double saved = 1 - crossing / (layout->runs * LANES);
    const int scanned = paged && layout->parts == 1 && !is_short && saved > 0.01;
    filter->scan_from = scanned ? (int)ceil(SCAN_COST / saved) : MAX_LEVELS + 1;
}

/* Adds the term for the 16 bits of a filter's table from bit `lowest` up, unless those are an empty upper half. */
static void add_term(Field *field, const Filter *filter, int lowest) {
    Filter *term = field->terms + field->term_count;
    *term = *filter;
    term->shift += lowest;
    int needed = !lowest;
    for (int bin = 0; filter->pages && bin < filter->layout.bins; bin++) {
        const int32_t value = filter->table[bin] >> lowest;
        term->low[bin] = (uint8_t)value, term->high[bin] = (uint8_t)(value >> 8);
        needed |= value != 0;
    }
    field->term_count += needed && !filter->short_groups;
    for (int group = 0; needed && group < filter->short_groups; group++) {
        Piece *piece = field->pieces + field->piece_count++;
        *piece = (Piece){.run = (int)filter->first_run, filter->layout.height, group * SHORT_GROUP, term->shift};
        memcpy(piece->taps, filter->short_taps + piece->first, sizeof piece->taps);
        for (int bin = 0, last = filter->layout.bins - 1; bin < 16; bin++)
            piece->low[bin] = term->low[bin < last ? bin : last], piece->high[bin] = term->high[bin < last ? bin : last];
    }
}

int walk_filters(const Field *given) {
    Field sorted = *given, *field = &sorted;
    const size_t most = 2 * (size_t)field->filter_count + 1, pieces = most * MAX_SHORT_TAPS / SHORT_GROUP;
    if (!(field->pieces = aligned_alloc(32, pieces * sizeof(Piece) + (most * sizeof(Filter) + 31) / 32 * 32))) return 0;
    field->terms = (Filter *)(field->pieces + pieces);
    field->term_count = field->piece_count = 0;
    for (int shift = 0, left = 2 * field->filter_count; left; shift++)
        for (const Filter *filter = field->filters; filter < field->filters + field->filter_count; filter++)
            if (shift == filter->shift || shift == filter->shift + HALF_WORD)
                add_term(field, filter, shift - filter->shift), left--;
    Visitor visitor = {field, visit_row, 1, 0};
    visitor.scratch_bytes = (size_t)outcome_count(field) * sizeof(int64_t) +
                            (size_t)field->run_count * sizeof(int32_t *) +
                            (size_t)field->filter_count * sizeof(ptrdiff_t) +
                            (size_t)packed_words(field) * sizeof(int32_t) + 64;
    for (const Filter *filter = field->filters; filter < field->filters + field->filter_count; filter++) {
        visitor.scratch_bytes += (size_t)(stripe_length(field, filter) + 1) * sizeof(int16_t);
        if (filter->layout.height > visitor.reach) visitor.reach = filter->layout.height;
    }
    if (field->surplus) visitor.reach = field->lattice.height; /* histograms couple all pixels */
    const int ok = visit_rows(&field->lattice, &visitor);
    free(field->pieces);
    return ok;
}
