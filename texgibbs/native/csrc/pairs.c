/* The sweep for pixel pairs. It needs no responses: a neighbour's level selects a row of energies,
 * one for each level of the pixel, and the rows are summed. */
#include <stdlib.h>

#include "observed.h"

enum { BATCH = 16 }; /* neighbours whose tables stay in the first cache together */

typedef struct {
    const uint8_t *row;
    ptrdiff_t shift;
    const int32_t *table;
} Neighbour;

ALWAYS_INLINE const int32_t *terms(const Neighbour *n, ptrdiff_t x, ptrdiff_t width, int vectors) {
    return n->table + n->row[wrap_forward(x + n->shift, width)] * vectors * LANES;
}

ALWAYS_INLINE void add(Ints *sums, const int32_t *row, int vectors) {
    for (int v = 0; v < vectors; v++) {
        Ints term;
        memcpy(&term, row + v * LANES, sizeof term);
        sums[v] += term;
    }
}

/* Neighbours in other rows do not change during the walk, so their share is summed beforehand. */
ALWAYS_INLINE void sum_batch(const Neighbour *batch, int count, ptrdiff_t width, uint8_t *shifted,
                             int32_t *partial, int vectors) {
    for (int n = 0; n < count; n++) {
        const ptrdiff_t shift = batch[n].shift;
        memcpy(shifted + n * width, batch[n].row + shift, (size_t)(width - shift));
        memcpy(shifted + (n + 1) * width - shift, batch[n].row, (size_t)shift);
    }
    for (ptrdiff_t x = 0; x < width; x++, partial += vectors * LANES) {
        Ints sums[MAX_LEVELS / LANES];
        for (int v = 0; v < vectors; v++) sums[v] = (Ints){0};
        add(sums, partial, vectors);
#pragma GCC unroll 4
        for (int n = 0; n < count; n++)
            add(sums, batch[n].table + (size_t)shifted[n * width + x] * vectors * LANES, vectors);
        for (int v = 0; v < vectors; v++) {
            const Ints sum = sums[v];
            memcpy(partial + v * LANES, &sum, sizeof sum);
        }
    }
}

static void propose(const Lattice *lattice, const Neighbour *all, ptrdiff_t count, ptrdiff_t chain,
                    ptrdiff_t y, int vectors) {
    for (ptrdiff_t x = 0, site = (chain * lattice->height + y) * lattice->width; x < lattice->width; x++, site++) {
        const int old = lattice->images[site], level = old + lattice->jumps[site];
        if (!lattice->free[site] || level < 0 || level >= lattice->levels) continue;
        int32_t rise = 0;
        for (ptrdiff_t n = 0; n < count; n++) {
            const int32_t *row = terms(all + n, x, lattice->width, vectors);
            rise += row[level] - row[old];
        }
        float external[MAX_LEVELS];
        const float own = external_energies(external, lattice, chain, y, x) ? external[level] - external[old] : 0;
        if (accept((float)rise * (float)lattice->unit + own, lattice->uniforms[site]))
            set_pixel(lattice, chain, y, x, level);
    }
}

/* Called with a constant `vectors` where it is small, so that the sums stay in registers. */
ALWAYS_INLINE void visit(const Pairs *pairs, Neighbour *all, ptrdiff_t chain, ptrdiff_t y, int vectors) {
    const Lattice lattice = pairs->lattice;
    const ptrdiff_t count = pairs->count, width = lattice.width, padded = vectors * LANES;
    const ptrdiff_t first = (chain * lattice.height + y) * width;
    ptrdiff_t apart = 0; /* those in other rows go first */
    for (ptrdiff_t n = 0, beside = count; n < count; n++) {
        const int32_t *offset = pairs->offsets + 2 * n;
        const ptrdiff_t down = wrap(y + offset[0], lattice.height) - y;
        all[down ? apart++ : --beside] = (Neighbour){lattice.images + first + down * width, offset[1],
                                                     pairs->tables + n * lattice.levels * padded};
    }
    if (lattice.jumps) {
        propose(&lattice, all, count, chain, y, vectors);
        return;
    }
    int32_t *partial = memset(all + count, 0, (size_t)(width * padded) * sizeof *partial);
    for (ptrdiff_t n = 0; n < apart; n += BATCH)
        sum_batch(all + n, apart - n < BATCH ? (int)(apart - n) : BATCH, width,
                  (uint8_t *)(partial + width * padded), partial, vectors);

    for (ptrdiff_t x = 0, site = first; x < width; x++, site++) {
        if (lattice.uniforms && !lattice.free[site]) continue;
        Ints sums[MAX_LEVELS / LANES];
        for (int v = 0; v < vectors; v++) sums[v] = (Ints){0};
        add(sums, partial + x * padded, vectors);
        for (ptrdiff_t n = apart; n < count; n++) add(sums, terms(all + n, x, width, vectors), vectors);
        /* The padding repeats the last level, so it cannot be the least alone. */
        int32_t energies[MAX_LEVELS], least = INT32_MAX;
        for (int v = 0; v < vectors; v++) {
            const Ints sum = sums[v];
            memcpy(energies + v * LANES, &sum, sizeof sum);
        }
        for (int g = 0; g < padded; g++) least = energies[g] < least ? energies[g] : least;
        for (int g = 0; lattice.energies && g < lattice.levels; g++)
            lattice.energies[site * lattice.levels + g] = (energies[g] - least) * lattice.unit;
        if (!lattice.uniforms) continue;
        const int old = lattice.images[site];
        float excess[MAX_LEVELS], external[MAX_LEVELS];
        for (int g = 0; g < padded; g++)
            excess[g] = (float)((energies[g] - least) & INT32_MAX) * (float)lattice.unit;
        if (external_energies(external, &lattice, chain, y, x)) add_external(excess, external, lattice.levels);
        set_pixel(&lattice, chain, y, x,
                  lattice.levels == padded ? draw(excess, vectors * LANES, lattice.uniforms[site], old)
                                           : draw(excess, lattice.levels, lattice.uniforms[site], old));
    }
}

