/* Gibbs fields in integers, as native.py and pairs.py lay them out. Nothing here knows Python. */
#ifndef TEXGIBBS_FIELD_H
#define TEXGIBBS_FIELD_H

#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define VECTORS "avx2"
#define VECTOR_CODE __attribute__((target("avx2,fma")))
#define HAS_VECTORS (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#elif defined(__aarch64__) && defined(__ARM_NEON) && !defined(__ARM_BIG_ENDIAN)
#define VECTORS "neon"
#define VECTOR_CODE
#define HAS_VECTORS 1
#else
#define HAS_VECTORS 0
#endif

enum {
    LANES = 8,        /* taps in a run */
    GROUP = 4,        /* runs that fill one vector of byte-sized bins */
    MAX_LEVELS = 256,
    MAX_PHASES = 8,
    MAX_AHEAD = 8,   /* pixels that are evaluated together */
    SHORT_GROUP = GROUP * LANES, /* the taps of a short filter are padded to whole multiples of this */
    MAX_SHORT_TAPS = 4 * SHORT_GROUP,
    LINEAR_BITS = 16, /* these four mirror models/fixed_point.py */
    SHORT_BITS = 7,
    ANALYSER_BITS = 22,
    HALF_WORD = 16,
};

static inline ptrdiff_t wrap_forward(ptrdiff_t i, ptrdiff_t n) { return i >= n ? i - n : i; }
static inline ptrdiff_t wrap(ptrdiff_t i, ptrdiff_t n) { return i < 0 ? i + n : wrap_forward(i, n); }

/* An observation of (z, y, x) sites by cells. Without one, `channels` and `reach` are 0. */
typedef struct {
    ptrdiff_t channels, cells[3];
    ptrdiff_t starts[3], most; /* where each axis begins in `spans` and `taps`, and the width of those */
    ptrdiff_t reach;           /* rows this far apart share no cell */
    const float *greys;        /* (levels, channels) */
    float *residuals;          /* (chains, channels, cells) */
    const float *weights;      /* (cells): 0 where nothing was seen */
    const int32_t *spans;      /* for each place on an axis, its first cell and how many it has */
    const float *taps;         /* and its share in each of them */
} Observed;

/* The chains, and what one call is to do with them. */
typedef struct {
    ptrdiff_t chains, height, width, row_count;
    int levels, threads;
    int vectors;           /* whether to use AVX2 or NEON */
    double unit;           /* of the integer energies */
    uint8_t *images;       /* (chains, height, width) */
    const uint8_t *free;   /* the same shape; 0 at fixed pixels */
    const int32_t *rows;   /* the rows to visit, in order */
    const float *uniforms; /* shaped like images; without them nothing is drawn */
    const int16_t *jumps;  /* shaped like images: Metropolis's proposals; NULL for Gibbs draws */
    double *energies;      /* (chains, height, width, levels), or NULL */
    const float *field;    /* the same shape: each site's own energies, or NULL */
    Observed observed;
} Lattice;

typedef struct {
    const void *field;
    void (*visit)(const void *field, void *scratch, ptrdiff_t chain, ptrdiff_t y);
    ptrdiff_t reach; /* rows less than this apart may interact */
    size_t scratch_bytes;
} Visitor;

/* This and the walks return 0 if out of memory. This one has the result of visiting the rows in order. */
int visit_rows(const Lattice *, const Visitor *);

typedef struct {
    Lattice lattice;
    ptrdiff_t count;
    const int32_t *offsets; /* (count, 2): down and right to each neighbour, on the torus */
    const int32_t *tables;  /* (count, the neighbour's level, levels padded to whole LANES) */
} Pairs;

int walk_pairs(const Pairs *);

/* Rows less than this apart hold a pair. */
ptrdiff_t pair_reach(const Pairs *);

enum {
    MAX_MEMBERS = 8,     /* neighbours in a group */
    PLACES_A_VECTOR = 4, /* a place in the tables counts 8 bytes, which an address can scale by */
    MAX_CLASS_NEIGHBOURS = 256, /* so that 16 bits hold every place */
};

typedef struct {
    int count;
    int32_t neighbours[MAX_MEMBERS], down[MAX_MEMBERS], right[MAX_MEMBERS];
    uint16_t start, strides[MAX_MEMBERS]; /* a row's place is start + Σ stride · level */
} Group;

/* Pairs of at most 2 · LANES levels, whose rows are swept one colour class at a time. Any field has a
 * least of 0 at each site. */
