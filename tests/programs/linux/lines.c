/* For a debugger. The tests know these lines by their numbers. */
#include "rt.h"

int table[8];

__attribute__((noipa)) int inner(int count, int step) {
    volatile int local = count * step;
#ifdef SEALED
    local += ((volatile char *)table)[count * step & 7];
#endif
    return local + 1;
}

__attribute__((noipa)) int outer(int count) {
    volatile int kept = count + 100;
    int first = inner(count, 3);
    int second = inner(first, 5);
    return first + second + kept;
}

int main(void) { return outer(2) - 145; }
