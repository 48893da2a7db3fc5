/* One row of the sweep of pixel pairs by colour classes, with LANES sites of a class in each vector.
 * It is written over `wide_products`, `transpose`, `keep_lesser`, `look_up` and `compare`;
 * classes.c prepares its tables. */
#include "philox.h"

enum { BATCH = 8 }; /* groups whose tables stay in the first cache together */

/* Called with a constant `count` of neighbours where that is a usual one. */
ALWAYS_INLINE TARGET void locate_group(const Classes *c, const uint16_t *picture, ptrdiff_t y, const Group *group,
                                       uint16_t *places, int count) {
    const uint16_t *from[MAX_MEMBERS];
    Places strides[MAX_MEMBERS];
    const Places start = (Places){0} + group->start;
#pragma GCC unroll 4
    for (int k = 0; k < count; k++) {
        from[k] = picture + wrap_forward(y + group->down[k], c->pairs.lattice.height) * c->pitch + group->right[k];
        strides[k] = (Places){0} + group->strides[k];
    }
    for (ptrdiff_t x = 0, width = c->pairs.lattice.width; x < width; x += BLOCK) {
        Places sum = start;
#pragma GCC unroll 4
        for (int k = 0; k < count; k++) sum += *(const Places *)(from[k] + x) * strides[k];
        *(Places *)(places + x) = sum;
    }
}

/* For each site of row y and each of some groups, where its neighbours' levels point in the tables. */
static TARGET void locate(const Classes *c, const uint16_t *picture, ptrdiff_t y, int first, int end, uint16_t *places) {
    for (const Group *group = c->groups + first; group < c->groups + end; group++, places += c->pitch)
        if (group->count == 1) locate_group(c, picture, y, group, places, 1);
        else if (group->count == 2) locate_group(c, picture, y, group, places, 2);
        else if (group->count == 4) locate_group(c, picture, y, group, places, 4);
        else locate_group(c, picture, y, group, places, group->count);
}

/* At least `count` random words of a row, from one of its `stream`s. */
static TARGET void fill_random(const Classes *c, ptrdiff_t chain, ptrdiff_t y, uint32_t stream, Words *out, ptrdiff_t count) {
    const Words zero = {0}, row = zero + (uint32_t)y, number = zero + (uint32_t)c->numbers[chain];
    const uint64_t key = c->key;
    for (uint32_t at = 0; 4 * (ptrdiff_t)at < count; at += LANES, out += 4) {
        Words words[4] = {(Words){0, 1, 2, 3, 4, 5, 6, 7} + at, row, number, zero + stream};
        philox(words, key);
        out[0] = words[0], out[1] = words[1], out[2] = words[2], out[3] = words[3];
    }
}

/* Combines the rows of `count` groups with any from `before`, for the LANES sites in `columns`. Both that
 * and `out` hold each site's first vector, and then any second ones. */
ALWAYS_INLINE TARGET void combine(const Classes *c, const uint16_t *places, int count, const int32_t *columns,
                                  const Ints *before, Ints *out, int vectors, int products) {
    const int together = LANES / vectors; /* sites whose rows stay in registers */
    const int64_t *tables = (const int64_t *)c->tables;
#pragma GCC unroll 2
    for (int first = 0; first < LANES; first += together) {
        Ints rows[LANES];
#pragma GCC unroll 8
        for (int i = 0; i < LANES; i++)
            rows[i] = before ? before[i % vectors * LANES + first + i / vectors]
                             : ((const Ints *)(tables + places[columns[first + i / vectors]]))[i % vectors];
        const uint16_t *at = places + !before * c->pitch;
        for (int g = !before; g < count; g++, at += c->pitch)
#pragma GCC unroll 8
            for (int i = 0; i < LANES; i++) {
                const Ints row = ((const Ints *)(tables + at[columns[first + i / vectors]]))[i % vectors];
                rows[i] = products ? (Ints)((Floats)rows[i] * (Floats)row) : rows[i] + row;
            }
#pragma GCC unroll 8
        for (int i = 0; i < LANES; i++) out[i % vectors * LANES + first + i / vectors] = rows[i];
    }
}

