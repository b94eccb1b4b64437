/* sources: */
/* Loops over arrays of numbers: a matrix product, a filter over 16-bit samples, and a blur of a picture. */
#include "text.h"
enum { SIDE = 40, TAPS = 24, SAMPLES = 2048, WIDTH = 96, HEIGHT = 64 };
static int left[SIDE][SIDE], right[SIDE][SIDE], product[SIDE][SIDE];
static short taps[TAPS], samples[SAMPLES], filtered[SAMPLES];
static unsigned char picture[HEIGHT][WIDTH], blurred[HEIGHT][WIDTH];

__attribute__((noinline)) void multiply(int to[SIDE][SIDE], int a[SIDE][SIDE], int b[SIDE][SIDE]) {
    for (int row = 0; row < SIDE; row++)
        for (int column = 0; column < SIDE; column++) {
            int sum = 0;
            for (int k = 0; k < SIDE; k++) sum += a[row][k] * b[k][column];
            to[row][column] = sum % 1009;
        }
}

__attribute__((noinline)) void filter(short *to, const short *from, int count, const short *weights, int length) {
    for (int i = length; i < count; i++) {
        int sum = 0;
        for (int k = 0; k < length; k++) sum += weights[k] * from[i - k];
        to[i] = sum >> 12;
    }
}

__attribute__((noinline)) void blur(unsigned char to[HEIGHT][WIDTH], unsigned char from[HEIGHT][WIDTH]) {
    for (int y = 1; y < HEIGHT - 1; y++)
        for (int x = 1; x < WIDTH - 1; x++)
            to[y][x] = (4 * from[y][x] + from[y - 1][x] + from[y + 1][x] + from[y][x - 1] + from[y][x + 1]) / 8;
}

int main(void) {
    unsigned sum = 0;
    for (int i = 0; i < SIDE; i++)
        for (int k = 0; k < SIDE; k++) left[i][k] = next() % 200, right[i][k] = next() % 200;
    for (int i = 0; i < TAPS; i++) taps[i] = next() % 512 - 256;
    for (int i = 0; i < SAMPLES; i++) samples[i] = next();
    for (int y = 0; y < HEIGHT; y++)
        for (int x = 0; x < WIDTH; x++) picture[y][x] = next();
    for (int round = 0; round < 2; round++) {
        multiply(product, left, right);
        multiply(left, product, right);
        filter(filtered, samples, SAMPLES, taps, TAPS);
        blur(blurred, picture);
        blur(picture, blurred);
    }
    for (int i = 0; i < SIDE; i++) sum = sum * 31 + left[i][SIDE - 1 - i] + filtered[50 * i] + picture[i][2 * i];
    printf("%x\n", sum);
    return 0;
}
