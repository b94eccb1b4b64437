/* picolibc's longjmp. */
#include <setjmp.h>
static void leave(int code) { register int n __asm__("a7") = 93, x __asm__("a0") = code; for (;;) __asm__ volatile("ecall" :: "r"(n), "r"(x)); }
static jmp_buf back;
__attribute__((noipa)) static void away(void) { longjmp(back, 7); }
void _start(void) { if (setjmp(back) == 7) leave(0); away(); leave(1); }
