/* A signal handler, which the kernel enters by its address. */
static long sys(long n, long a, long b, long d) {
    register long r __asm__("a7") = n, x __asm__("a0") = a, y __asm__("a1") = b, z __asm__("a2") = 0, w __asm__("a3") = d;
    __asm__ volatile("ecall" : "+r"(x) : "r"(r), "r"(y), "r"(z), "r"(w) : "memory");
    return x;
}
static volatile int seen;
static void handler(int number) { seen = number; }
__attribute__((noipa)) static void install(void) {
    struct { void (*handler)(int); long flags, mask[2]; } action = {handler};
    sys(134, 15, (long)&action, 8);           /* rt_sigaction(SIGTERM) */
}
void _start(void) {
    install();
    sys(129, sys(172, 0, 0, 0), 15, 0);       /* kill(getpid(), SIGTERM) */
    for (;;) sys(93, seen != 15, 0, 0);
}
