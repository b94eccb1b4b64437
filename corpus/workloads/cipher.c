/* sources: */
/* Lookups in tables: a block cipher in the manner of AES, a stream cipher in the manner of RC4, and CRC-32. */
#include "text.h"
enum { ROUNDS_OF_BLOCK = 10, BYTES = 4096 };
struct stream { unsigned char state[256], i, j; };
static unsigned mixed[4][256], keys[4 * ROUNDS_OF_BLOCK], remainders[256];
static union { unsigned words[BYTES / 4]; unsigned char bytes[BYTES]; } text;

__attribute__((noinline)) void encrypt(unsigned *block, const unsigned *key) {
    unsigned a = block[0], b = block[1], c = block[2], d = block[3];
    for (int round = 0; round < ROUNDS_OF_BLOCK; round++, key += 4) {
#define COLUMN(w, x, y, z) (mixed[0][w >> 24] ^ mixed[1][x >> 16 & 255] ^ mixed[2][y >> 8 & 255] ^ mixed[3][z & 255])
        unsigned e = COLUMN(a, b, c, d), f = COLUMN(b, c, d, a), g = COLUMN(c, d, a, b), h = COLUMN(d, a, b, c);
        a = e ^ key[0], b = f ^ key[1], c = g ^ key[2], d = h ^ key[3];
    }
    block[0] = a, block[1] = b, block[2] = c, block[3] = d;
}

__attribute__((noinline)) void scramble(struct stream *stream, unsigned char *bytes, size_t count) {
    unsigned char *state = stream->state, i = stream->i, j = stream->j;
    while (count--) {
        unsigned char first = state[++i], second = state[j += first];
        state[i] = second, state[j] = first;
        *bytes++ ^= state[(unsigned char)(first + second)];
    }
    stream->i = i, stream->j = j;
}

__attribute__((noinline)) unsigned checksum(unsigned sum, const unsigned char *bytes, size_t count) {
    while (count--) sum = remainders[(sum ^ *bytes++) & 255] ^ sum >> 8;
    return sum;
}

int main(void) {
    struct stream stream = {.i = 0};
    unsigned sum = ~0u;
    for (unsigned i = 0; i < 256; i++) {
        unsigned word = next() << 16 ^ next(), remainder = i;
        for (int k = 0; k < 4; k++) mixed[k][i] = word, word = word << 8 | word >> 24;
        for (int bit = 0; bit < 8; bit++) remainder = remainder >> 1 ^ (remainder & 1 ? 0xedb88320 : 0);
        remainders[i] = remainder;
        stream.state[i] = i * 167 + 13;
    }
    for (int i = 0; i < 4 * ROUNDS_OF_BLOCK; i++) keys[i] = next();
    fill((char *)text.bytes, BYTES);
    for (int pass = 0; pass < 8; pass++) {
        for (int i = 0; i < BYTES / 4; i += 4) encrypt(text.words + i, keys);
        scramble(&stream, text.bytes, BYTES);
        sum = checksum(sum, text.bytes, BYTES);
    }
    printf("%x\n", sum);
    return 0;
}
