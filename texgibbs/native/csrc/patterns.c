/* The sweep for 2×2 or 2×2×2 patterns of phases. A row of the lattice is one slice of a volume, or
 * one line of a picture, and its sites are visited in order. */
#include "observed.h"

/* The 3×3×3 sites around one are the bits 9z + 3y + x of a word, which are set on one phase. */
enum { CENTRE = 1 << 13, WHOLE = (1 << 27) - 1 };

/* A site, and the steps from it to the sites before, at and after it along z, y and x. For each phase
 * but the last of two, `bits` has those of the 3×3 sites across its line, and `pitch` further on the next's. */
typedef struct {
    const uint8_t *at;
    const uint32_t *bits;
    ptrdiff_t pitch, steps[3][3];
} Around;

ALWAYS_INLINE uint32_t near(const Around *site, int phase) {
    const uint32_t *bits = site->bits + phase * site->pitch;
    return bits[-1] | bits[0] << 1 | bits[1] << 2;
}

/* For each corner that the site can be, the number of that pattern in a table. */
ALWAYS_INLINE void numbers_of(int *numbers, const Around *site, int table, int phases, int tables, int cubes) {
    const uint32_t bits = cubes ? near(site, table) : 0;
#pragma GCC unroll 2
    for (int x = 0; cubes && x < 2; x++) {
        /* Each row's two bits; then, in each slice, a nibble of the first two rows and one of the last two. */
        const uint32_t pairs = bits >> (1 - x) & 0333333333;
        const uint32_t low = (pairs & 0003003003) | (pairs & 0030030030) >> 1;
        const uint32_t high = (pairs & 0030030030) >> 3 | (pairs & 0300300300) >> 4;
        numbers[x] = (int)((high >> 9 & 15) | high >> 18 << 4), numbers[2 + x] = (int)((low >> 9 & 15) | low >> 18 << 4);
        numbers[4 + x] = (int)((high & 15) | (high >> 5 & 240)), numbers[6 + x] = (int)((low & 15) | (low >> 5 & 240));
    }
    const ptrdiff_t *down = site->steps[tables == 3 && table == 0], *across = site->steps[table == 2 ? 1 : 2];
#pragma GCC unroll 4
    for (int corner = 0; !cubes && corner < 4; corner++) {
        const ptrdiff_t *y = down + 1 - corner / 2, *x = across + 1 - corner % 2;
        numbers[corner] = site->at[y[0] + x[0]] + phases * site->at[y[0] + x[1]] +
                          phases * phases * (site->at[y[1] + x[0]] + phases * site->at[y[1] + x[1]]);
    }
}

ALWAYS_INLINE void add_patterns(float *energies, const Patterns *patterns, const Around *site, int phases,
                                int tables, int cubes) {
#pragma GCC unroll 3
    for (int table = 0; table < tables; table++) {
        const float *potentials = patterns->potentials + table * patterns->bins;
        int numbers[8];
        float sums[2] = {0};
        numbers_of(numbers, site, table, phases, tables, cubes);
#pragma GCC unroll 8
        for (int corner = 0; cubes && corner < 8; corner++)
            sums[corner % 2] += potentials[numbers[corner] | 1 << corner] - potentials[numbers[corner] & ~(1 << corner)];
        if (cubes) energies[table] += sums[0] + sums[1];
#pragma GCC unroll 4
        for (int corner = 0, digit = 1; corner < 4; corner++, digit *= phases)
            for (int p = 0; !cubes && p < phases; p++) energies[p] += potentials[numbers[corner] + (p - *site->at) * digit];
    }
}

/* Counts the patterns in which the site is one of the first `corners`. */
ALWAYS_INLINE void count(int32_t *counts, int sign, int corners, const Patterns *patterns, const Around *site,
                         int phases, int tables, int cubes) {
    for (int table = 0; table < tables; table++) {
        int numbers[8];
        numbers_of(numbers, site, table, phases, tables, cubes);
        for (int corner = 0; corner < corners; corner++) counts[table * patterns->bins + numbers[corner]] += sign;
    }
}

/* Whether a draw is sure to leave the site as it is. The rivals' chances lie at either end of the uniform
 * number's range, and each is less than exp(-lead), which is less than (1 + lead / 8)⁻⁸. */
ALWAYS_INLINE int stays(const float *energies, int own, int phases, float uniform) {
    float lead = phases == 2 ? (energies[1] - energies[0]) * (float)(1 - 2 * own) : NEGLIGIBLE;
    for (int p = 0; phases > 2 && p < phases; p++) {
        const float rise = p == own ? lead : energies[p] - energies[own];
        lead = rise < lead ? rise : lead;
    }
    float odds = 1 + lead / 8;
    odds *= __builtin_fabsf(odds), odds *= __builtin_fabsf(odds), odds *= __builtin_fabsf(odds);
    return odds * (0.5f - __builtin_fabsf(uniform - 0.5f)) > (float)(phases - 1);
}

ALWAYS_INLINE int drawn_from(const float *energies, int own, int phases, float uniform) {
    float excess[LANES] = {0}, least = energies[0];
    for (int p = 1; p < phases; p++) least = energies[p] < least ? energies[p] : least;
    for (int p = 0; p < phases; p++) excess[p] = energies[p] - least;
    return draw(excess, phases, uniform, own);
}

