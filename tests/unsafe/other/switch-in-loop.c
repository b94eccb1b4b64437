/* A jump table in a loop, in a function that lends a local array. */
__asm__(".globl __start\n__start: addiu $sp, $sp, -16\n jal main\n move $a0, $v0\n li $v0, 4001\n syscall");
unsigned char program[] = {0, 1, 2, 3, 4, 5, 2, 1, 9};
int acc;
__attribute__((noinline)) void note(char *b, int x) { b[x & 7] = x; acc += b[x & 7]; }
__attribute__((noinline)) int interpret(unsigned char *p) {
    char b[8];
    for (;;) switch (*p++) {
        case 0: note(b, 1); break;
        case 1: note(b, acc); break;
        case 2: acc *= 3; break;
        case 3: note(b, 5); acc++; break;
        case 4: acc -= 2; break;
        case 5: note(b, 9); acc ^= 1; break;
        default: return acc;
    }
}
int main(void) { return interpret(program) & 127; }
