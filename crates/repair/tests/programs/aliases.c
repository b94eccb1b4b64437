/* The same words, reached by steps, by an index and as bytes. */
#include "rt.h"
#define APART __attribute__((noinline))

int table[6];

APART void fill(int *to, int count) { while (count--) *to++ = 0x01010101 * count; }
APART int pick(int *from, int index) { return from[index]; }
APART void bump(unsigned char *byte, int index) { byte[index]++; }

int main(void) {
    int local[6], sum = 0;
    fill(table, 6);
    fill(local, 6);
    for (int i = 0; i < 6; i++) {
        bump((unsigned char *)table, 3 * i);
        sum = 3 * sum + pick(table, 5 - i) + pick(local, i);
    }
    return sum % 251;
}
