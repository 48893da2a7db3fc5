/* The passes of projection over a few small filters, by direct sums; projection.py is the reference. It is
 * included after transport.h, and takes the same operations. */

/* out[w][x] = Σ_k weights[k][w] · source[offsets[k] + x], for TOGETHER lines of a padded `width`. */
static TARGET __attribute__((noinline)) void correlate(float *out, const float *source, const ptrdiff_t *offsets,
                                                       ptrdiff_t count, const float *weights, ptrdiff_t width) {
    for (ptrdiff_t x = 0; x < width; x += BLOCK) {
        Floats sums[TOGETHER][2] = {0};
        for (ptrdiff_t k = 0; k < count; k++) {
            const Floats left = AT(source + offsets[k] + x), right = AT(source + offsets[k] + x + LANES);
#pragma GCC unroll 6
            for (int w = 0; w < TOGETHER; w++) {
                const Floats weight = ALL(weights[k * TOGETHER + w]);
                add_product(&sums[w][0], &left, &weight), add_product(&sums[w][1], &right, &weight);
            }
        }
#pragma GCC unroll 6
        for (int w = 0; w < TOGETHER; w++) AT(out + w * width + x) = sums[w][0], AT(out + w * width + x + LANES) = sums[w][1];
    }
}

INLINE ptrdiff_t around(ptrdiff_t i, ptrdiff_t n) { return (i % n + n) % n; }
INLINE int rank_bin(int16_t value) { return (value + 32768) / (65536 / RANK_BINS); }

INLINE int16_t rounded(float value) {
    /* Adding this leaves a whole number in the low bits. It has no branch, so compilers can use vectors. */
    union { float real; int32_t bits; } sum = {value + 12582912.0f};
    const int32_t whole = (sum.bits < 0 ? 0 : sum.bits) - 0x4B400000;
    return (int16_t)(whole < INT16_MIN ? INT16_MIN : whole > INT16_MAX ? INT16_MAX : whole);
}

/* One line of what is filtered: a channel of the image, or what a filter's responses should be. */
INLINE void fill_line(const Projection *p, float *restrict line, ptrdiff_t input, ptrdiff_t y) {
    const ptrdiff_t at = (input * p->height + around(y - p->anchor[0], p->height)) * p->width, left = p->anchor[1];
    if (p->pass == RESPOND) memcpy(line + left, p->planes + at, (size_t)p->width * sizeof *line);
    const float *table = p->tables + input * RANK_BINS, memory = p->memory;
    const int16_t *shifted = p->shifted + at;
    for (ptrdiff_t x = 0; p->pass == PULL && x < p->width; x++) line[left + x] = table[rank_bin(shifted[x])];
    for (ptrdiff_t x = 0; p->pass == PULL && x < p->width; x++) line[left + x] += memory * (line[left + x] - shifted[x]);
    for (ptrdiff_t x = left - 1; x >= 0; x--) line[x] = line[x + p->width];
    for (ptrdiff_t x = left + p->width; x < p->width + p->window[1] - 1; x++) line[x] = line[x - p->width];
}

INLINE void use_line(const Projection *p, const float *restrict line, ptrdiff_t output, ptrdiff_t y) {
    const ptrdiff_t at = (output * p->height + y) * p->width, width = p->width;
    if (p->pass == PULL) {
        for (ptrdiff_t x = 0; x < width; x++) p->planes[at + x] += line[x];
        return;
    }
    int16_t *shifted = p->shifted + at;
    int32_t *counts = p->counts + output * RANK_BINS;
    const float middle = p->middles[output];
    for (ptrdiff_t x = 0; x < width; x++) shifted[x] = rounded(line[x] - middle + shifted[x]);
    for (ptrdiff_t x = 0; x < width; x++) counts[rank_bin(shifted[x])]++;
}

/* `scratch` holds `projection_floats` zeros, and `offsets` has room for a row of weights each. */
static TARGET void project(const Projection *given, float *scratch, ptrdiff_t *offsets) {
    const Projection copy = *given, *p = &copy; /* which no store can alias */
    const ptrdiff_t padded = whole_blocks(p->width), pitch = padded + whole_blocks(p->window[1]);
    const ptrdiff_t together = TOGETHER / p->outputs, tall = p->window[0] + together - 1, lines = STRIP + p->window[0] - 1;
    if (p->pass == REMEMBER) {
        for (ptrdiff_t filter = 0; filter < p->inputs; filter++)
            for (ptrdiff_t y = p->first; y < p->last; y++) {
                int16_t *restrict shifted = p->shifted + (filter * p->height + y) * p->width;
                for (ptrdiff_t x = 0; x < p->width; x++) scratch[x] = p->tables[filter * RANK_BINS + rank_bin(shifted[x])];
                for (ptrdiff_t x = 0; x < p->width; x++) shifted[x] = rounded(p->memory * (shifted[x] - scratch[x]));
            }
        return;
    }
    const ptrdiff_t count = p->inputs * tall * p->window[1];
    float *out = scratch + p->inputs * lines * pitch;
    for (ptrdiff_t k = 0; k < count; k++)
        offsets[k] = (k / p->window[1] / tall * lines + k / p->window[1] % tall) * pitch + k % p->window[1];
    for (ptrdiff_t top = p->first; top < p->last; top += STRIP) {
        for (ptrdiff_t input = 0; input < p->inputs; input++) {
            float *own = scratch + input * lines * pitch;
            const ptrdiff_t kept = top == p->first ? 0 : lines - STRIP;
            memmove(own, own + STRIP * pitch, (size_t)(kept * pitch) * sizeof *own);
            for (ptrdiff_t y = kept; y < lines; y++) fill_line(p, own + y * pitch, input, top + y);
        }
        for (ptrdiff_t y = top; y < top + STRIP && y < p->last; y += together) {
            correlate(out, scratch + (y - top) * pitch, offsets, count, p->weights, padded);
            for (ptrdiff_t w = 0; w < together * p->outputs; w++)
                if (y + w % together < p->last) use_line(p, out + w * padded, w / together, y + w % together);
        }
    }
}
