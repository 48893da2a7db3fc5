/* The operations of vector.c in AVX2. Two byte shuffles look up thirty-two 16-bit potentials. */
#include <immintrin.h>

typedef __m256i Vector; /* LANES responses or taps */
typedef __m256i Shorts; /* twice as many, in 16 bits */
typedef __m256i Bins;   /* one byte for each response of a GROUP */
typedef __m256i Total;  /* parts of an energy */

/* Sums of the potentials' low and high bytes. */
typedef struct {
    __m256i low, high;
} Sums;

/* A filter's last bin and its first page of potentials, to be held in registers. */
typedef struct {
    __m256i last, low, high;
} Table;

INLINE Vector load(const int32_t *from) { return _mm256_loadu_si256((const Vector *)from); }
INLINE void store(int32_t *to, Vector v) { _mm256_storeu_si256((Vector *)to, v); }
INLINE Vector plus(Vector a, Vector b) { return _mm256_add_epi32(a, b); }
INLINE Vector minus(Vector a, Vector b) { return _mm256_sub_epi32(a, b); }

/* The compiler would load it again for each use, and it often spans two cache lines. */
INLINE Vector load_once(const int32_t *from) {
    Vector v = load(from);
    __asm__("" : "+x"(v));
    return v;
}

/* A 16-bit product takes half the time of a 32-bit one, and large filters have small taps. */
INLINE Vector times(Vector taps, int factor, int narrow) {
    return narrow ? _mm256_madd_epi16(taps, _mm256_set1_epi32(factor & 0xFFFF))
                  : _mm256_mullo_epi32(taps, _mm256_set1_epi32(factor));
}

INLINE __m256i page(const uint8_t *from) {
    return _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)from));
}

/* The high halves of two vectors of 32-bit lanes, interleaved. */
INLINE __m256i high_halves(Vector a, Vector b) {
    return _mm256_blend_epi16(_mm256_srli_epi32(a, HALF_WORD), b, 0xAA);
}

INLINE Bins linear_bins(const Vector *v) {
    return _mm256_packus_epi16(high_halves(v[0], v[1]), high_halves(v[2], v[3]));
}

INLINE Shorts short_load(const int16_t *from) { return _mm256_loadu_si256((const Shorts *)from); }
INLINE void short_store(int16_t *to, Shorts v) { _mm256_storeu_si256((Shorts *)to, v); }
INLINE Shorts short_plus(Shorts u, Shorts v) { return _mm256_add_epi16(u, v); }

INLINE Shorts short_times(const int16_t *taps, int factor) {
    return _mm256_mullo_epi16(short_load(taps), _mm256_set1_epi16((short)factor));
}

INLINE Bins short_bins(Shorts u, Shorts v) {
    return _mm256_packus_epi16(_mm256_srai_epi16(u, SHORT_BITS), _mm256_srai_epi16(v, SHORT_BITS));
}

INLINE Bins byte_roots(__m256i n) {
    const __m256i nibble = _mm256_set1_epi8(15);
    __m256i upper = _mm256_and_si256(_mm256_srli_epi16(n, 4), nibble);
    __m256i past = _mm256_cmpgt_epi8(_mm256_and_si256(n, nibble),
                                     _mm256_shuffle_epi8(page(ROOT_HOLDS_UNTIL), upper));
    return _mm256_or_si256(
        _mm256_sub_epi8(_mm256_shuffle_epi8(page(FIRST_ROOTS), upper), past),
        _mm256_shuffle_epi8(page(SMALL_ROOTS), _mm256_adds_epu8(n, _mm256_set1_epi8(0x70))));
}

INLINE Bins analyser_bins(const Vector *v) {
    __m256i power[GROUP];
    for (int i = 0; i < GROUP; i++) {
        __m256i both = high_halves(v[i], v[GROUP + i]);
        power[i] = _mm256_srli_epi32(_mm256_madd_epi16(both, both), POWER_BITS);
    }
    return byte_roots(_mm256_packus_epi16(_mm256_packs_epi32(power[0], power[1]),
                                          _mm256_packs_epi32(power[2], power[3])));
}

INLINE Table table_of(const uint8_t *low, const uint8_t *high, int bins) {
    return (Table){_mm256_set1_epi8((char)(bins - 1)), page(low), page(high)};
}

INLINE Sums no_sums(void) { return (Sums){_mm256_setzero_si256(), _mm256_setzero_si256()}; }

