/* Reaches other.c and its own data in every way that needs a relocation. Returns 42, or the number of a check. */
extern int counter, big[0x6000], *pointer;
extern const char greeting[];
extern __thread int theirs;
int twice(int), their_common(void), their_thread_value(void);
int (*hidden_function(void))(int);

int common[2];
static char far[0x18000];
static __thread int mine[4];
volatile int one = 1;
volatile long long large = 1ll << 40;

__attribute__((weak)) int overridden(void) { return 1; }
__attribute__((noinline)) static int next(int n) { return n + one; }
int (*volatile table[])(int) = { next, twice };

__attribute__((noinline)) static int choose(int n) {
    switch (n) {
    case 0: return next(10);
    case 1: return twice(20);
    case 2: return counter;
    case 3: return big[n];
    case 4: return greeting[n];
    case 5: return far[n];
    case 6: return *pointer;
    }
    return -1;
}

int main(void) {
    if (counter != 7 || greeting[one] != 'e' || pointer != &big[0x5001]) return 1;
    *pointer = 9;
    if (*(volatile int *)&big[0x5001] != 9) return 2;
    *(volatile char *)&far[0x17ff0] = 5;
    if (far[0x17fef + one] != 5) return 3;
    if (table[0](1) != 2 || table[1](4) != 8 || hidden_function()(3) != -3) return 4;
    if (choose(one) != 40 || choose(3 + one) != 'o' || choose(5 + one) != 9) return 5;
    if (overridden() != 2) return 6;
    common[1] = 11;
    if (their_common() != 11) return 7;
    theirs = 12;
    mine[one] = 13;
    if (their_thread_value() != 12 || mine[2 - one] != 13) return 8;
    if (large / (one + 1) != 1ll << 39) return 9;
    return 42;
}
