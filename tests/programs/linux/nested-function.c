/* A nested function, whose trampoline is made on the stack while the program runs. */
static void leave(int code) { register int n __asm__("a7") = 93, x __asm__("a0") = code; for (;;) __asm__ volatile("ecall" :: "r"(n), "r"(x)); }
__attribute__((noipa)) static int apply(int (*f)(int), int x) { return f(x) + 1; }
volatile int five = 5;
void _start(void) {
    int k = five;
    int add(int x) { return x + k; }
    leave(apply(add, 2) != 8);
}
