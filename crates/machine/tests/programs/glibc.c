/* What a static glibc program asks of the system: arguments, TLS, the heap, mappings and the three streams. */
#include <errno.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

static __thread int local = 41;
static jmp_buf back;

static int ascending(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }
static int apply(int (*function)(int), int argument) { return function(argument); }
static void show(const char *what, long result) { printf("%s: %s\n", what, result == -1 ? strerror(errno) : "done"); }

int main(int count, char **arguments) {
    for (int i = 1; i < count; i++) printf("argument %d: '%s'\n", i, arguments[i]);
    for (char line[32]; fgets(line, sizeof line, stdin);) printf("read %s", line);
    fprintf(stderr, "thread-local %d\n", ++local);

    int *numbers = malloc(1 << 20), *small[64];
    for (int i = 0; i < 500; i++) numbers[i] = rand() % 10000;
    numbers = realloc(numbers, 1 << 21);
    qsort(numbers, 500, sizeof *numbers, ascending);
    printf("%d %d %.12g %e\n", numbers[0], numbers[499], numbers[250] / 7.0, strtod("1e-310", 0));
    free(numbers);
    for (int i = 0; i < 64; i++) *(small[i] = malloc(20000)) = i;
    for (int i = 63; i >= 0; i--) local += *small[i], free(small[i]);

    char *pages = mmap(0, 3 * 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memset(pages, 7, 3 * 4096);
    show("munmap", munmap(pages + 4096, 4096));
    show("write from a hole", write(1, pages + 4096, 1));
    mmap(pages + 4096, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    printf("%d %d %d\n", pages[4095], pages[4096], pages[8192]);
    show("empty mmap", (long)mmap(0, 0, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    show("write to a closed file", write(99, "x", 1));
    show("unknown call", syscall(4999));

    /* A nested function's address is that of code written on the stack. */
    for (int i = 0; i < 2; i++) {
        int plus(int x) { return x + local; }
        int minus(int x) { return x - local; }
        printf("%d\n", i ? apply(plus, 1) : apply(minus, 1));
    }
    if (!setjmp(back)) longjmp(back, 1);
    fflush(stdout);
    writev(1, (struct iovec[]){{"two ", 4}, {"pieces\n", 7}}, 2);
    return 3;
}
