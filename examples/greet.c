/* Ordinary C, which a stock compiler makes unsafe on aliasing hardware.
 *
 *   mips-linux-gnu-gcc -O2 -g -static -nostdlib -mno-abicalls -fno-pic examples/greet.c -o greet.elf
 */

enum { EXIT = 4001, WRITE = 4004 };

static inline void system_call(long number, long first, long second, long third) {
    register long v0 __asm__("$2") = number, a0 __asm__("$4") = first, a1 __asm__("$5") = second,
                  a2 __asm__("$6") = third;
    __asm__ volatile("syscall" : "+r"(v0) : "r"(a0), "r"(a1), "r"(a2)
                     : "$1", "$3", "$7", "$8", "$9", "$10", "$11", "$12", "$13", "$14", "$15", "$24", "$25", "hi", "lo",
                       "memory");
}

/* `buffer` lives in a frame, which the compiler undoes by adding. */
__attribute__((noinline)) void put(char c) {
    char buffer[1] = {c};
    system_call(WRITE, 1, (long)buffer, 1);
}

__attribute__((noinline)) void print(const char *text) {
    while (*text) put(*text++);
}

void __start(void) {
    static const char hello[] = "Hello, ", name[] = "aliases!\n";
    print(hello);
    print(name);
    for (;;) system_call(EXIT, 0, 0, 0);
}