/* Turns each level's integer energies, and any `field` of the row, into the excess over the least. */
ALWAYS_INLINE TARGET void to_excess(Ints *values, int levels, float unit, const float *field, const int32_t *columns) {
    Ints least = values[0];
    for (int g = 1; g < levels; g++) keep_lesser(&least, values + g);
    for (int g = 0; g < levels; g++) values[g] = (Ints)(__builtin_convertvector(values[g] - least, Floats) * unit);
    if (field) {
        for (int g = 0; g < levels; g++) {
            Floats own;
            for (int i = 0; i < LANES; i++) own[i] = field[columns[i] * levels + g];
            values[g] = (Ints)((Floats)values[g] + own);
        }
        least = values[0]; /* none is negative, so their bits rise with them */
        for (int g = 1; g < levels; g++) keep_lesser(&least, values + g);
        for (int g = 0; g < levels; g++) values[g] = (Ints)((Floats)values[g] - (Floats)least);
    }
}

/* Replaces `random` words by the levels at those quantiles of the `weights`. */
ALWAYS_INLINE TARGET void invert(const Ints *weights, int levels, Words *random) {
    Floats running = {0};
    Floats sums[2 * LANES];
#pragma GCC unroll 8
    for (int g = 0; g < levels; g++) sums[g] = running = g ? running + (Floats)weights[g] : (Floats)weights[g];
    const Floats uniform = __builtin_convertvector((Ints)(*random >> 8), Floats) * 0x1p-24f;
    const Ints threshold = (Ints)(uniform * running);
    Ints drawn = (Ints){0} + (levels - 1);
#pragma GCC unroll 8
    for (int g = 0; g < levels - 1; g++) drawn += (threshold - (Ints)sums[g]) >> 31;
    *random = (Words)drawn;
}

/* Called with constant `vectors` and `products`, and where it pays with constant `levels`. */
ALWAYS_INLINE TARGET void draw_row(const Classes *restrict c, void *scratch, ptrdiff_t chain, ptrdiff_t y, int levels,
                                   int vectors, int products) {
    const Lattice *lattice = &c->pairs.lattice;
    const ptrdiff_t width = lattice->width, first = (chain * lattice->height + y) * width;
    uint16_t *picture = c->padded + chain * lattice->height * c->pitch + c->margin, *row = picture + y * c->pitch;
    const uint8_t *free = c->all_free ? NULL : lattice->free + first;
    const float *field = lattice->field ? lattice->field + first * levels : NULL;
    const ptrdiff_t length = c->class_ends[c->class_count - 1];
    Words *random = scratch;
    Ints *partial = (Ints *)(random + length / LANES + 4);
    uint16_t *places = (uint16_t *)(partial + length * vectors);
    /* Neighbours in other rows do not change meanwhile. If they are many, their share is summed first. */
    const int early = products || c->first_in_row < 2 ? 0 : c->first_in_row;
    for (int g = 0; g < early; g += BATCH) {
        const int count = early - g < BATCH ? early - g : BATCH;
        locate(c, picture, y, g, g + count, places);
        for (ptrdiff_t at = 0; at < length; at += LANES)
            if (g) combine(c, places, count, c->columns + at, partial + at * vectors, partial + at * vectors, vectors, 0);
            else combine(c, places, count, c->columns + at, NULL, partial + at * vectors, vectors, 0);
    }
    fill_random(c, chain, y, 0, random, length);
    for (ptrdiff_t class = 0; class < c->class_count; class++) {
        const int changed = class ? c->first_in_row : early;
        locate(c, picture, y, changed, c->group_count, places + (changed - early) * c->pitch);
        const ptrdiff_t begin = class ? c->class_ends[class - 1] : 0, end = c->class_ends[class];
        for (ptrdiff_t at = begin; products && at < end; at += LANES) {
            Ints values[LANES];
            if (c->group_count == 2) combine(c, places, 2, c->columns + at, NULL, values, 1, 1);
            else combine(c, places, c->group_count, c->columns + at, NULL, values, 1, 1);
            transpose(values);
            invert(values, levels, random + at / LANES);
        }
        for (ptrdiff_t at = begin; !products && at < end; at += LANES) {
            Ints *values = partial + at * vectors;
            if (early) combine(c, places, c->group_count - early, c->columns + at, values, values, vectors, 0);
            else combine(c, places, c->group_count, c->columns + at, NULL, values, vectors, 0);
            for (int v = 0; v < vectors; v++) transpose(values + v * LANES);
            to_excess(values, levels, (float)lattice->unit, field, c->columns + at);
        }
        for (ptrdiff_t at = begin; !products && at < end; at += LANES)
#pragma GCC unroll 2
            for (int g = 0; g < levels; g++) weights_of((float *)(partial + at * vectors + g));
        for (ptrdiff_t at = begin; !products && at < end; at += LANES) invert(partial + at * vectors, levels, random + at / LANES);
        const uint32_t *drawn = (const uint32_t *)random;
        const int32_t *columns = c->columns;
        if (free) for (ptrdiff_t at = begin; at < end; at++) row[columns[at]] = free[columns[at]] ? (uint16_t)drawn[at] : row[columns[at]];
        else for (ptrdiff_t at = begin; at < end; at += LANES)
#pragma GCC unroll 8
            for (int i = 0; i < LANES; i++) row[columns[at + i]] = (uint16_t)drawn[at + i];
        wrap_row(row, width, c->margin);
    }
}

