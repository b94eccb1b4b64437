/* One global, which the linker's two halves of its address reach in two ways. */
#include "rt.h"

int counts[2];

__attribute__((noinline)) void first(void) { counts[1] = 7; }

__attribute__((noinline)) int second(void) {
    int *base = counts;
    return *(volatile int *)base + *(volatile int *)(base + 1);
}

int main(void) {
    first();
    return second();
}
