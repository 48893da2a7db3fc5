/* The sweep of pixel pairs with few levels. Neighbours are merged into groups, each with a table that
 * has a row of energies for every combination of their levels. classes.h then draws a row of sites. */
#include <stdlib.h>

#include "draw.h"

enum {
    MAX_ROWS = 256,            /* of one group's table, where it has several neighbours */
    SITES_A_THREAD = 1 << 19,  /* times the groups and levels; less work would not repay a thread's start */
};

/* Fills the groups. Those with a neighbour in the site's own row come last. Returns the tables' rows. */
static ptrdiff_t gather_groups(Classes *c, int vectors) {
    const Lattice *lattice = &c->pairs.lattice;
    const int most = vectors == 1 ? MAX_ROWS : 1;
    ptrdiff_t before = 0, rows = 1;
    Group *group = c->groups;
    c->first_in_row = INT32_MAX;
    for (int in_row = 0; in_row < 2; in_row++)
        for (ptrdiff_t n = 0; n < c->pairs.count; n++) {
            const int32_t down = c->pairs.offsets[2 * n], right = c->pairs.offsets[2 * n + 1];
            if ((down == 0) != in_row || (!down && !right)) continue;
            if (group->count && rows * lattice->levels > most) {
                before += rows, rows = 1;
                (++group)->start = (uint16_t)(before * vectors * PLACES_A_VECTOR);
            }
            const int k = group->count++;
            group->neighbours[k] = (int32_t)n, group->down[k] = down;
            group->right[k] = 2 * right > lattice->width ? right - (int32_t)lattice->width : right;
            group->strides[k] = (uint16_t)(rows * vectors * PLACES_A_VECTOR);
            rows *= lattice->levels;
            if (abs(group->right[k]) > c->margin) c->margin = abs(group->right[k]);
            if (in_row && c->first_in_row > group - c->groups) c->first_in_row = (int)(group - c->groups);
        }
    c->group_count = (int)(group - c->groups) + 1;
    if (c->first_in_row > c->group_count) c->first_in_row = c->group_count;
    return before + rows;
}

/* A row holds energies above its least. If no product of them can underflow, it holds their weights. */
static void fill_tables(Classes *c, int vectors, ptrdiff_t row_count) {
    const int levels = c->pairs.lattice.levels, padded = vectors * LANES;
    int32_t *row = c->tables;
    double spans = 0;
    for (const Group *group = c->groups; group < c->groups + c->group_count; group++) {
        int32_t *first = row, span = 0;
        memset(first, 0, (size_t)padded * sizeof *first);
        for (ptrdiff_t n = 0; group == c->groups && n < c->pairs.count; n++) /* a pixel's own potentials */
            for (int g = 0; g < padded && !c->pairs.offsets[2 * n] && !c->pairs.offsets[2 * n + 1]; g++)
                first[g] += c->pairs.tables[n * levels * padded + g];
        ptrdiff_t length = padded;
        for (int k = 0; k < group->count; k++, length *= levels)
            for (int level = levels - 1; level >= 0; level--) {
                const int32_t *terms = c->pairs.tables + (group->neighbours[k] * levels + level) * padded;
                for (ptrdiff_t i = 0; i < length; i += padded)
                    for (int g = 0; g < padded; g++) first[level * length + i + g] = first[i + g] + terms[g];
            }
        for (; row < first + length; row += padded) {
            int32_t least = row[0];
            for (int g = 0; g < padded; g++) least = row[g] < least ? row[g] : least;
            for (int g = 0; g < padded; g++) row[g] -= least, span = row[g] > span ? row[g] : span;
        }
        spans += span * c->pairs.lattice.unit;
    }
    c->products = vectors == 1 && !c->pairs.lattice.field && (c->group_count == 1 || spans < NEGLIGIBLE);
    for (row = c->tables; c->products && row < c->tables + row_count * LANES; row += LANES) {
        float weights[LANES];
        for (int g = 0; g < LANES; g++) weights[g] = (float)(row[g] * c->pairs.lattice.unit);
        weights_of(weights);
        memcpy(row, weights, sizeof weights);
    }
}

