/* A handler and the main loop each write their own byte of one word. */
__asm__(".globl _start\n_start: li sp, 0x80100000\n call main");
#define WORD(address) (*(volatile unsigned *)(address))
volatile struct __attribute__((aligned(4))) { unsigned char ticks, beat; } flags;
volatile unsigned count;
volatile int which = 1;

__attribute__((interrupt, aligned(4))) void handler(void) {
    flags.ticks++;
    if (++count == 200) __asm__ volatile("csrw mie, zero");
    WORD(0x2004000) = WORD(0x200bff8) + 20 + count % 7;
}

int main(void) {
    volatile int uses_stack = 0;
    flags.beat = 1;
    __asm__ volatile("csrw mtvec, %0; csrw mie, %1; csrsi mstatus, 8" ::"r"(handler), "r"(128));
    while (count < 200) ((volatile unsigned char *)&flags)[which]++;
    WORD(0x100000) = flags.ticks == 200 ? 0x5555 : 0x13333;
    for (;;) {}
}
