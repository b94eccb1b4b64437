/* sources: */
/* Decoders: Base64 to bytes, a prefix code read bit by bit, and adaptive differences to 16-bit sound. */
#include "text.h"
enum { BYTES = 6144, LONGEST = 8 };
struct reader { const unsigned char *next, *end; unsigned bits; int count; };
struct code { unsigned short counts[LONGEST + 1]; unsigned char symbols[16]; };
struct voice { short level; unsigned char index; };
static const char alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
static signed char values[128];
static char armoured[BYTES / 3 * 4 + 1];
static unsigned char packed[BYTES], nibbles[4 * BYTES];
static short sound[4 * BYTES], steps[64];

__attribute__((noinline)) size_t unarmour(unsigned char *to, const char *from) {
    unsigned char *start = to;
    for (unsigned bits = 0, count = 0; *from; from++) {
        bits = bits << 6 | values[*from & 127];
        if ((count += 6) >= 8) *to++ = bits >> (count -= 8);
    }
    return to - start;
}

static int bit(struct reader *reader) {
    if (!reader->count) reader->bits = *reader->next++, reader->count = 8;
    return reader->bits >> --reader->count & 1;
}

__attribute__((noinline)) int symbol(struct reader *reader, const struct code *code) {
    for (int length = 1, word = 0, first = 0, index = 0; length <= LONGEST; length++) {
        int count = code->counts[length];
        if ((word |= bit(reader)) < first + count) return code->symbols[index + word - first];
        index += count, first = (first + count) << 1, word <<= 1;
    }
    return 0;
}

__attribute__((noinline)) void play(struct voice *voice, short *to, const unsigned char *from, size_t count) {
    static const signed char changes[8] = {-2, -1, -1, 0, 1, 2, 4, 6};
    int level = voice->level, index = voice->index;
    while (count--) {
        int nibble = *from++, difference = steps[index] * (2 * (nibble & 7) + 1) >> 3;
        level += nibble & 8 ? -difference : difference;
        *to++ = level = level > 32767 ? 32767 : level < -32768 ? -32768 : level;
        index += changes[nibble & 7];
        index = index < 0 ? 0 : index > 63 ? 63 : index;
    }
    voice->level = level, voice->index = index;
}

int main(void) {
    static const struct code code = {{0, 0, 2, 2, 2, 2, 2, 2, 4}, {0, 8, 1, 9, 4, 12, 5, 13, 2, 10, 3, 11, 6, 14, 7, 15}};
    struct voice voice = {0, 0};
    unsigned sum = 0;
    for (int i = 0; i < 64; i++) values[(int)alphabet[i]] = i, steps[i] = i ? steps[i - 1] * 9 / 8 + 1 : 7;
    for (size_t i = 0; i < sizeof armoured - 1; i++) armoured[i] = alphabet[next() % 64];
    for (int pass = 0; pass < 2; pass++) {
        struct reader reader = {packed, packed + unarmour(packed, armoured), 0, 0};
        size_t count = 0;
        while (reader.next < reader.end - 1) nibbles[count++] = symbol(&reader, &code);
        play(&voice, sound, nibbles, count);
        for (size_t i = 0; i < count; i += 7) sum = sum * 31 + sound[i];
    }
    printf("%x\n", sum);
    return 0;
}
