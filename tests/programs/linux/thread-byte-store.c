/* Two threads each own one byte of a word. Neither may undo the other's stores. */
static volatile unsigned char mine[4] __attribute__((aligned(4)));
static volatile int started, lost;
static char stack[4096] __attribute__((aligned(16)));
static inline __attribute__((always_inline)) void count(int who) {
    unsigned char expected = 0;
    for (int i = 0; i < 20000000 && !lost; i++) {
        if (mine[who] != expected) lost = 1;
        mine[who] = ++expected;
    }
}
void _start(void) {
    register long n __asm__("a7") = 220, x __asm__("a0") = 0x50f00, y __asm__("a1") = (long)(stack + 2048); /* clone a thread */
    __asm__ volatile("ecall" : "+r"(x) : "r"(n), "r"(y) : "memory");
    int who = x == 0;
    if (who) started = 1; else while (!started) {}
    count(who);
    n = who ? 93 : 94, x = lost;
    for (;;) __asm__ volatile("ecall" :: "r"(n), "r"(x));
}
