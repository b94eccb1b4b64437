/* Jumps whose targets the analysis finds only in part, and frames that leave the repair no room. */
#include <stdarg.h>
#include <stdio.h>

#define APART __attribute__((noinline))

int script[] = {0, 0, 2, 0, 1};
static int calls;

/* One jump stands for three, and the first word of the script shows only one of its targets. */
APART int interpret(int *next) {
    static void *const steps[] = {&&add, &&end, &&twice};
    volatile int sum = 1;
    goto *steps[*next];
add:
    sum += 3;
    goto *steps[*++next];
twice:
    sum *= 2;
    goto *steps[*++next];
end:
    return sum;
}

APART int count(int x) { return calls += x; }
int (*volatile hook)(int) = count;
void *volatile resume;

/* With no frame, a computed goto and a tail call through a pointer look alike. */
APART int both(int x, int y) {
    resume = x & 1 ? &&odd : &&even;
    y *= x;
    goto *resume;
odd:
    return hook(y);
even:
    return y + x;
}

/* The frame cannot be laid out anew, and nearly every register is in use. */
APART int crowded(unsigned char *bytes, int n, ...) {
    va_list rest;
    va_start(rest, n);
#define EACH(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8)
#define DECLARE(i) unsigned v##i = bytes[i];
#define MIX(i) bytes[i] = v##i += bytes[i + 1] ^ seed;
#define ADD(i) +v##i
    EACH(DECLARE)
    while (n--) {
        int seed = va_arg(rest, int);
        EACH(MIX)
    }
    va_end(rest);
    return 0 EACH(ADD);
}

int main(void) {
    static unsigned char bytes[20] = "aliases everywhere";
    printf("%d %d %d\n", interpret(script), both(3, 5), both(4, 5));
    printf("%d\n", crowded(bytes, 9, 1, 2, 3, 4, 5, 6, 7, 8, 9));
    return 0;
}
