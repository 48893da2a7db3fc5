/* The sweep for pixel pairs. It needs no responses: a neighbour's level selects a row of energies,
 * one for each level of the pixel, and the rows are summed. */
#include "draw.h"

/* Called with a constant `vectors` where it is small, so that the sums stay in registers. */
ALWAYS_INLINE void visit(const Pairs *pairs, const uint8_t **rows, ptrdiff_t chain, ptrdiff_t y,
                         int vectors) {
    const Lattice lattice = pairs->lattice;
    const ptrdiff_t count = pairs->count, padded = vectors * LANES, page = lattice.levels * padded;
    const int32_t *offsets = pairs->offsets;
    const float unit = (float)lattice.unit;
    uint8_t *image = lattice.images + chain * lattice.height * lattice.width;
    for (ptrdiff_t n = 0; n < count; n++)
        rows[n] = image + wrap(y + offsets[2 * n], lattice.height) * lattice.width;

    for (ptrdiff_t x = 0; x < lattice.width; x++) {
        const ptrdiff_t site = (chain * lattice.height + y) * lattice.width + x;
        if (lattice.uniforms && !lattice.free[site]) continue;
#define ROW(n) \
    (pairs->tables + (n) * page + rows[n][wrap_forward(x + offsets[2 * (n) + 1], lattice.width)] * padded)
        if (lattice.jumps) {
            int old = lattice.images[site], level = old + lattice.jumps[site];
            if (level < 0 || level >= lattice.levels) continue;
            int32_t rise = 0;
            for (ptrdiff_t n = 0; n < count; n++) rise += ROW(n)[level] - ROW(n)[old];
            if (accept((float)rise * unit, lattice.uniforms[site])) lattice.images[site] = (uint8_t)level;
            continue;
        }
        Ints sums[MOST_LEVELS / LANES], term;
        for (int v = 0; v < vectors; v++) sums[v] = (Ints){0};
        for (ptrdiff_t n = 0; n < count; n++) {
            const int32_t *row = ROW(n);
            for (int v = 0; v < vectors; v++) {
                memcpy(&term, row + v * LANES, sizeof term);
                sums[v] += term;
            }
        }
        int32_t energies[MOST_LEVELS], least = INT32_MAX;
        for (int v = 0; v < vectors; v++) memcpy(energies + v * LANES, sums + v, sizeof term);
        for (int g = 0; g < lattice.levels; g++) least = energies[g] < least ? energies[g] : least;
        for (int g = 0; lattice.energies && g < lattice.levels; g++)
            lattice.energies[site * lattice.levels + g] = (energies[g] - least) * lattice.unit;
        if (!lattice.uniforms) continue;
        float excess[MOST_LEVELS];
        for (int g = 0; g < padded; g++)
            excess[g] = (float)(energies[g] > least ? energies[g] - least : 0) * unit;
        lattice.images[site] = (uint8_t)draw(excess, lattice.levels, lattice.uniforms[site]);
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

#ifdef TEXGIBBS_AVX2
static AVX2 void visit_avx2(const void *pairs, void *scratch, ptrdiff_t chain, ptrdiff_t y) {
    visit_any(pairs, scratch, chain, y);
}
#endif

int walk_pairs(const Pairs *pairs) {
    Visitor visitor = {pairs, visit_portable, 1, (size_t)pairs->count * sizeof(uint8_t *)};
#ifdef TEXGIBBS_AVX2
    if (pairs->lattice.avx2) visitor.visit = visit_avx2;
#endif
    for (ptrdiff_t n = 0; n < pairs->count; n++) {
        ptrdiff_t down = pairs->offsets[2 * n], up = pairs->lattice.height - down;
        if ((down < up ? down : up) >= visitor.reach) visitor.reach = (down < up ? down : up) + 1;
    }
    return visit_rows(&pairs->lattice, &visitor);
}
