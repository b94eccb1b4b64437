// The optimiser folds the constant of slot[i - 100] into the base, so the walk starts in another object.
// Right: refused
// Build: mips-linux-gnu-gcc -O2 -mno-abicalls -fno-pic -G0 -fno-stack-protector -fno-toplevel-reorder -static -nostdlib biased-base.c -o p.elf
__asm__(".text\n.globl __start\n__start: jal main\n nop\n move $4,$2\n li $2,4001\n syscall\n");
int low[100] = {1}, mid[4] = {1}, slot[8] = {1};
volatile int first = 100, last = 104;
int main(void) { int k = first, n = last, s = 0;
  slot[1] = 7; __asm__ volatile("" ::: "memory");
  for (int i = 0; i < n; i++) { first = i; if (i >= k) s += slot[i - 100]; }
  return s != 8; }
