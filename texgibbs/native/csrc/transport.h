/* One step of transport, from pixels to pixels; transport.py is the reference. vector.c and portable.c
 * each include it, after TARGET, INLINE, `add_product` and `any_below`. */
#include <math.h>

typedef float Unaligned __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#define AT(place) (*(Unaligned *)(place))
#define ALL(value) ((value) - (Floats){0})

/* out[w] = bias + Σ_k rows[w · apart + offsets[k]] · matrix[k], for each of the TOGETHER windows. It needs
 * all the registers, so it is not inlined. */
static TARGET __attribute__((noinline)) void multiply(float *out, const float *rows, ptrdiff_t apart,
                                                      const ptrdiff_t *offsets, ptrdiff_t count,
                                                      const float *matrix, const float *bias, ptrdiff_t width) {
    for (ptrdiff_t first = 0; first < width; first += BLOCK) {
        Floats sums[TOGETHER][2];
#pragma GCC unroll 6
        for (int w = 0; w < TOGETHER; w++) sums[w][0] = AT(bias + first), sums[w][1] = AT(bias + first + LANES);
        const float *own = matrix + first * count;
        for (ptrdiff_t k = 0; k < count; k++, own += BLOCK) {
            const Floats left = AT(own), right = AT(own + LANES);
            const float *values = rows + (offsets ? offsets[k] : k);
#pragma GCC unroll 6
            for (int w = 0; w < TOGETHER; w++) {
                const Floats value = ALL(values[w * apart]);
                add_product(&sums[w][0], &left, &value), add_product(&sums[w][1], &right, &value);
            }
        }
#pragma GCC unroll 6
        for (int w = 0; w < TOGETHER; w++)
            AT(out + w * width + first) = sums[w][0], AT(out + w * width + first + LANES) = sums[w][1];
    }
}

/* Looks for a nearer bin in one block. A distance only grows, so most are given up after a few terms. */
INLINE void search_block(const Transport *t, const float *point, ptrdiff_t block, float *least, ptrdiff_t *bin) {
    const float *centres = t->search + block * t->searched * BLOCK;
    Floats left = AT(t->costs + block * BLOCK), right = AT(t->costs + block * BLOCK + LANES);
    for (ptrdiff_t k = 0; k < t->searched;) {
        Floats sums[2][2] = {{left, right}};
#pragma GCC unroll 8
        for (int i = 0; i < LANES; i++, k++, centres += BLOCK) {
            const Floats a = AT(centres) - point[k], b = AT(centres + LANES) - point[k];
            add_product(&sums[i % 2][0], &a, &a), add_product(&sums[i % 2][1], &b, &b);
        }
        left = sums[0][0] + sums[1][0], right = sums[0][1] + sums[1][1];
        if (!any_below(&left, &right, *least)) return;
    }
    float distances[BLOCK];
    AT(distances) = left, AT(distances + LANES) = right;
    float best = *least;
    ptrdiff_t found = *bin;
    for (int i = 0; i < BLOCK; i++) {
        found = distances[i] < best ? block * BLOCK + i : found;
        best = distances[i] < best ? distances[i] : best;
    }
    *least = best, *bin = found;
}

/* Each block's bins lie in a box along the leading components, which bounds their distances. */
INLINE ptrdiff_t nearest(const Transport *t, const float *coordinates, float *point, float *bounds) {
    for (ptrdiff_t k = 0; k < t->searched; k += LANES) AT(point + k) = AT(coordinates + k) * AT(t->weights + k);
    for (ptrdiff_t first = 0; first < t->blocks; first += LANES) {
        Floats sum = AT(t->least_costs + first);
        const float *box = t->boxes + 2 * BOXED * first;
#pragma GCC unroll 8
        for (int k = 0; k < BOXED; k++, box += 2 * LANES) {
            const Floats beyond = (Floats)((Ints)(AT(box) - point[k]) & INT32_MAX) - AT(box + LANES);
            const Floats gap = (Floats)((Ints)beyond & ~((Ints)beyond >> 31));
            add_product(&sum, &gap, &gap);
        }
        AT(bounds + first) = sum;
    }
    float least = INFINITY, lowest = INFINITY;
    ptrdiff_t bin = 0, start = 0, left = 0;
    for (ptrdiff_t block = 0; block < t->blocks; block++) {
        start = bounds[block] < lowest ? block : start;
        lowest = bounds[block] < lowest ? bounds[block] : lowest;
    }
    search_block(t, point, start, &least, &bin);
    int32_t *candidates = (int32_t *)(bounds + t->blocks);
    for (ptrdiff_t block = 0; block < t->blocks; block++)
        candidates[left] = (int32_t)block, left += (bounds[block] < least) & (block != start);
    for (ptrdiff_t i = 0; i < left; i++) search_block(t, point, candidates[i], &least, &bin);
    return bin;
}