typedef struct {
    Pairs pairs;
    const int32_t *columns;    /* class by class; each repeats its last one to fill whole LANES */
    const int32_t *class_ends; /* in `columns` */
    const int32_t *numbers;    /* of the chains, for their random numbers */
    ptrdiff_t class_count;
    /* `sweep_classes` sets the rest. */
    Group *groups;
    int32_t *tables;
    uint16_t *padded; /* (chains, height, pitch) levels, with a `margin` of wrapped ones on both sides */
    ptrdiff_t pitch, margin;
    int group_count, first_in_row, products, all_free;
    uint64_t key;
    /* For two levels and a small table: each column's class from 1; each row's chance of level 1, in
     * units of 2⁻³²; and the low and the high byte of its upper half. Otherwise `class_of` is NULL. */
    uint16_t *class_of;
    uint64_t chances[2 * LANES];
    uint8_t chance_bytes[2][2 * LANES];
} Classes;

/* One sweep for each of the keys. A site's random number depends on that and its place alone. */
int sweep_classes(const Classes *, const int64_t *keys, ptrdiff_t sweeps);

static inline void wrap_row(uint16_t *row, ptrdiff_t width, ptrdiff_t margin) {
    for (ptrdiff_t x = 0; x < margin; x++) row[width + x] = row[x], row[-1 - x] = row[width - 1 - x];
}

/* For each of the `count` offsets, adds the pairs to (chains, count, the neighbour's level, the
 * pixel's level) counts. */
int count_pairs(const Pairs *, int64_t *counts);

/* The lattice's height is a volume's depth, and its width a whole slice. A picture has one plane,
 * and slices of one line. */
typedef struct {
    Lattice lattice;
    ptrdiff_t columns, tables, bins;
    int cubes;               /* whether a table is one phase's 2×2×2 patterns, or one plane's 2×2 */
    const float *potentials; /* (tables, bins) */
    int64_t *counts;         /* (chains, tables, bins). A sweep adds its changes; with neither uniforms nor
                                energies, all patterns are added */
} Patterns;

int walk_patterns(const Patterns *);

enum {
    BLOCK = 2 * LANES, /* bins that are searched together, and the unit to which matrices are padded */
    TOGETHER = 6,      /* windows that are multiplied together */
    BOXED = 8,         /* components along which a block's bins are bounded */
};

/* Tori whose windows are to be transported, as native_transport.py lays them out. */
typedef struct {
    ptrdiff_t count, channels, height, width;
    float *images; /* they change in place */
    ptrdiff_t window[2], stride;
    ptrdiff_t corner[2], row_count, column_count; /* where a torus is unrolled from, and how far */
    const float *row_shares, *column_shares;  /* one over the sum of the tapers */
    const uint8_t *touched;                   /* for each window, whether it moves; or NULL */
    ptrdiff_t components, searched, blocks, ranks;
    const float *axes, *bias;                 /* (components / BLOCK, pixels, BLOCK), (components) */
    const float *parts, *mean;                /* (pixels / BLOCK, components, BLOCK), (pixels), padded */
    const float *weights, *search;            /* (searched), (blocks, searched, BLOCK) */
    const float *boxes;                       /* (blocks / LANES, BOXED, middle and half side, LANES) */
    const float *costs, *least_costs;         /* (blocks, BLOCK), (blocks) */
    const float *centres, *directions, *reaches; /* for each bin: (components), (ranks, components), (ranks) */
    float gain, keep;
    int64_t *counts; /* for each bin; they are added to */
} Transport;

static inline ptrdiff_t whole_blocks(ptrdiff_t n) { return (n + BLOCK - 1) / BLOCK * BLOCK; }
static inline ptrdiff_t transport_pitch(const Transport *t) { return t->column_count + TOGETHER * t->stride + LANES; }
static inline ptrdiff_t transport_floats(const Transport *t) {
    return 2 * t->channels * t->row_count * transport_pitch(t) + (TOGETHER + 1) * t->components +
           TOGETHER * whole_blocks(t->channels * t->window[0] * t->window[1]) + 2 * t->blocks + t->ranks + 1;
}

enum { STRIP = 6, RANK_BINS = 1024 }; /* rows that are filtered from one copy; bins of a 16-bit response */
enum { RESPOND, PULL, REMEMBER };

/* One pass over some rows of at most TOGETHER filters, as native_projection.py lays it out. RESPOND adds the
 * responses to the multipliers, and counts them. PULL filters back what they should be. REMEMBER turns them
 * into multipliers again. */
typedef struct {
    int pass;
    ptrdiff_t inputs, outputs, height, width, first, last, window[2], anchor[2];
    float *planes;         /* (channels, height, width): RESPOND reads them, and PULL adds to them */
    int16_t *shifted;      /* (filters, height, width) */
    const float *weights;  /* (inputs, rows, columns, TOGETHER) */
    const float *middles;  /* for each filter, the response that 0 stands for */
    int32_t *counts;       /* (filters, RANK_BINS) */
    const float *tables;   /* the same shape: the quantile that each bin should have */
    float memory;
} Projection;

static inline ptrdiff_t projection_floats(const Projection *p) {
    return (p->inputs * (STRIP + p->window[0]) + TOGETHER) * (whole_blocks(p->width) + whole_blocks(p->window[1]));
}

