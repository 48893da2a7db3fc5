/* The operations of vector.c in NEON, whose registers are half as wide. avx2.h describes the types. */
#include <arm_neon.h>

typedef struct {
    int32x4_t a, b;
} Vector;

typedef struct {
    int16x8_t a, b;
} Shorts;

typedef struct {
    uint8x16_t a, b;
} Bins;

typedef int64x2_t Total;

typedef struct {
    uint32x4_t low, high;
} Sums;

typedef struct {
    uint8x16_t last, low, high;
} Table;

INLINE Vector load(const int32_t *from) { return (Vector){vld1q_s32(from), vld1q_s32(from + 4)}; }
INLINE Vector load_once(const int32_t *from) { return load(from); }
INLINE void store(int32_t *to, Vector v) { vst1q_s32(to, v.a), vst1q_s32(to + 4, v.b); }
INLINE Vector plus(Vector u, Vector v) { return (Vector){vaddq_s32(u.a, v.a), vaddq_s32(u.b, v.b)}; }
INLINE Vector minus(Vector u, Vector v) { return (Vector){vsubq_s32(u.a, v.a), vsubq_s32(u.b, v.b)}; }

INLINE Vector times(Vector taps, int factor, int narrow) {
    (void)narrow;
    return (Vector){vmulq_n_s32(taps.a, factor), vmulq_n_s32(taps.b, factor)};
}

INLINE int16x8_t high_halves(Vector v) {
    return vuzp2q_s16(vreinterpretq_s16_s32(v.a), vreinterpretq_s16_s32(v.b));
}

INLINE uint8x16_t sixteen_linear_bins(const Vector *v) {
    return vqmovun_high_s16(vqmovun_s16(high_halves(v[0])), high_halves(v[1]));
}

INLINE Bins linear_bins(const Vector *v) { return (Bins){sixteen_linear_bins(v), sixteen_linear_bins(v + 2)}; }

INLINE Shorts short_load(const int16_t *from) { return (Shorts){vld1q_s16(from), vld1q_s16(from + 8)}; }
INLINE void short_store(int16_t *to, Shorts v) { vst1q_s16(to, v.a), vst1q_s16(to + 8, v.b); }
INLINE Shorts short_plus(Shorts u, Shorts v) { return (Shorts){vaddq_s16(u.a, v.a), vaddq_s16(u.b, v.b)}; }

INLINE Shorts short_times(const int16_t *taps, int factor) {
    const Shorts v = short_load(taps);
    return (Shorts){vmulq_n_s16(v.a, (int16_t)factor), vmulq_n_s16(v.b, (int16_t)factor)};
}

INLINE uint8x16_t sixteen_short_bins(Shorts v) {
    return vqshrun_high_n_s16(vqshrun_n_s16(v.a, SHORT_BITS), v.b, SHORT_BITS);
}

INLINE Bins short_bins(Shorts u, Shorts v) { return (Bins){sixteen_short_bins(u), sixteen_short_bins(v)}; }

/* A look-up beyond a table gives zero, or with `tbx` leaves what was there. */
INLINE uint8x16_t byte_roots(uint8x16_t n) {
    uint8x16_t upper = vshrq_n_u8(n, 4);
    uint8x16_t past = vcgtq_u8(vandq_u8(n, vdupq_n_u8(15)), vqtbl1q_u8(vld1q_u8(ROOT_HOLDS_UNTIL), upper));
    return vqtbx1q_u8(vsubq_u8(vqtbl1q_u8(vld1q_u8(FIRST_ROOTS), upper), past), vld1q_u8(SMALL_ROOTS), n);
}

