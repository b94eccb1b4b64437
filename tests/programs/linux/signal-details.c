/* What a program can see of its signals. A sealed one must print the same. */
#define _GNU_SOURCE
#include <errno.h>
#include <poll.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static void show_blocked(int signal) {
    sigset_t now;
    sigprocmask(SIG_BLOCK, 0, &now);
    printf("in %d: %d %d\n", signal, sigismember(&now, SIGUSR2), sigismember(&now, SIGTERM));
}

/* In its handler, a wait's own set is blocked, and not the one that comes back after it. */
static void waits(void) {
    sigset_t outside, inside;
    sigemptyset(&outside), sigaddset(&outside, SIGUSR1), sigaddset(&outside, SIGUSR2);
    sigemptyset(&inside), sigaddset(&inside, SIGTERM);
    signal(SIGUSR1, show_blocked);
    sigprocmask(SIG_BLOCK, &outside, 0);
    raise(SIGUSR1), sigsuspend(&inside);
    raise(SIGUSR1), ppoll(0, 0, 0, &inside);
    raise(SIGUSR1), pselect(0, 0, 0, 0, 0, &inside);
    raise(SIGUSR1), sigprocmask(SIG_UNBLOCK, &outside, 0);
}

static void actions(void) {
    struct sigaction once = {.sa_handler = show_blocked, .sa_flags = SA_RESETHAND}, old;
    sigaction(SIGUSR1, &once, 0);
    raise(SIGUSR1);
    sigaction(SIGUSR1, 0, &old);
    printf("reset: %d %d %d\n", old.sa_handler == SIG_DFL, old.sa_flags & SA_SIGINFO, sigismember(&old.sa_mask, SIGTERM));
    long result = syscall(SYS_rt_sigaction, SIGUSR1, (void *)8, 0, 16);
    printf("bad record: %ld %d\n", result, errno);
}

static void skip(int signal, int code, struct sigcontext *context) { context->sc_pc += 4, context->sc_regs[2] = 42; }

static sigjmp_buf back;
static void leave(int signal) { siglongjmp(back, signal); }
void (*volatile nothing)(void);

static void faults(void) {
    signal(SIGTRAP, (void *)skip);
    register int result __asm__("$2") = 1;
    __asm__ volatile("break" : "+r"(result));
    int given = result;
    signal(SIGSEGV, leave);
    int caught = sigsetjmp(back, 1);
    if (!caught) nothing();
    printf("given %d, caught %d\n", given, caught);
}

static char spare[1 << 16];
static void drop_stack(int signal) { sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, 0); }

/* The return from a handler puts the alternate stack back. */
static void stacks(void) {
    stack_t now;
    sigaltstack(&(stack_t){.ss_sp = spare, .ss_size = sizeof spare}, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = drop_stack, .sa_flags = SA_SIGINFO}, 0);
    raise(SIGUSR1);
    sigaltstack(0, &now);
    printf("stack: %d\n", now.ss_flags);
}

extern char __start[];
static const int table[2048] __attribute__((aligned(4096))) = {1};

int main(void) {
    char line[16];
    printf("%d %s", getauxval(AT_ENTRY) == (unsigned long)__start, fgets(line, sizeof line, popen("echo piped", "r")));
    waits(), actions(), stacks(), faults();
    mprotect((void *)table, 4096, PROT_READ | PROT_WRITE);
    *(volatile int *)table = 7;
    int status, child = vfork();
    if (!child) _exit(*(volatile int *)table);
    waitpid(child, &status, 0);
    printf("child: %d\n", WEXITSTATUS(status));
    return 0;
}
