/* Philox4x32-7 (Salmon and others 2011), for LANES counters at once. It is written over `wide_products`. */

enum { PHILOX_ROUNDS = 7 }; /* the fewest that pass BigCrush */

/* Replaces each of the four-word counters by its random words. */
ALWAYS_INLINE TARGET void philox(Words words[4], uint64_t key) {
    uint32_t first_key = (uint32_t)key, second_key = (uint32_t)(key >> 32);
#pragma GCC unroll 8
    for (int round = 0; round < PHILOX_ROUNDS; round++, first_key += 0x9E3779B9, second_key += 0xBB67AE85) {
        Words high[2], low[2];
        wide_products(words, 0xD2511F53, high, low);
        wide_products(words + 2, 0xCD9E8D57, high + 1, low + 1);
        words[0] = high[1] ^ words[1] ^ first_key, words[1] = low[1];
        words[2] = high[0] ^ words[3] ^ second_key, words[3] = low[0];
    }
}