/* Replaces a window's coordinates by what must be added to the share of it that is kept. */
INLINE void move(const Transport *t, float *point, ptrdiff_t bin, float *along) {
    const ptrdiff_t components = t->components;
    const float *centre = t->centres + bin * components, *directions = t->directions + bin * t->ranks * components;
    for (ptrdiff_t r = 0; r < t->ranks; r++) {
        Floats sum = {0};
        for (ptrdiff_t k = 0; k < components; k += LANES)
            sum += AT(directions + r * components + k) * (AT(point + k) - AT(centre + k));
        const float reach = t->reaches[bin * t->ranks + r];
        const float own = t->gain * (((sum[0] + sum[4]) + (sum[2] + sum[6])) + ((sum[1] + sum[5]) + (sum[3] + sum[7])));
        const float capped = own < reach ? own : reach;
        along[r] = capped > -reach ? capped : -reach;
    }
    for (ptrdiff_t k = 0; k < components; k += LANES) {
        Floats sum = AT(centre + k) - t->keep * AT(point + k);
        for (ptrdiff_t r = 0; r < t->ranks; r++) sum += AT(directions + r * components + k) * along[r];
        AT(point + k) = sum;
    }
}

/* Copies a torus's line to its unrolled form, or adds that back under the columns' shares. */
INLINE void unroll(const Transport *t, float *restrict line, float *restrict unrolled, float share, int back) {
    for (ptrdiff_t x = 0, at = t->corner[1], count; x < t->column_count; x += count, at = 0) {
        count = t->column_count - x < t->width - at ? t->column_count - x : t->width - at;
        if (!back) memcpy(unrolled + x, line + at, (size_t)count * sizeof *line);
        for (ptrdiff_t i = 0; back && i < count; i++) line[at + i] += unrolled[x + i] * (share * t->column_shares[at + i]);
    }
}

INLINE void add_window(const Transport *t, float *sums, const float *window, const ptrdiff_t *offsets, ptrdiff_t pixels) {
    const ptrdiff_t width = t->window[1];
    for (ptrdiff_t x = 0; x < width; x += LANES) {
        const Ints inside = ((Ints){0, 1, 2, 3, 4, 5, 6, 7} - (int32_t)(width - x)) >> 31;
        for (ptrdiff_t i = x; i < pixels; i += width) AT(sums + offsets[i]) += (Floats)((Ints)AT(window + i) & inside);
    }
}

/* `scratch` holds `transport_floats` zeros, and `offsets` has room for a window's pixels. */
static TARGET void transport(const Transport *given, float *scratch, ptrdiff_t *offsets) {
    const Transport copy = *given, *t = &copy; /* which no store can alias */
    const ptrdiff_t pitch = transport_pitch(t), plane = t->row_count * pitch, components = t->components;
    const ptrdiff_t lines = (t->height - 1) / t->stride + 1, across = (t->width - 1) / t->stride + 1;
    const ptrdiff_t pixels = t->channels * t->window[0] * t->window[1], padded = whole_blocks(pixels);
    float *unrolled = scratch, *sums = unrolled + t->channels * plane, *points = sums + t->channels * plane;
    float *windows = points + TOGETHER * components, *spare = windows + TOGETHER * padded;
    for (ptrdiff_t i = 0; i < pixels; i++)
        offsets[i] = i / t->window[1] / t->window[0] * plane + i / t->window[1] % t->window[0] * pitch + i % t->window[1];

    for (ptrdiff_t image = 0, number = 0; image < t->count; image++) {
        float *own = t->images + image * t->channels * t->height * t->width;
        for (ptrdiff_t c = 0; c < t->channels; c++)
            for (ptrdiff_t y = 0, at = t->corner[0]; y < t->row_count; y++, at = wrap_forward(at + 1, t->height))
                unroll(t, own + (c * t->height + at) * t->width, unrolled + c * plane + y * pitch, 0, 0);
        memset(sums, 0, (size_t)(t->channels * plane) * sizeof *sums);
        for (ptrdiff_t y = 0; y < lines; y++)
            for (ptrdiff_t x = 0; x < across; x += TOGETHER) {
                const ptrdiff_t corner = (y * pitch + x) * t->stride, count = across - x < TOGETHER ? across - x : TOGETHER;
                multiply(points, unrolled + corner, t->stride, offsets, pixels, t->axes, t->bias, components);
                for (float *point = points; point < points + count * components; point += components, number++) {
                    if (t->touched && !t->touched[number]) {
                        for (ptrdiff_t k = 0; k < components; k += LANES) AT(point + k) *= 1 - t->keep;
                        continue;
                    }
                    const ptrdiff_t bin = nearest(t, point, spare, spare + components);
                    t->counts[bin]++;
                    move(t, point, bin, spare);
                }
                multiply(windows, points, components, NULL, components, t->parts, t->mean, padded);
                for (ptrdiff_t w = 0; w < count; w++)
                    add_window(t, sums + corner + w * t->stride, windows + w * padded, offsets, pixels);
            }
        for (ptrdiff_t i = 0; i < t->channels * t->height * t->width; i++) own[i] *= t->keep;
        for (ptrdiff_t c = 0; c < t->channels; c++)
            for (ptrdiff_t y = 0, at = t->corner[0]; y < t->row_count; y++, at = wrap_forward(at + 1, t->height))
                unroll(t, own + (c * t->height + at) * t->width, sums + c * plane + y * pitch, t->row_shares[at], 1);
    }
}
