/* One unusual thing at a time, chosen by a macro. */
#if defined CALLER
__attribute__((noipa)) static char *caller(void) { return __builtin_return_address(0); }
int main(void) { return caller() > (char *)main + 64; }
#elif defined FLOAT
char bytes[8] __attribute__((aligned(4))) = {0, 0, 0, 0x20, 0x40};
float *volatile pointer = (float *)(bytes + 1);
volatile int last = 4;
int main(void) {
    *pointer *= 8;
    return bytes[last] + (int)*pointer;
}
#elif defined SECOND_ENTRY
__asm__(".text; .type first, @function; first: li a0, 9; second: addi a0, a0, 1; ret; .size first, . - first");
int second(int), (*volatile pointer)(int) = second;
int main(void) { return pointer(3) + 1; }
#elif defined NESTED
static int choose(int number) {
    __label__ one, other;
    void *label(void) { return number ? &&one : &&other; }
    goto *label();
one:
    return 1;
other:
    return 2;
}
int main(void) { return 10 * choose(0) + choose(1); }
#elif defined APPLY
static volatile int seen;
static void note(int number) { seen = number; }
__attribute__((noipa)) static void forward(int number) { __builtin_apply((void (*)())note, __builtin_apply_args(), 16); }
int main(void) {
    forward(5);
    return seen;
}
#endif