/* Two levels and a table of at most BLOCK rows need no gathering. Every site of the row looks up its chance
 * in a register, and those of the class keep their draw. Sixteen random bits decide all but ties. */
static TARGET void draw_bits(const Classes *c, void *scratch, ptrdiff_t chain, ptrdiff_t y) {
    const ptrdiff_t width = c->pairs.lattice.width, blocks = whole_blocks(width) / BLOCK;
    uint16_t *picture = c->padded + chain * c->pairs.lattice.height * c->pitch + c->margin, *row = picture + y * c->pitch;
    const uint8_t *free = c->pairs.lattice.free + (chain * c->pairs.lattice.height + y) * width;
    Places *random = scratch, *spare = random + blocks + 4, *places = spare + blocks + 4, *classes = places + blocks;
    fill_random(c, chain, y, 0, (Words *)random, blocks * LANES);
    const uint16_t *class_of = c->class_of;
    if (!c->all_free) {
        uint16_t *own = memcpy(classes, class_of, (size_t)blocks * sizeof *classes);
        for (ptrdiff_t x = 0; x < width; x++) own[x] = free[x] ? own[x] : 0;
        class_of = own;
    }
    for (uint16_t class = 1; class <= c->class_count; class++) {
        locate_group(c, picture, y, c->groups, (uint16_t *)places, 4);
        Places ties = {0};
        for (ptrdiff_t b = 0; b < blocks; b++) {
            Places chances = places[b] / PLACES_A_VECTOR, drawn, tied, chosen, *levels = (Places *)row + b;
            look_up(&chances, c->chance_bytes[0], c->chance_bytes[1]);
            compare(random + b, &chances, &drawn, &tied);
            const Places wanted = (Places){0} + class;
            compare((const Places *)class_of + b, &wanted, &chances, &chosen);
            *levels ^= (*levels ^ drawn >> 15) & chosen, ties |= tied & chosen;
        }
        uint64_t any[4];
        memcpy(any, &ties, sizeof any);
        if (any[0] | any[1] | any[2] | any[3]) {
            fill_random(c, chain, y, 1, (Words *)spare, blocks * LANES);
            for (ptrdiff_t x = 0; x < width; x++) {
                const uint32_t bits = (uint32_t)((uint16_t *)random)[x] << 16 | ((uint16_t *)spare)[x];
                if (class_of[x] == class) row[x] = bits < c->chances[((uint16_t *)places)[x] / PLACES_A_VECTOR];
            }
        }
        wrap_row(row, width, c->margin);
    }
}

static TARGET void visit_classes(const void *argument, void *unaligned, ptrdiff_t chain, ptrdiff_t y) {
    const Classes *restrict c = argument;
    const int levels = c->pairs.lattice.levels;
    void *scratch = (void *)(((uintptr_t)unaligned + 63) & ~(uintptr_t)63);
    if (c->class_of) draw_bits(c, scratch, chain, y);
    else if (levels == 2 && !c->products) draw_row(c, scratch, chain, y, 2, 1, 0);
    else if (levels == LANES && c->products) draw_row(c, scratch, chain, y, LANES, 1, 1);
    else if (levels < LANES && c->products) draw_row(c, scratch, chain, y, levels, 1, 1);
    else if (levels <= LANES) draw_row(c, scratch, chain, y, levels, 1, 0);
    else draw_row(c, scratch, chain, y, levels < 2 * LANES ? levels : 2 * LANES, 2, 0);
}
