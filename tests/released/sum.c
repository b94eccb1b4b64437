/* The source of sum.elf.gz, which the first release's `fix` wrote. */
int table[8];

__attribute__((noipa)) void fill(int *to, int count) {
    for (int index = 0; index < count; index++) to[index] = index;
}

__attribute__((noipa)) int sum(const int *from, int count) {
    int total = 0;
    while (count--) total += from[count];
    return total;
}

void _start(void) {
    int local[4];
    fill(table, 8);
    fill(local, 4);
    register int status __asm__("a0") = sum(table, 8) + sum(local, 4) + table[3];
    __asm__ volatile("li a7, 93; ecall" : : "r"(status));
    __builtin_unreachable();
}
