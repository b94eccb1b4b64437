/* The stack pointer is set, and the program as compiled never uses it. */
__asm__(".globl _start\n_start: li sp, 0x80100000\n call main\n 1: j 1b");
volatile unsigned char bytes[4] __attribute__((aligned(4)));
volatile int which = 1;

int main(void) {
    bytes[1] = 0;
    while (bytes[1] < 9) bytes[which]++;
    *(volatile unsigned *)0x100000 = 0x5555;
    for (;;) {}
}
