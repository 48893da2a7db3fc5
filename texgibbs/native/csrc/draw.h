/* Drawing a level from its energies. The arithmetic is the same, bit for bit, whatever
 * instructions it is compiled to, so it uses its own exponential. */
#ifndef TEXGIBBS_DRAW_H
#define TEXGIBBS_DRAW_H

#include <string.h>

#include "field.h"

#define ALWAYS_INLINE static inline __attribute__((always_inline))

typedef float Floats __attribute__((vector_size(4 * LANES)));
typedef int32_t Ints __attribute__((vector_size(4 * LANES)));
typedef uint32_t Words __attribute__((vector_size(4 * LANES)));
typedef uint16_t Places __attribute__((vector_size(4 * LANES), aligned(2), may_alias));

/* Beyond this excess of energy a level is rarer than a 24-bit uniform number can tell. */
#define NEGLIGIBLE 24.0f
#define ALMOST_ONE 0.9999999f

/* values[i] = exp(-values[i]) for LANES values that are not negative, within 3e-6 of itself. */
ALWAYS_INLINE void weights_of(float *values) {
    Floats x;
    memcpy(&x, values, sizeof x);
    /* The bits of such floats rise with them. Compilers would compare floats lane by lane. */
    Ints kept = (((Ints)x & INT32_MAX) - (Ints)((Floats){0} + NEGLIGIBLE)) >> 31;
    Floats halvings = (Floats)((Ints)x & kept) * 1.44269504f;
    Ints whole = __builtin_convertvector(halvings + 0.5f, Ints);
    Floats r = (__builtin_convertvector(whole, Floats) - halvings) * 0.693147181f, square = r * r;
    Floats series = (1.0f + r) + square * ((0.5f + r * (1.0f / 6)) +
                                           square * ((1.0f / 24 + r * (1.0f / 120)) +
                                                     square * (1.0f / 720)));
    x = (Floats)((Ints)(series * (Floats)((127 - whole) << 23)) & kept);
    memcpy(values, &x, sizeof x);
}

/* Inverts the distribution at `uniform`. `excess` is each level's energy above the least, padded
 * to whole LANES, and is overwritten. A negative `uniform` asks for over-relaxation: it picks a
 * quantile within the `old` level, and the draw is at the opposite quantile. */
ALWAYS_INLINE int draw(float *excess, int levels, float uniform, int old) {
    for (int g = 0; g < levels; g += LANES) weights_of(excess + g);
    const float own = excess[old];
    float total = 0;
    for (int g = 0; g < levels; g++) excess[g] = total += excess[g];
    if (uniform < 0) uniform = (1 - (excess[old] + uniform * own) / total) * ALMOST_ONE;
    int level = 0;
    for (int g = 0; g < levels - 1; g++) level += excess[g] <= uniform * total;
    return level;
}

/* Metropolis's rule for a change that adds `rise` to the energy. */
ALWAYS_INLINE int accept(float rise, float uniform) {
    float chance[LANES] = {rise > 0 ? rise : 0};
    weights_of(chance);
    return uniform < chance[0];
}

#endif