/* One row of the `filters` buffer. Its footprint is a height × width box at (top, left) from the
 * pixel, covered by `runs` runs for each part. A spectrum analyser has two parts. `fits_short`
 * says that 16 bits hold every response exactly, with SHORT_BITS of them below the bin. */
typedef struct {
    int32_t plane, parts, bins, top, left, height, width, runs, fits_short;
} Layout;

/* A filter with its potentials, which are unit · (table[bin] << shift). */
typedef struct {
    Layout layout;
    ptrdiff_t first_run;
    const int32_t *taps, *table;
    int shift, narrow_taps;      /* narrow taps fit 16 bits */
    int scan_from;               /* the least number of changes at which a scan saves time */
    int pages;                   /* sixteens of bins, or 0 if byte shuffles cannot hold the table */
    /* While a row is visited, a short filter's responses lie in a stripe of 16-bit numbers, column
     * after column, so that a window has no gaps. The start of its first run points there. */
    int short_groups; /* 0 for other filters */
    int16_t short_taps[MAX_SHORT_TAPS];
    uint8_t low[256], high[256]; /* a term's two bytes of the table */
} Filter;

/* SHORT_GROUP taps of a short filter's term, from its `first`. The last potential fills the table. */
typedef struct {
    _Alignas(32) int16_t taps[SHORT_GROUP];
    uint8_t low[16], high[16];
    int run, height, first, shift;
} Piece;

typedef struct {
    Lattice lattice;
    ptrdiff_t planes, stride, margin, run_count, most_bins;
    int filter_count;
    int32_t *responses; /* (chains, planes, height, stride); column 0 is at `margin` */
    const Filter *filters;
    /* The filters in order of their shifts, with tables of 16 bits: one whose table is wider comes
     * twice, with each half of it. Short ones are cut into pieces. `walk_filters` sets these. */
    Filter *terms;
    Piece *pieces;
    int term_count, piece_count;
    const int32_t *runs; /* (run_count, 2): where each run starts in its box */
    const int32_t *taps; /* (run_count, LANES) */
    /* (chains, filters, most_bins): counts less their targets, in units of 1 / COUNT. If given,
     * the energy is the sum of their magnitudes, and the tables are not read. */
    int64_t *surplus;
} Field;

enum { COUNT = 1 << 16 };

/* Completes a filter whose layout and shift are set, and whose runs begin at `first_run`. */
void prepare_filter(Filter *, const Field *, ptrdiff_t first_run, const int32_t *table);

int walk_filters(const Field *);

/* Adds the responses of the lattice's rows to (chains, block_count, filters, most_bins) counts.
 * `blocks` is (height, width). */
void count_bins(const Field *, const int32_t *blocks, ptrdiff_t block_count, int64_t *counts);

/* The changes of one pixel's level to be evaluated: first, first + step, ... One of them is 0. */
typedef struct {
    int first, step, count;
} Changes;

/* For the pixel in column x, run r covers the responses at starts[r] + x. Energies are in units,
 * and correct up to a constant. `packed` is scratch, aligned to a run, for `packed_words`. */
typedef struct {
    void (*level_energies)(const Field *, int32_t *const *starts, ptrdiff_t x, Changes, int32_t *packed,
                           int64_t *energies);
    void (*update)(const Field *, int32_t *const *starts, ptrdiff_t x, int change);
    /* The energy that flipping each of `count` binary pixels from x onward would add, were it the
     * only one to flip. For linear filters of one page; NULL where it would gain nothing. */
    void (*flip_energies)(const Field *, int32_t *const *starts, ptrdiff_t x, const uint8_t *levels,
                        int count, int64_t *rises);
    void (*transport)(const Transport *, float *scratch, ptrdiff_t *offsets);
    void (*project)(const Projection *, float *scratch, ptrdiff_t *offsets);
    void (*visit_classes)(const void *classes, void *scratch, ptrdiff_t chain, ptrdiff_t y);
} Arithmetic;

/* Each term's responses and taps, each with a GROUP of padding; and a count for each term. */
static inline ptrdiff_t packed_half(const Field *field) {
    return (2 * field->run_count + GROUP * field->term_count) * LANES;
}
static inline ptrdiff_t packed_words(const Field *field) { return 2 * packed_half(field) + field->term_count; }

static inline int16_t *short_window(const Filter *filter, int32_t *const *starts, ptrdiff_t x) {
    return (int16_t *)starts[filter->first_run] + x * filter->layout.height;
}

extern const Arithmetic portable_arithmetic, vector_arithmetic;

/* Adds one filter's share to `energies`. */
void add_filter_energies(const Filter *, int32_t *const *starts, ptrdiff_t x, Changes, int64_t *energies);

/* Writes the (changes, filters, most_bins) surplus that each change would leave, and its energy. */
void error_energies(const Field *, int32_t *const *starts, ptrdiff_t x, Changes,
                  const int64_t *surplus, int64_t *outcomes, int64_t *energies);

#endif
