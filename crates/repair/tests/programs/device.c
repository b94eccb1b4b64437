/* The console of the test machine, reached at a constant address and through a pointer. */
#include "rt.h"
#define CONSOLE ((volatile char *)0xb0000000)

char text[8] = "device";
volatile char length = 6;
volatile char *volatile port = CONSOLE;

__attribute__((noinline)) void send(volatile char *to, const char *from) {
    while (*from) *to = *from++;
}

int main(void) {
    text[length] = '!';
    send(port, text);
    *CONSOLE = '\n';
    return *(int *)text == 0;
}
