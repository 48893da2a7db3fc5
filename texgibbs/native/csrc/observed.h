/* The energy of an external field, and of an observation from its cached residuals; observed.py is the reference. */
#ifndef TEXGIBBS_OBSERVED_H
#define TEXGIBBS_OBSERVED_H

#include "draw.h"

/* Sums the weighted residuals of the cells that see a site, or, given a `step` of its grey, updates
 * them. Returns the energy's slope in that grey, and sets its `curvature`. */
ALWAYS_INLINE float visit_cells(const Observed *o, ptrdiff_t plane, const ptrdiff_t place[3], float step,
                                float *curvature) {
    const int32_t *spans[3];
    const float *taps[3];
    for (int axis = 0; axis < 3; axis++) {
        spans[axis] = o->spans + 2 * (o->starts[axis] + place[axis]);
        taps[axis] = o->taps + o->most * (o->starts[axis] + place[axis]);
    }
    float *residuals = o->residuals + plane * o->cells[0] * o->cells[1] * o->cells[2], slope = 0, sum = 0;
    if (o->most == 1 && curvature) { /* no blur, so at most one cell; the loops would take longer than its sum */
        if (!(spans[0][1] & spans[1][1] & spans[2][1])) return *curvature = 0;
        const ptrdiff_t cell = (spans[0][0] * o->cells[1] + spans[1][0]) * o->cells[2] + spans[2][0];
        const float tap = *taps[0] * *taps[1] * *taps[2], weight = tap * o->weights[cell];
        *curvature = weight * tap;
        return weight * residuals[cell];
    }
    for (int k = 0; k < spans[0][1]; k++)
        for (int j = 0; j < spans[1][1]; j++) {
            ptrdiff_t cell = ((spans[0][0] + k) * o->cells[1] + spans[1][0] + j) * o->cells[2] + spans[2][0];
            for (int i = 0; i < spans[2][1]; i++, cell++) {
                const float tap = taps[0][k] * taps[1][j] * taps[2][i], weight = tap * o->weights[cell];
                if (curvature) slope += weight * residuals[cell], sum += weight * tap;
                else residuals[cell] -= tap * step;
            }
        }
    if (curvature) *curvature = sum;
    return slope;
}

/* Adds to each level's energy what it would cost the site at `place` to go there from `level`. */
ALWAYS_INLINE void add_observed(float *energies, int levels, const Observed *o, ptrdiff_t chain,
                                const ptrdiff_t place[3], int level) {
    for (ptrdiff_t c = 0; c < o->channels; c++) {
        float curvature;
        const float slope = visit_cells(o, chain * o->channels + c, place, 0, &curvature);
        for (int other = 0; other < levels; other++) {
            const float step = o->greys[other * o->channels + c] - o->greys[level * o->channels + c];
            energies[other] += step * (step * curvature / 2 - slope);
        }
    }
}

ALWAYS_INLINE void change_observed(const Observed *o, ptrdiff_t chain, const ptrdiff_t place[3], int from, int to) {
    for (ptrdiff_t c = 0; from != to && c < o->channels; c++) {
        const float step = o->greys[to * o->channels + c] - o->greys[from * o->channels + c];
        visit_cells(o, chain * o->channels + c, place, step, NULL);
    }
}

/* For a picture: each level's energy from the field and the observation. Returns 0 if it has neither. */
ALWAYS_INLINE int external_energies(float *energies, const Lattice *lattice, ptrdiff_t chain, ptrdiff_t y,
                                    ptrdiff_t x) {
    if (!lattice->field && !lattice->observed.channels) return 0;
    const ptrdiff_t site = (chain * lattice->height + y) * lattice->width + x, place[3] = {y, 0, x};
    for (int g = 0; g < lattice->levels; g++)
        energies[g] = lattice->field ? lattice->field[site * lattice->levels + g] : 0;
    add_observed(energies, lattice->levels, &lattice->observed, chain, place, lattice->images[site]);
    return 1;
}

/* Adds those to each level's `excess`, which then again has a least of 0. */
ALWAYS_INLINE void add_external(float *excess, const float *external, int levels) {
    float least = excess[0] + external[0];
    for (int g = 0; g < levels; g++) excess[g] += external[g], least = excess[g] < least ? excess[g] : least;
    for (int g = 0; g < levels; g++) excess[g] -= least;
}

ALWAYS_INLINE void set_pixel(const Lattice *lattice, ptrdiff_t chain, ptrdiff_t y, ptrdiff_t x, int level) {
    uint8_t *pixel = lattice->images + (chain * lattice->height + y) * lattice->width + x;
    change_observed(&lattice->observed, chain, (ptrdiff_t[3]){y, 0, x}, *pixel, level);
    *pixel = (uint8_t)level;
}

#endif
