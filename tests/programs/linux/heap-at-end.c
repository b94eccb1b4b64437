/* A heap that starts at `_end`, and grows past where new code might lie. */
static long sys(long n, long a) {
    register long r __asm__("a7") = n, x __asm__("a0") = a;
    __asm__ volatile("ecall" : "+r"(x) : "r"(r) : "memory");
    return x;
}
extern char _end[];
static char *top = _end;
__attribute__((noipa)) static void *grow(int bytes) { char *old = top; top += bytes; sys(214, (long)top); return old; }
void _start(void) {
    volatile char *block = grow(200000);
    for (int i = 0; i < 200000; i++) block[i] = i;
    for (;;) sys(93, block[199999] != (char)199999);
}