INLINE Sums with_potentials(Sums sums, Bins bins, Table table, const Filter *filter, int paged) {
    const __m256i zero = _mm256_setzero_si256();
    __m256i low = zero, high = zero;
    bins = _mm256_min_epu8(bins, table.last);
    if (!paged) low = _mm256_shuffle_epi8(table.low, bins), high = _mm256_shuffle_epi8(table.high, bins);
    for (int p = 0; paged && p < filter->pages; p++) {
        /* Bins of other pages get their top bit set, which shuffles in zero. */
        __m256i at = _mm256_adds_epu8(bins, _mm256_set1_epi8(0x70));
        low = _mm256_or_si256(low, _mm256_shuffle_epi8(page(filter->low + 16 * p), at));
        high = _mm256_or_si256(high, _mm256_shuffle_epi8(page(filter->high + 16 * p), at));
        bins = _mm256_sub_epi8(bins, _mm256_set1_epi8(16));
    }
    return (Sums){_mm256_add_epi64(sums.low, _mm256_sad_epu8(low, zero)),
                  _mm256_add_epi64(sums.high, _mm256_sad_epu8(high, zero))};
}

INLINE Total scaled(Sums sums, int shift) {
    return _mm256_sll_epi64(_mm256_add_epi64(sums.low, _mm256_slli_epi64(sums.high, 8)),
                            _mm_cvtsi32_si128(shift));
}

INLINE int64_t whole(Total v) { return v[0] + v[1] + v[2] + v[3]; }

/* For each mask of lanes, the numbers of those that are clear, first to last, and how many. */
static struct {
    uint8_t order[1 << LANES][LANES], count[1 << LANES];
} clear_lanes;

__attribute__((constructor)) static void list_lanes(void) {
    for (int mask = 0; mask < 1 << LANES; mask++)
        for (int lane = 0; lane < LANES; lane++)
            if (!(mask >> lane & 1)) clear_lanes.order[mask][clear_lanes.count[mask]++] = (uint8_t)lane;
}

/* Stores the lanes of `first` and `taps` in which `last` is in another bin, and counts them. It
 * writes LANES words to each place. */
INLINE ptrdiff_t pack_crossing(Vector first, Vector last, Vector taps, int32_t *values, int32_t *steps) {
    /* The comparison of a lane's high half gives the lane its sign. */
    const unsigned same = (unsigned)_mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpeq_epi16(first, last)));
    const __m256i order = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)clear_lanes.order[same]));
    store(values, _mm256_permutevar8x32_epi32(first, order));
    store(steps, _mm256_permutevar8x32_epi32(taps, order));
    return clear_lanes.count[same];
}

INLINE void add_product(Floats *sum, const Floats *a, const Floats *b) { *sum = _mm256_fmadd_ps(*a, *b, *sum); }

INLINE int any_below(const Floats *first, const Floats *second, float limit) {
    return _mm256_movemask_ps(_mm256_cmp_ps(_mm256_min_ps(*first, *second), _mm256_set1_ps(limit), _CMP_LT_OQ));
}

INLINE void wide_products(const Words *words, uint32_t factor, Words *high, Words *low) {
    const __m256i by = _mm256_set1_epi32((int)factor), even = _mm256_mul_epu32((__m256i)*words, by);
    const __m256i odd = _mm256_mul_epu32(_mm256_srli_epi64((__m256i)*words, 32), by);
    *high = (Words)_mm256_blend_epi32(_mm256_srli_epi64(even, 32), odd, 0xAA);
    *low = (Words)_mm256_blend_epi32(even, _mm256_slli_epi64(odd, 32), 0xAA);
}

INLINE void keep_lesser(Ints *least, const Ints *other) { *least = (Ints)_mm256_min_epi32((__m256i)*least, (__m256i)*other); }

INLINE void transpose(Ints *rows) {
    __m256i twos[LANES], fours[LANES];
#pragma GCC unroll 4
    for (int i = 0; i < LANES; i += 2) {
        twos[i] = _mm256_unpacklo_epi32((__m256i)rows[i], (__m256i)rows[i + 1]);
        twos[i + 1] = _mm256_unpackhi_epi32((__m256i)rows[i], (__m256i)rows[i + 1]);
    }
#pragma GCC unroll 4
    for (int i = 0; i < LANES; i += 2) {
        const int from = i / 4 * 4 + i / 2 % 2;
        fours[i] = _mm256_unpacklo_epi64(twos[from], twos[from + 2]);
        fours[i + 1] = _mm256_unpackhi_epi64(twos[from], twos[from + 2]);
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        rows[i] = (Ints)_mm256_inserti128_si256(fours[i], _mm256_castsi256_si128(fours[i + 4]), 1);
        rows[i + 4] = (Ints)_mm256_permute2x128_si256(fours[i], fours[i + 4], 0x31);
    }
}

/* Replaces numbers below 16 by those entries of a table, which comes as its low and its high bytes. */
INLINE void look_up(Places *numbers, const uint8_t *low, const uint8_t *high) {
    const __m256i at = (__m256i)(*numbers | 0x8000); /* a set top bit shuffles in zero */
    *numbers = (Places)_mm256_shuffle_epi8(page(low), at) | (Places)_mm256_shuffle_epi8(page(high), at) << 8;
}

INLINE void compare(const Places *a, const Places *b, Places *below, Places *equal) {
    *below = (Places)(*a < *b), *equal = (Places)(*a == *b);
}