static void fill_chances(Classes *c, ptrdiff_t row_count) {
    for (ptrdiff_t row = 0; row < row_count; row++) {
        float weights[2];
        memcpy(weights, c->tables + row * LANES, sizeof weights);
        c->chances[row] = (uint64_t)(0x1p32 * weights[1] / ((double)weights[0] + weights[1]) + 0.5);
        const uint64_t upper = (c->chances[row] - (c->chances[row] >> 32)) >> 16; /* a certainty ends in a tie */
        c->chance_bytes[0][row] = (uint8_t)upper, c->chance_bytes[1][row] = (uint8_t)(upper >> 8);
    }
    for (ptrdiff_t class = 0, at = 0; class < c->class_count; class++)
        for (; at < c->class_ends[class]; at++) c->class_of[c->columns[at]] = (uint16_t)(class + 1);
}

static int run_sweeps(Classes *c, const int64_t *keys, ptrdiff_t sweeps) {
    Lattice lattice = c->pairs.lattice;
    const ptrdiff_t width = lattice.width, rows = lattice.chains * lattice.height;
    Visitor visitor = {c, portable_arithmetic.visit_classes, pair_reach(&c->pairs),
                       (size_t)(c->group_count * c->pitch) * sizeof(uint16_t) + 64};
    visitor.scratch_bytes += (size_t)(3 * (c->class_ends[c->class_count - 1] + width) + 16) * sizeof(Ints); /* rows and random words */
#ifdef VECTORS
    if (lattice.vectors) visitor.visit = vector_arithmetic.visit_classes;
#endif
    const ptrdiff_t worth = 1 + rows * width * (c->group_count + lattice.levels) / SITES_A_THREAD;
    if (worth < lattice.threads) lattice.threads = (int)worth;
    c->all_free = !memchr(lattice.free, 0, (size_t)(rows * width));
    for (ptrdiff_t y = 0; y < rows; y++) {
        uint16_t *row = c->padded + y * c->pitch + c->margin;
        for (ptrdiff_t x = 0; x < width; x++) row[x] = lattice.images[y * width + x];
        wrap_row(row, width, c->margin);
    }
    int ok = 1;
    for (ptrdiff_t sweep = 0; ok && sweep < sweeps; sweep++) {
        c->key = (uint64_t)keys[sweep];
        ok = visit_rows(&lattice, &visitor);
    }
    for (ptrdiff_t y = 0; y < rows; y++)
        for (ptrdiff_t x = 0; x < width; x++) lattice.images[y * width + x] = (uint8_t)c->padded[y * c->pitch + c->margin + x];
    return ok;
}

int sweep_classes(const Classes *given, const int64_t *keys, ptrdiff_t sweeps) {
    Classes c = *given;
    const Lattice *lattice = &c.pairs.lattice;
    const int vectors = (lattice->levels + LANES - 1) / LANES;
    if (!(c.groups = calloc((size_t)c.pairs.count + 1, sizeof *c.groups))) return 0;
    const ptrdiff_t rows = gather_groups(&c, vectors);
    c.pitch = whole_blocks(lattice->width) + 2 * c.margin;
    c.tables = aligned_alloc(64, (size_t)((rows * vectors + 1) / 2 * 64));
    const ptrdiff_t sites = lattice->chains * lattice->height * c.pitch;
    c.padded = calloc((size_t)(sites + c.pitch), sizeof *c.padded);
    int ok = c.tables && c.padded;
    if (ok) fill_tables(&c, vectors, rows);
    if (ok && c.products && lattice->levels == 2 && rows <= BLOCK) c.class_of = c.padded + sites, fill_chances(&c, rows);
    ok = ok && run_sweeps(&c, keys, sweeps);
    free(c.padded), free(c.tables), free(c.groups);
    return ok;
}
