/* A frame of some KiB, and a loop that leaves no register free. */
static void leave(int code) { register int n __asm__("a7") = 93, x __asm__("a0") = code; for (;;) __asm__ volatile("ecall" :: "r"(n), "r"(x)); }
#define EACH(f) f(0) f(1) f(2) f(3) f(4) f(5) f(6) f(7) f(8) f(9) f(10) f(11) f(12) f(13) f(14) f(15) f(16) f(17) f(18) f(19) f(20) f(21) f(22) f(23) f(24) f(25)
#define DECLARE(i) unsigned v##i = i;
#define STEP(i) v##i += table[(v##i + n) & 1023];
#define SUM(i) + v##i
__attribute__((noipa)) static unsigned work(int n) {
    unsigned table[1024];
    for (int i = 0; i < 1024; i++) table[i] = i * n;
    EACH(DECLARE)
    while (n--) { EACH(STEP) }
    return 0 EACH(SUM);
}
void _start(void) { leave(work(3) == 0); }
