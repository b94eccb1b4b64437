/* A jump table, and nothing else to mend but frames. */
#include "rt.h"

__attribute__((noipa)) int twice(int n) { return 2 * n; }

__attribute__((noipa)) int choose(unsigned kind, int n) {
    switch (kind) {
    case 0: return twice(n) + 1;
    case 1: return twice(n + 3) * 3;
    case 2: return n - 9;
    case 3: return twice(n) ^ n;
    case 4: return twice(7) - n;
    case 5: return n << 2;
    case 7: return twice(twice(n)) + 5;
    default: return n;
    }
}

int main(void) {
    int sum = 1;
    for (unsigned kind = 0; kind < 10; kind++) sum = choose(kind, sum) & 0xfff;
    return sum & 63;
}
