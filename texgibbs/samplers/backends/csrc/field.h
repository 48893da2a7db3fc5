/* A Gibbs field in integers, as native.py lays it out. Nothing here knows Python or torch. */
#ifndef TEXGIBBS_FIELD_H
#define TEXGIBBS_FIELD_H

#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define TEXGIBBS_AVX2 1
#endif

enum {
    LANES = 8,         /* taps in a run */
    GROUP = 4,         /* runs that fill one vector of byte-sized bins */
    MOST_LEVELS = 256,
    LINEAR_BITS = 16,  /* these three mirror models/fixed_point.py */
    ANALYSER_BITS = 22,
    HALF_WORD = 16,
};

/* One row of the `filters` buffer. Its footprint is a height × width box at (top, left) from the
 * pixel, covered by `runs` runs for each part. A spectrum analyser has two parts. */
typedef struct {
    int32_t plane, parts, bins, top, left, height, width, runs;
} Layout;

/* A filter with its potentials, which are unit · (table[bin] << shift). */
typedef struct {
    Layout layout;
    ptrdiff_t first_run;
    const int32_t *taps, *table;
    int shift;
    int pages;                   /* sixteens of bins, or 0 if byte shuffles cannot hold the table */
    uint8_t low[256], high[256]; /* the table's two bytes */
} Filter;

typedef struct {
    ptrdiff_t chains, height, width, planes, stride, margin, run_count;
    int levels, filter_count, avx2;
    uint8_t *images;     /* (chains, height, width) */
    const uint8_t *free; /* the same shape; 0 at fixed pixels */
    int32_t *responses;  /* (chains, planes, height, stride); column 0 is at `margin` */
    const Filter *filters;
    const int32_t *runs; /* (run_count, 2): where each run starts in its box */
    const int32_t *taps; /* (run_count, LANES) */
    double unit;
    const float *uniforms; /* shaped like images; without them nothing is drawn */
    double *energies;      /* (chains, height, width, levels), or NULL */
} Field;

/* The changes of one pixel's level to be weighed: first, first + step, ... */
typedef struct {
    int first, step, count;
} Changes;

/* For the pixel in column x, run r covers the responses at starts[r] + x. Energies are in units,
 * and correct up to a constant. */
typedef struct {
    void (*weigh)(const Field *, int32_t *const *starts, ptrdiff_t x, Changes, int64_t *energies);
    void (*update)(const Field *, int32_t *const *starts, ptrdiff_t x, int change);
} Arithmetic;

extern const Arithmetic portable_arithmetic, avx2_arithmetic;

/* Adds one filter's share to `energies`. */
void weigh_filter(const Filter *, int32_t *const *starts, ptrdiff_t x, Changes, int64_t *energies);

/* Visits `rows` of every chain, with the result of doing so in order. Returns 0 if out of memory. */
int walk_rows(const Field *, const int32_t *rows, ptrdiff_t count, int threads);

#endif
