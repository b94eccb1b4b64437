/* picolibc's sin, which has stores on paths that no run takes. */
static void leave(int code) { register int n __asm__("a7") = 93, x __asm__("a0") = code; for (;;) __asm__ volatile("ecall" :: "r"(n), "r"(x)); }
double sin(double);
volatile double x = 1;
void _start(void) { leave(!(sin(x) > 0.84)); }
