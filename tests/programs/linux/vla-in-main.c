/* An array of variable length in main, called from code that makes no frame. */
__asm__(".globl _start\n_start: call main\n li a7, 93\n ecall");
volatile int size = 9;
__attribute__((noinline)) int sum(int *p, int n) { int r = 0; while (n--) r += p[n]; return r; }
int main(void) { int n = size, v[n]; for (int i = 0; i < n; i++) v[i] = i; return sum(v, n); }
