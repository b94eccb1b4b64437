/* picolibc's own start-up code and linker script, with puts or printf. */
#include <stdio.h>
static int put(char c, FILE *file) { return *(volatile char *)0x10000000 = c; }
static FILE uart = FDEV_SETUP_STREAM(put, NULL, NULL, _FDEV_SETUP_WRITE);
FILE *const stdout = &uart;
int answer = 42;

int main(void) {
#ifdef PRINTF
    printf("hello %d\n", answer);
#else
    puts("hello");
#endif
    *(volatile unsigned *)0x100000 = 0x5555;
    for (;;) {}
}
