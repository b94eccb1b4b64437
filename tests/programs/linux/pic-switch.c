/* A jump table that is relative to the global pointer. */
__asm__(".globl __start\n__start: lui $t9, %hi(main)\n addiu $t9, $t9, %lo(main)\n addiu $sp, $sp, -16\n"
        "jalr $t9\n move $a0, $v0\n li $v0, 4001\n syscall");
int total;
volatile int choice = 3;
__attribute__((noinline)) int add(int x) { return total += x; }
__attribute__((noinline)) int pick(int k) {
    add(1);
    switch (k) {
    case 0: return add(2) + 1;
    case 1: return add(3) * 2;
    case 2: return total + 9;
    case 3: return add(7) - 1;
    case 4: return 11;
    case 5: return add(k) ^ 3;
    default: return 1;
    }
}
int main(void) { return pick(choice) + 1; }
