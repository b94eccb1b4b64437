/* The parts of a C library that have their own ideas of the stack, the heap and control flow. */
#include <math.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static jmp_buf back;
static sigjmp_buf out_of_handler;
static volatile sig_atomic_t seen;
static volatile double one = 1;

static int compare(const void *left, const void *right) { return strcmp(*(char *const *)left, *(char *const *)right); }
static void note(int number) { seen = number == SIGUSR1; }
static void leave(int number) { siglongjmp(out_of_handler, number == SIGUSR2); }
__attribute__((noinline)) static void dive(int depth) { depth ? dive(depth - 1) : longjmp(back, 7); seen = 0; }

int main(void) {
    char *words[20], *large = malloc(1 << 20);
    for (int i = 0; i < 20; i++) sprintf(words[i] = malloc(8 + i), "%03x", i * 2654435761u >> 20);
    qsort(words, 20, sizeof *words, compare);
    printf("%s %s %s\n", words[0], words[19], strcpy(large + 99999, "mapped"));
    free(large);
    printf("%.6f %.6e\n", sin(one), pow(2.5, one * 10));
    if (setjmp(back) != 7) dive(5);
    signal(SIGUSR1, note);
    raise(SIGUSR1);
    signal(SIGUSR2, leave);
    if (!sigsetjmp(out_of_handler, 1)) raise(SIGUSR2), abort();
    printf("signal %d\n", seen);
    return 3;
}
