/* Energies and updates in plain C, for any processor and any table. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "draw.h"

static inline int linear_bin(int32_t response, int last) {
    int bin = response >> LINEAR_BITS;
    return bin < 0 ? 0 : bin > last ? last : bin;
}

static inline int analyser_bin(int32_t even, int32_t odd, int last) {
    int32_t a = even >> HALF_WORD, b = odd >> HALF_WORD;
    uint32_t power = ((uint32_t)(a * a) + (uint32_t)(b * b)) >> 2 * (ANALYSER_BITS - HALF_WORD);
    int bin = (int)sqrtf((float)power + 0.5f);
    return bin > last ? last : bin;
}

void add_filter_energies(const Filter *filter, int32_t *const *starts, ptrdiff_t x, Changes changes,
                  int64_t *energies) {
    const int runs = filter->layout.runs, last = filter->layout.bins - 1;
    const int64_t scale = (int64_t)1 << filter->shift;
    const int32_t *table = filter->table;
    starts += filter->first_run;
    for (int run = 0; run < runs; run++)
        for (int lane = 0; lane < LANES; lane++) {
            int32_t tap = filter->taps[run * LANES + lane], step = tap * changes.step;
            int32_t value = starts[run][x + lane] + tap * changes.first;
            if (filter->layout.parts == 1) {
                /* Most responses stay in one bin, and add the same to every level. */
                if (linear_bin(value, last) == linear_bin(value + step * (changes.count - 1), last))
                    continue;
                for (int i = 0; i < changes.count; i++, value += step)
                    energies[i] += table[linear_bin(value, last)] * scale;
            } else {
                int32_t odd_tap = filter->taps[(runs + run) * LANES + lane];
                int32_t odd = starts[runs + run][x + lane] + odd_tap * changes.first;
                if (!tap && !odd_tap) continue;
                for (int i = 0; i < changes.count; i++, value += step, odd += odd_tap * changes.step)
                    energies[i] += table[analyser_bin(value, odd, last)] * scale;
            }
        }
}

void error_energies(const Field *field, int32_t *const *starts, ptrdiff_t x, Changes changes,
                  const int64_t *surplus, int64_t *outcomes, int64_t *energies) {
    const ptrdiff_t cells = field->filter_count * field->most_bins;
    for (int i = 0; i < changes.count; i++) {
        const int change = changes.first + i * changes.step;
        int64_t *outcome = memcpy(outcomes + i * cells, surplus, (size_t)cells * sizeof *surplus);
        for (int k = 0; change && k < field->filter_count; k++) {
            const Filter *filter = field->filters + k;
            const int runs = filter->layout.runs, last = filter->layout.bins - 1;
            int32_t *const *at = starts + filter->first_run;
            for (int run = 0; run < runs; run++)
                for (int lane = 0; lane < LANES; lane++) {
                    int32_t now = at[run][x + lane];
                    int32_t then = now + filter->taps[run * LANES + lane] * change;
                    if (filter->layout.parts == 1) {
                        if (!((now ^ then) >> LINEAR_BITS)) continue;
                        now = linear_bin(now, last), then = linear_bin(then, last);
                    } else {
                        int32_t odd = at[runs + run][x + lane];
                        int32_t odd_tap = filter->taps[(runs + run) * LANES + lane];
                        now = analyser_bin(now, odd, last);
                        then = analyser_bin(then, odd + odd_tap * change, last);
                    }
                    outcome[k * field->most_bins + now] -= COUNT;
                    outcome[k * field->most_bins + then] += COUNT;
                }
        }
        energies[i] = 0;
        for (ptrdiff_t cell = 0; cell < cells; cell++) energies[i] += llabs(outcome[cell]);
    }
}

void count_bins(const Field *field, const int32_t *blocks, ptrdiff_t block_count, int64_t *counts) {
    const Lattice lattice = field->lattice;
    const ptrdiff_t cells = field->filter_count * field->most_bins, plane = lattice.height * field->stride;
    for (ptrdiff_t chain = 0; chain < lattice.chains; chain++)
        for (int k = 0; k < field->filter_count; k++) {
            const Layout layout = field->filters[k].layout;
            int64_t *own = counts + chain * block_count * cells + k * field->most_bins;
            for (ptrdiff_t turn = 0; turn < lattice.row_count; turn++) {
                const int32_t *block = blocks + lattice.rows[turn] * lattice.width;
                const int32_t *row = field->responses + (chain * field->planes + layout.plane) * plane +
                                     lattice.rows[turn] * field->stride + field->margin;
                for (ptrdiff_t x = 0; x < lattice.width; x++)
                    own[block[x] * cells + (layout.parts == 1 ? linear_bin(row[x], layout.bins - 1)
                                                              : analyser_bin(row[x], row[plane + x], layout.bins - 1))]++;
            }
        }
}

static void level_energies(const Field *field, int32_t *const *starts, ptrdiff_t x, Changes changes,
                           int32_t *packed, int64_t *energies) {
    (void)packed;
    for (int i = 0; i < changes.count; i++) energies[i] = 0;
    for (int k = 0; k < field->filter_count; k++)
        add_filter_energies(field->filters + k, starts, x, changes, energies);
}

static void update(const Field *field, int32_t *const *starts, ptrdiff_t x, int change) {
    for (ptrdiff_t run = 0; run < field->run_count; run++) {
        int32_t *restrict responses = starts[run] + x;
        const int32_t *restrict taps = field->taps + run * LANES;
        for (int lane = 0; lane < LANES; lane++) responses[lane] += change * taps[lane];
    }
}

ALWAYS_INLINE void wide_products(const Words *words, uint32_t factor, Words *high, Words *low) {
    Words above = {0};
    for (int i = 0; i < LANES; i++) above[i] = (uint32_t)((uint64_t)(*words)[i] * factor >> 32);
    *high = above, *low = *words * factor;
}

ALWAYS_INLINE void keep_lesser(Ints *least, const Ints *other) {
    for (int i = 0; i < LANES; i++) (*least)[i] = (*other)[i] < (*least)[i] ? (*other)[i] : (*least)[i];
}

ALWAYS_INLINE void transpose(Ints *rows) {
    Ints before[LANES];
    memcpy(before, rows, sizeof before);
    for (int i = 0; i < LANES * LANES; i++) rows[i / LANES][i % LANES] = before[i % LANES][i / LANES];
}

ALWAYS_INLINE void look_up(Places *numbers, const uint8_t *low, const uint8_t *high) {
    for (int i = 0; i < BLOCK; i++) (*numbers)[i] = (uint16_t)(low[(*numbers)[i]] | high[(*numbers)[i]] << 8);
}

ALWAYS_INLINE void compare(const Places *a, const Places *b, Places *below, Places *equal) {
    *below = (Places)(*a < *b), *equal = (Places)(*a == *b);
}

#define TARGET
#define INLINE static inline

INLINE void add_product(Floats *sum, const Floats *a, const Floats *b) { *sum += *a * *b; }

INLINE int any_below(const Floats *first, const Floats *second, float limit) {
    int found = 0;
    for (int i = 0; i < LANES; i++) found |= ((*first)[i] < limit) | ((*second)[i] < limit);
    return found;
}

#include "transport.h"
#include "projection.h"
#include "classes.h"

const Arithmetic portable_arithmetic = {level_energies, update, NULL, transport, project, visit_classes};