INLINE uint16x8_t powers(Vector even, Vector odd) {
    const int16x8_t a = high_halves(even), b = high_halves(odd);
    int32x4_t low = vmlal_s16(vmull_s16(vget_low_s16(a), vget_low_s16(a)), vget_low_s16(b), vget_low_s16(b));
    int32x4_t high = vmlal_high_s16(vmull_high_s16(a, a), b, b);
    return vqshrn_high_n_u32(vqshrn_n_u32(vreinterpretq_u32_s32(low), POWER_BITS),
                             vreinterpretq_u32_s32(high), POWER_BITS);
}

INLINE uint8x16_t sixteen_analyser_bins(const Vector *v) {
    return byte_roots(vqmovn_high_u16(vqmovn_u16(powers(v[0], v[GROUP])), powers(v[1], v[GROUP + 1])));
}

INLINE Bins analyser_bins(const Vector *v) {
    return (Bins){sixteen_analyser_bins(v), sixteen_analyser_bins(v + 2)};
}

INLINE Table table_of(const uint8_t *low, const uint8_t *high, int bins) {
    return (Table){vdupq_n_u8((uint8_t)(bins - 1)), vld1q_u8(low), vld1q_u8(high)};
}

INLINE Sums no_sums(void) { return (Sums){vdupq_n_u32(0), vdupq_n_u32(0)}; }

INLINE uint32x4_t with_bytes(uint32x4_t sums, Bins bins, uint8x16_t first, const uint8_t *bytes, int pages) {
    uint8x16_t a = vqtbl1q_u8(first, bins.a), b = vqtbl1q_u8(first, bins.b);
    for (int p = 1; p < pages; p++) {
        const uint8x16_t page = vld1q_u8(bytes + 16 * p), start = vdupq_n_u8((uint8_t)(16 * p));
        a = vqtbx1q_u8(a, page, vsubq_u8(bins.a, start));
        b = vqtbx1q_u8(b, page, vsubq_u8(bins.b, start));
    }
    return vpadalq_u16(sums, vpadalq_u8(vpaddlq_u8(a), b));
}

INLINE Sums with_potentials(Sums sums, Bins bins, Table table, const Filter *filter, int paged) {
    const int pages = paged ? filter->pages : 1;
    bins = (Bins){vminq_u8(bins.a, table.last), vminq_u8(bins.b, table.last)};
    return (Sums){with_bytes(sums.low, bins, table.low, paged ? filter->low : NULL, pages),
                  with_bytes(sums.high, bins, table.high, paged ? filter->high : NULL, pages)};
}

INLINE Total scaled(Sums sums, int shift) {
    const int32x4_t low = vreinterpretq_s32_u32(sums.low), high = vreinterpretq_s32_u32(sums.high);
    return vshlq_s64(vpadalq_s32(vshlq_n_s64(vpaddlq_s32(high), 8), low), vdupq_n_s64(shift));
}

INLINE int64_t whole(Total v) { return vaddvq_s64(v); }

/* For each mask of four lanes, the bytes of those that are set, first to last. */
static uint8_t SET_LANES[16][16];

__attribute__((constructor)) static void list_lanes(void) {
    for (int mask = 0; mask < 16; mask++)
        for (int byte = 0, count = 0; byte < 16; byte++)
            if (mask >> byte / 4 & 1) SET_LANES[mask][count++] = (uint8_t)byte;
}

INLINE ptrdiff_t pack_four(int32x4_t first, int32x4_t last, int32x4_t taps, int32_t *values, int32_t *steps) {
    /* One sum holds both the mask and, above it, the count. */
    const uint32x4_t differ = vtstq_s32(veorq_s32(first, last), vdupq_n_s32(-(1 << LINEAR_BITS)));
    const uint32_t sum = vaddvq_u32(vandq_u32(differ, (uint32x4_t){17, 18, 20, 24}));
    const uint8x16_t order = vld1q_u8(SET_LANES[sum & 15]);
    vst1q_s32(values, vreinterpretq_s32_u8(vqtbl1q_u8(vreinterpretq_u8_s32(first), order)));
    vst1q_s32(steps, vreinterpretq_s32_u8(vqtbl1q_u8(vreinterpretq_u8_s32(taps), order)));
    return sum >> 4;
}

