/* A handler changes a floating-point register that the interrupted code is using. */
#include <signal.h>
#include <stdio.h>

static volatile double large = 1e100, small = 1.5;

static void handler(int signal, siginfo_t *info, void *context) {
    __asm__ volatile("ldc1 $f2, %0" ::"m"(large) : "$f2");
    ((ucontext_t *)context)->uc_mcontext.pc += 4;
}

int main(void) {
    sigaction(SIGTRAP, &(struct sigaction){.sa_sigaction = handler, .sa_flags = SA_SIGINFO}, 0);
    double kept;
    __asm__ volatile("ldc1 $f2, %1; break; sdc1 $f2, %0" : "=m"(kept) : "m"(small) : "$f2");
    printf("%g\n", kept);
}