ALWAYS_INLINE void visit_any(const Pairs *pairs, void *scratch, ptrdiff_t chain, ptrdiff_t y) {
    int vectors = (pairs->lattice.levels + LANES - 1) / LANES;
    if (vectors == 1) visit(pairs, scratch, chain, y, 1);
    else if (vectors == 2) visit(pairs, scratch, chain, y, 2);
    else visit(pairs, scratch, chain, y, vectors);
}

static void visit_portable(const void *pairs, void *scratch, ptrdiff_t chain, ptrdiff_t y) {
    visit_any(pairs, scratch, chain, y);
}

#ifdef VECTORS
static VECTOR_CODE void visit_with_vectors(const void *pairs, void *scratch, ptrdiff_t chain, ptrdiff_t y) {
    visit_any(pairs, scratch, chain, y);
}
#endif

ptrdiff_t pair_reach(const Pairs *pairs) {
    ptrdiff_t reach = 1;
    for (ptrdiff_t n = 0; n < pairs->count; n++) {
        ptrdiff_t down = pairs->offsets[2 * n], up = pairs->lattice.height - down;
        if ((down < up ? down : up) >= reach) reach = (down < up ? down : up) + 1;
    }
    return reach;
}

int walk_pairs(const Pairs *pairs) {
    Visitor visitor = {pairs, visit_portable, pair_reach(pairs), (size_t)pairs->count * sizeof(Neighbour)};
    visitor.scratch_bytes +=
        (size_t)pairs->lattice.width * ((pairs->lattice.levels + LANES) * sizeof(int32_t) + BATCH);
#ifdef VECTORS
    if (pairs->lattice.vectors) visitor.visit = visit_with_vectors;
#endif
    return visit_rows(&pairs->lattice, &visitor);
}

typedef struct {
    const Pairs *pairs;
    int64_t *counts;
} Counting;

static void count_offset(const void *argument, void *scratch, ptrdiff_t chain, ptrdiff_t n) {
    const Counting *counting = argument;
    const Lattice lattice = counting->pairs->lattice;
    const int32_t *offset = counting->pairs->offsets + 2 * n;
    const ptrdiff_t levels = lattice.levels, width = lattice.width, turn = width - offset[1];
    int64_t *counts = counting->counts + (chain * counting->pairs->count + n) * levels * levels;
    uint16_t *restrict cells = scratch;
    for (ptrdiff_t y = 0; y < lattice.height; y++) {
        const uint8_t *own = lattice.images + (chain * lattice.height + y) * width;
        const uint8_t *other = own + (wrap(y + offset[0], lattice.height) - y) * width;
        for (ptrdiff_t x = 0; x < turn; x++) cells[x] = (uint16_t)(other[x + offset[1]] * levels + own[x]);
        for (ptrdiff_t x = turn; x < width; x++) cells[x] = (uint16_t)(other[x - turn] * levels + own[x]);
#pragma GCC unroll 4
        for (ptrdiff_t x = 0; x < width; x++) counts[cells[x]]++;
    }
}

/* The threads share the offsets as if those were rows. */
int count_pairs(const Pairs *pairs, int64_t *counts) {
    int32_t *order = malloc((size_t)pairs->count * sizeof *order);
    for (int32_t n = 0; order && n < pairs->count; n++) order[n] = n;
    const Lattice tasks = {.chains = pairs->lattice.chains, .height = pairs->count, .row_count = pairs->count,
                           .threads = pairs->lattice.threads, .rows = order};
    const Counting counting = {pairs, counts};
    const Visitor visitor = {&counting, count_offset, 1, (size_t)pairs->lattice.width * sizeof(uint16_t)};
    const int ok = order && visit_rows(&tasks, &visitor);
    free(order);
    return ok;
}