/* Sets a line's `bits`, and those of the one site beyond either end. */
static void find_bits(uint32_t *restrict bits, const Around *first, ptrdiff_t columns, uint8_t phase) {
    memset(bits, 0, (size_t)columns * sizeof *bits);
    for (int z = 0; z < 3; z++) {
        const uint8_t *a = first->at + first->steps[0][z] + first->steps[1][0];
        const uint8_t *b = first->at + first->steps[0][z], *c = b + first->steps[1][2];
        for (ptrdiff_t x = 0; x < columns; x++) {
            const uint8_t three = (uint8_t)((a[x] == phase ? 1 : 0) | (b[x] == phase ? 8 : 0) | (c[x] == phase ? 64 : 0));
            bits[x] |= (uint32_t)three << 9 * z;
        }
    }
    bits[-1] = bits[columns - 1], bits[columns] = bits[0];
}

/* Called with constants where they are small, so that the sums stay in registers. Most sites lie deep
 * in a phase, where the patterns' energies are known beforehand and nearly always forbid a change. */
ALWAYS_INLINE void visit(const Patterns *given, int32_t *counts, ptrdiff_t chain, ptrdiff_t z, int phases,
                         int tables, int cubes) {
    const Patterns copy = *given, *patterns = &copy; /* which no store can alias */
    const Lattice *lattice = &copy.lattice;
    const ptrdiff_t columns = patterns->columns, lines = lattice->width / columns;
    const int corners = cubes ? 8 : 4, marked = phases == 2 ? 1 : phases;
    uint32_t *bits = (uint32_t *)counts + tables * patterns->bins + 1;
    float within[MAX_PHASES][MAX_PHASES] = {0};
    for (uint8_t own = 0; own < phases; own++) {
        uint32_t even[3 * MAX_PHASES] = {0};
        even[3 * own] = even[3 * own + 1] = even[3 * own + 2] = 0111111111;
        add_patterns(within[own], patterns, &(Around){.at = &own, .bits = even + 1, .pitch = 3}, phases, tables, cubes);
    }

    ptrdiff_t at = (chain * lattice->height + z) * lattice->width;
    Around site = {.pitch = columns + 2};
    for (int i = 0; i < 3; i++) site.steps[0][i] = (wrap(z + i - 1, lattice->height) - z) * lattice->width;
    for (ptrdiff_t y = 0; y < lines; y++) {
        for (int i = 0; i < 3; i++) site.steps[1][i] = (wrap(y + i - 1, lines) - y) * columns;
        site.at = lattice->images + at;
        for (uint8_t p = 0; p < marked; p++) find_bits(bits + p * site.pitch, &site, columns, p);
        for (ptrdiff_t x = 0; x < columns; x++, at++) {
            site.at = lattice->images + at, site.bits = bits + x;
            site.steps[2][0] = x ? -1 : columns - 1, site.steps[2][2] = x + 1 < columns ? 1 : -x;
            if (!lattice->uniforms && !lattice->energies) count(counts, 1, 1, patterns, &site, phases, tables, cubes);
            if (!lattice->free[at] || (!lattice->uniforms && !lattice->energies)) continue;
            const int own = *site.at;
            const ptrdiff_t place[3] = {z, y, x};
            float energies[MAX_PHASES];
            for (int p = 0; p < phases; p++) energies[p] = lattice->field[at * phases + p];
            add_observed(energies, phases, &lattice->observed, chain, place, own);
            if (near(&site, own % marked) == (own < marked ? WHOLE : 0))
                for (int p = 0; p < phases; p++) energies[p] += within[own][p];
            else add_patterns(energies, patterns, &site, phases, tables, cubes);
            for (int p = 0; lattice->energies && p < phases; p++) lattice->energies[at * phases + p] = energies[p];
            if (!lattice->uniforms || stays(energies, own, phases, lattice->uniforms[at])) continue;
            const int drawn = drawn_from(energies, own, phases, lattice->uniforms[at]);
            if (drawn == own) continue;
            change_observed(&lattice->observed, chain, place, own, drawn);
            count(counts, -1, corners, patterns, &site, phases, tables, cubes);
            lattice->images[at] = (uint8_t)drawn;
            /* A picture's line is its own neighbour along y. */
            const uint32_t changed = lines == 1 ? 0111 << 9 : CENTRE >> 1;
            for (int p = 0; p < marked; p++) {
                uint32_t *line = bits + p * site.pitch;
                line[x] ^= p == own || p == drawn ? changed : 0;
                line[columns] = line[0];
            }
            count(counts, 1, corners, patterns, &site, phases, tables, cubes);
        }
    }
}

static void visit_any(const void *field, void *scratch, ptrdiff_t chain, ptrdiff_t z) {
    const Patterns *patterns = field;
    const int phases = patterns->lattice.levels, tables = (int)patterns->tables;
    int32_t *counts = scratch;
    if (patterns->cubes && phases == 2) visit(patterns, counts, chain, z, 2, 1, 1);
    else if (patterns->cubes) visit(patterns, counts, chain, z, phases, phases, 1);
    else if (tables == 1) visit(patterns, counts, chain, z, phases, 1, 0);
    else if (phases == 3) visit(patterns, counts, chain, z, 3, 3, 0);
    else visit(patterns, counts, chain, z, phases, 3, 0);
    for (ptrdiff_t i = 0, size = tables * patterns->bins; i < size; counts[i++] = 0)
        if (counts[i]) __atomic_fetch_add(patterns->counts + chain * size + i, counts[i], __ATOMIC_RELAXED);
}

int walk_patterns(const Patterns *patterns) {
    const size_t bytes = (size_t)(4 * (patterns->tables * patterns->bins + MAX_PHASES * (patterns->columns + 2)));
    const Visitor visitor = {patterns, visit_any, 2, bytes};
    return visit_rows(&patterns->lattice, &visitor);
}
