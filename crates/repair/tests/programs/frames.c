/* Nothing but frames: recursion, arguments on the stack, and a frame on one path only. */
#include "rt.h"

__attribute__((noinline)) int last(int a, int b, int c, int d, int e, int f, int g, int h, int i, int j) {
    return a + b + c + d + e + f + g + h + i * j;
}

__attribute__((noinline)) int fibonacci(int n) {
    return n < 2 ? n : fibonacci(n - 1) ^ last(n, 0, 0, 0, 0, 0, 0, 0, fibonacci(n - 2), n);
}

int main(void) { return fibonacci(12) & 127; }
