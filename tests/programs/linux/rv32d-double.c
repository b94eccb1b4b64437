/* Doubles in memory, on a processor that cannot move half of one. */
static void leave(int code) { register int n __asm__("a7") = 93, x __asm__("a0") = code; for (;;) __asm__ volatile("ecall" :: "r"(n), "r"(x)); }
volatile int one = 1;
__attribute__((noipa)) static double get(double *p) { return *p; }
void _start(void) { double a[4]; for (int i = 0; i < 4; i++) a[i] = i; leave(get(a + one) != 1.0); }