INLINE ptrdiff_t pack_crossing(Vector first, Vector last, Vector taps, int32_t *values, int32_t *steps) {
    const ptrdiff_t count = pack_four(first.a, last.a, taps.a, values, steps);
    return count + pack_four(first.b, last.b, taps.b, values + count, steps + count);
}

typedef union {
    Floats whole;
    float32x4_t halves[2];
} Halves;

INLINE void add_product(Floats *sum, const Floats *a, const Floats *b) {
    Halves s = {*sum}, u = {*a}, v = {*b};
    for (int i = 0; i < 2; i++) s.halves[i] = vfmaq_f32(s.halves[i], u.halves[i], v.halves[i]);
    *sum = s.whole;
}

INLINE int any_below(const Floats *first, const Floats *second, float limit) {
    const Halves u = {*first}, v = {*second};
    return vminvq_f32(vminq_f32(vminq_f32(u.halves[0], u.halves[1]), vminq_f32(v.halves[0], v.halves[1]))) < limit;
}

typedef union {
    Words whole;
    uint32x4_t halves[2];
} WordHalves;

INLINE void wide_products(const Words *words, uint32_t factor, Words *high, Words *low) {
    WordHalves given = {*words}, above, below;
    for (int i = 0; i < 2; i++) {
        const uint32x4_t first = vreinterpretq_u32_u64(vmull_n_u32(vget_low_u32(given.halves[i]), factor));
        const uint32x4_t second = vreinterpretq_u32_u64(vmull_high_n_u32(given.halves[i], factor));
        below.halves[i] = vuzp1q_u32(first, second), above.halves[i] = vuzp2q_u32(first, second);
    }
    *high = above.whole, *low = below.whole;
}

/* Neither is negative. */
INLINE void keep_lesser(Ints *least, const Ints *other) {
    WordHalves a = {(Words)*least}, b = {(Words)*other};
    for (int i = 0; i < 2; i++) a.halves[i] = vminq_u32(a.halves[i], b.halves[i]);
    *least = (Ints)a.whole;
}

/* A load that deals words out to four registers gives the columns k and k + 4 of two rows, alternating. */
INLINE void transpose(Ints *rows) {
    uint32x4x4_t twos[4];
    for (int i = 0; i < 4; i++) twos[i] = vld4q_u32((const uint32_t *)(rows + 2 * i));
    for (int k = 0; k < 4; k++) {
        WordHalves first, second;
        for (int i = 0; i < 2; i++) {
            first.halves[i] = vuzp1q_u32(twos[2 * i].val[k], twos[2 * i + 1].val[k]);
            second.halves[i] = vuzp2q_u32(twos[2 * i].val[k], twos[2 * i + 1].val[k]);
        }
        rows[k] = (Ints)first.whole, rows[k + 4] = (Ints)second.whole;
    }
}

typedef union {
    Places whole;
    uint16x8_t halves[2];
} PlaceHalves;

INLINE void look_up(Places *numbers, const uint8_t *low, const uint8_t *high) {
    const uint8x16x2_t table = {{vld1q_u8(low), vld1q_u8(high)}};
    PlaceHalves at = {*numbers * 0x101 + 0x1000};
    for (int i = 0; i < 2; i++) at.halves[i] = vreinterpretq_u16_u8(vqtbl2q_u8(table, vreinterpretq_u8_u16(at.halves[i])));
    *numbers = at.whole;
}

INLINE void compare(const Places *a, const Places *b, Places *below, Places *equal) {
    PlaceHalves u = {*a}, v = {*b}, less, same;
    for (int i = 0; i < 2; i++) less.halves[i] = vcltq_u16(u.halves[i], v.halves[i]), same.halves[i] = vceqq_u16(u.halves[i], v.halves[i]);
    *below = less.whole, *equal = same.whole;
}
