/* Byte accesses to a device, through a pointer. */
__asm__(".globl _start\n_start: li sp, 0x80100000\n call main");
struct uart { volatile unsigned char data, unused[4], status; };
char text[] = "hello\n";

__attribute__((noipa)) void send(struct uart *uart, const char *s, int n) {
    for (int i = 0; i < n; i++) {
        while (!(uart->status & 0x20)) {}
        uart->data = s[i * 7 % 6];
    }
}

int main(void) {
    send((struct uart *)0x10000000, text, 6);
    *(volatile unsigned *)0x100000 = 0x5555;
    for (;;) {}
}
