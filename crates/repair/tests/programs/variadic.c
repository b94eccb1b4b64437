/* A variadic function that may read many arguments is called through a pointer, with none and with all. */
#include <stdarg.h>

static int control(int command, ...) {
    if (!command) return 7;
    va_list rest;
    va_start(rest, command);
#define NEXT va_arg(rest, int)
    int sum = NEXT + NEXT + NEXT + NEXT + NEXT + NEXT + NEXT + NEXT + NEXT;
    va_end(rest);
    return sum;
}

int (*volatile pointer)(int, ...) = control;

__attribute__((noinline)) static int few(void) { return pointer(0) + 1; }

int main(void) { return few() + pointer(1, 1, 2, 3, 4, 5, 6, 7, 8, 9); }
