/* Repeats a call of the kernel with no Python, so that a build for another processor can run under
 * an emulator. arm.py writes the call to standard input; the images go to standard output. */
#include <stdio.h>
#include <stdlib.h>

#include "field.h"

/* The next buffer, which comes after its length in bytes; NULL if it is empty. */
static void *next(void) {
    uint64_t bytes;
    if (fread(&bytes, sizeof bytes, 1, stdin) != 1) exit(2);
    void *buffer = bytes ? malloc(bytes) : NULL;
    if (bytes && (!buffer || fread(buffer, bytes, 1, stdin) != 1)) exit(2);
    return buffer;
}

static int replay_pairs(Lattice lattice) {
    Pairs pairs = {.lattice = lattice, .count = *(int64_t *)next()};
    pairs.offsets = next(), pairs.tables = next();
    const int64_t *keys = next();
    if (!keys) return walk_pairs(&pairs);
    Classes classes = {.pairs = pairs, .class_count = *(int64_t *)next()};
    classes.columns = next(), classes.class_ends = next(), classes.numbers = next();
    return sweep_classes(&classes, keys, 1);
}

static int replay_filters(Lattice lattice) {
    const int64_t *n = next();
    Field field = {.lattice = lattice, .planes = n[0], .stride = n[1], .margin = n[2],
                   .run_count = n[3], .most_bins = n[4], .filter_count = (int)n[5]};
    field.responses = next(), field.runs = next(), field.taps = next();
    const Layout *layouts = next();
    const int32_t *tables = next(), *shifts = next();
    Filter *filters = calloc((size_t)field.filter_count, sizeof *filters);
    for (ptrdiff_t k = 0, run = 0; k < field.filter_count; k++) {
        filters[k].layout = layouts[k], filters[k].shift = shifts[k];
        prepare_filter(filters + k, &field, run, tables + k * field.most_bins);
        run += layouts[k].parts * layouts[k].runs;
    }
    field.filters = filters;
    return walk_filters(&field);
}

int main(void) {
    const int64_t *n = next();
    Lattice lattice = {.chains = n[0], .height = n[1], .width = n[2], .row_count = n[3],
                       .levels = (int)n[4], .threads = (int)n[5], .vectors = (int)n[6]};
    lattice.unit = *(double *)next();
    lattice.images = next(), lattice.free = next(), lattice.rows = next();
    lattice.uniforms = next(), lattice.jumps = next();
    if (!(n[7] ? replay_pairs : replay_filters)(lattice)) return 1;
    return fwrite(lattice.images, (size_t)(n[0] * n[1] * n[2]), 1, stdout) != 1;
}
