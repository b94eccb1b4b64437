/* One of each thing that a repair must keep working. */
#include "rt.h"
#define APART __attribute__((noinline))

struct __attribute__((packed)) record { char tag; int value; short count; };
struct pair { int numbers[7]; };
struct node { struct node *next; unsigned char byte; short half; };

static struct record records[3] = {{1, -2, 3}, {4, 0x12345678, -6}};
static signed char bytes[11] = {1, -2, 3, -4, 5, -6, 7, -8, 9, -10, 11};
double scale = 1.5;
int counter;

APART static int add(int a, int b) { return a + b; }
APART static int times(int a, int b) { return a * b; }
int (*operations[])(int, int) = {add, times};

APART int many(int a, int b, int c, int d, int e, int f, int g, int h, char i, short j, long long k) {
    return a + b + c + d + e + f + g + h + i + j + (int)(k >> 8);
}

APART int total(int count, ...) {
    va_list arguments;
    va_start(arguments, count);
    int sum = 0;
    while (count--) sum = sum * 3 + va_arg(arguments, int);
    va_end(arguments);
    return sum;
}

APART int by_value(int index, struct pair pair) { return pair.numbers[index]; }

APART int choose(int key, int x) {
    switch (key) {
    case 0: return x + 1;
    case 1: return x * 7;
    case 2: counter++;
    case 3: return x - counter;
    case 4: return x << 3;
    case 5: return -x;
    case 6: return x ^ 0x55;
    default: return 0;
    }
}

APART int dynamic(int count) {
    short squares[count];
    for (int i = 0; i < count; i++) squares[i] = i * i;
    return total(3, squares[count - 1], squares[count / 2], squares[1]);
}

APART int large(int seed) {
    unsigned char block[40000];
    for (int i = 0; i < 40000; i += 997) block[i] = seed + i;
    return block[997 * seed] + many(1, 2, 3, 4, 5, 6, 7, 8, block[0], -9, 1 << 20);
}

APART int walk(struct node *node) {
    int sum = 0;
    for (; node; node = node->next) sum += node->byte++ + (node->half -= 300);
    return sum;
}

APART int bump(struct record *record) { return (record->value += record->tag) + record->count--; }
APART void stretch(double *x) { *x *= scale; }

/* Where the hardware allows it, a program may get away with this. */
APART int misaligned(int *word, short *half) {
    *word += *half;
    *half = *word >> 4;
    return *word + *half;
}

int main(void) {
    struct pair pair = {{1, 2, 3, 4, 5, 6, 7}};
    struct node *list = 0;
    double x = 6;
    for (int i = 0; i < 8; i++) {
        struct node *node = malloc(sizeof *node);
        *node = (struct node){list, 250 + i, i};
        list = node;
        counter += operations[i & 1](i, bytes[i]) + choose(i, counter) + by_value(i % 7, pair);
    }
    stretch(&x);
    printf("%d %d %d %d\n", counter, walk(list), walk(list), (int)x);
    printf("%d %d %d\n", dynamic(9), large(5), total(10, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10));
    printf("%x %x %x\n", bump(records), bump(records + 1), records[1].value);
#ifndef __mips__
    for (int i = 0; i < 4; i++) printf("%x\n", misaligned((int *)(bytes + i), (short *)(bytes + 5 + i)));
#endif
    return 42;
}
