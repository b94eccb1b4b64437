/* Plain numbers that equal addresses inside libgcc's routines for saving registers. */
#ifndef BASE
#define BASE 0x10094
#endif
static void leave(int code) { register int n __asm__("a7") = 93, x __asm__("a0") = code; for (;;) __asm__ volatile("ecall" :: "r"(n), "r"(x)); }
#define A(n) n, n + 2, n + 4, n + 6
#define B(n) A(n), A(n + 8), A(n + 16), A(n + 24)
#define C(n) B(n), B(n + 32), B(n + 64), B(n + 96)
int numbers[] = {C(BASE), C(BASE + 128)};
static int twice(int x) { return 2 * x; }
int (*volatile f)(int) = twice;
volatile int zero;
__attribute__((noipa)) static int work(int *p) { return f(*p) + f(1); }
void _start(void) { leave(work(numbers + zero) != 2 * BASE + 2); }
