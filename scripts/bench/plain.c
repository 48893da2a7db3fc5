/* Gibbs sweeps as one would first write them: the yardstick for scripts/benchmark. */
#include <math.h>
#include <stdint.h>

enum { BINS = 16 };

static int pick(const float *energies, int levels, float uniform) {
    float least = energies[0], sums[256], total = 0;
    for (int g = 1; g < levels; g++) least = fminf(least, energies[g]);
    for (int g = 0; g < levels; g++) sums[g] = total += expf(least - energies[g]);
    int g = 0;
    while (g < levels - 1 && sums[g] <= uniform * total) g++;
    return g;
}

static int wrapped(int i, int side) { return i < 0 ? i + side : i >= side ? i - side : i; }

/* Responses are cached, in units of bins. `shapes` holds each kernel's height and width. */
void sweep_filters(int side, int levels, int filters, uint8_t *image, float *responses,
                   const int32_t *shapes, const float *kernels, const float *potentials,
                   const float *uniforms) {
    for (int site = 0; site < side * side; site++) {
        float energies[256];
        for (int g = 0; g < levels; g++) energies[g] = 0;
        int old = image[site], level = old;
        for (int updating = 0; updating < 2 && (!updating || level != old); updating++) {
            const float *tap = kernels;
            for (int k = 0; k < filters; k++) {
                const int height = shapes[2 * k], width = shapes[2 * k + 1];
                for (int i = 0; i < height; i++) {
                    float *row = responses + (k * side + wrapped(site / side + height / 2 - i, side)) * side;
                    for (int j = 0, x = site % side + width / 2; j < width; j++, tap++) {
                        float *response = row + wrapped(x - j, side);
                        if (updating) *response += (float)(level - old) * *tap;
                        else
                            for (int g = 0; g < levels; g++) {
                                int bin = (int)(*response + (float)(g - old) * *tap);
                                energies[g] += potentials[k * BINS + (bin < 0 ? 0 : bin >= BINS ? BINS - 1 : bin)];
                            }
                    }
                }
            }
            if (!updating) level = pick(energies, levels, uniforms[site]);
        }
        image[site] = (uint8_t)level;
    }
}

/* `potentials` is (families, 2 · levels − 1), indexed by difference. */
void sweep_pairs(int side, int levels, int families, uint8_t *image, const int32_t *offsets,
                 const float *potentials, const float *uniforms) {
    for (int y = 0; y < side; y++)
        for (int x = 0; x < side; x++) {
            float energies[256];
            for (int g = 0; g < levels; g++) energies[g] = 0;
            for (int a = 0; a < families; a++) {
                const int dy = offsets[2 * a], dx = offsets[2 * a + 1];
                const int ahead = image[wrapped(y + dy, side) * side + wrapped(x + dx, side)];
                const int behind = image[wrapped(y - dy, side) * side + wrapped(x - dx, side)];
                const float *table = potentials + a * (2 * levels - 1) + levels - 1;
                for (int g = 0; g < levels; g++) energies[g] += table[ahead - g] + table[g - behind];
            }
            image[y * side + x] = (uint8_t)pick(energies, levels, uniforms[y * side + x]);
        }
}

/* The processor's peak: 96 multiply-adds a turn, in twelve vectors that wait for no other. */
float multiply_adds(long turns, float factor) {
    typedef float Eight __attribute__((vector_size(32)));
    Eight sums[12], total = {0};
    for (int i = 0; i < 12; i++) sums[i] = total + (float)i;
    for (long turn = 0; turn < turns; turn++)
#pragma GCC unroll 12
        for (int i = 0; i < 12; i++) sums[i] = sums[i] * factor + factor;
    for (int i = 0; i < 12; i++) total += sums[i];
    return total[0] + total[1] + total[2] + total[3] + total[4] + total[5] + total[6] + total[7];
}

/* The same for vector instructions on 16-bit integers: 24 a turn. */
int vector_instructions(long turns, short term) {
    typedef unsigned short Sixteen __attribute__((vector_size(32)));
    Sixteen sums[12], total = {0};
    for (int i = 0; i < 12; i++) sums[i] = total + (unsigned short)(i * term);
    for (long turn = 0; turn < turns; turn++)
#pragma GCC unroll 12
        for (int i = 0; i < 12; i++) sums[i] = (sums[i] + (unsigned short)term) ^ 0x1234;
    for (int i = 0; i < 12; i++) total += sums[i];
    return total[0];
}
