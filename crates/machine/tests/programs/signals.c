/* Signals through Linux's own calls, with no C library. Each line that it prints must be the one that qemu-user gives. */
#include <stdio.h>

#if __mips__
enum { ACTION = 4194, MASK = 4195, PENDING = 4196, SUSPEND = 4199, ALTSTACK = 4206, KILL = 4037, GETPID = 4020,
       ITIMER = 4104, MMAP = 4210, MPROTECT = 4125, USR1 = 16, USR2 = 17, INFO = 8, BLOCK = 1, SET = 16, ANON = 0x802 };
struct action { long flags; void *handler; long mask[4]; };
struct stack { void *start; long size, flags; };
#define CODE 1
#define PC (32 + 4 * (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__))
#define SAVED (PC + 8 + 8 * 16)
#define KEPT "$16"
#define LOAD "lw $0,0(%1)"
#define MASK_AT 616
#else
enum { ACTION = 134, MASK = 135, PENDING = 136, SUSPEND = 133, ALTSTACK = 132, KILL = 129, GETPID = 172,
       ITIMER = 103, MMAP = 222, MPROTECT = 226, USR1 = 10, USR2 = 12, INFO = 4, BLOCK = 0, SET = 8, ANON = 0x22 };
struct action { void *handler; long flags, mask[2]; };
struct stack { void *start; long flags, size; };
#define CODE 2
#if __riscv
#define PC 160
#define SAVED (PC + 4 * 18)
#define KEPT "s2"
#define LOAD "lw zero,0(%1)"
#define MASK_AT 20
#else
#define PC 148
#define SAVED (20 + 4 * 18)
#define KEPT "r18"
#define LOAD "l.lwz r13,0(%1)"
#define TEMPORARY , "r13"
#define MASK_AT 160
#endif
#endif
#ifndef TEMPORARY
#define TEMPORARY
#endif
enum { SEGV = 11, ALRM = 14, ONSTACK = 0x08000000, RESETHAND = 0x80000000, NOREPLACE = 0x100000 };

static long sys(long number, long a, long b, long c, long d) {
#if __mips__
    register long n __asm__("$2") = number, w __asm__("$4") = a, x __asm__("$5") = b, y __asm__("$6") = c, z __asm__("$7") = d;
    __asm__ volatile("addiu $sp,-32; sw $0,16($sp); sw $0,20($sp); syscall; addiu $sp,32" : "+r"(n), "+r"(z) : "r"(w), "r"(x), "r"(y)
                     : "$1", "$3", "$8", "$9", "$10", "$11", "$12", "$13", "$14", "$15", "$24", "$25", "hi", "lo", "memory");
    return z ? -n : n;
#elif __riscv
    register long n __asm__("a7") = number, w __asm__("a0") = a, x __asm__("a1") = b, y __asm__("a2") = c, z __asm__("a3") = d;
    __asm__ volatile("li a4,0; li a5,0; ecall" : "+r"(w) : "r"(n), "r"(x), "r"(y), "r"(z) : "a4", "a5", "memory");
    return w;
#else
    register long n __asm__("r11") = number, w __asm__("r3") = a, x __asm__("r4") = b, y __asm__("r5") = c, z __asm__("r6") = d;
    __asm__ volatile("l.ori r7,r0,0; l.ori r8,r0,0; l.sys 1" : "+r"(n) : "r"(w), "r"(x), "r"(y), "r"(z) : "r7", "r8", "memory");
    return n;
#endif
}

static volatile int seen, ticks;
static char other_stack[16384], *page;

static void on(int signal, void *handler, long flags) {
    struct action action = {.handler = handler, .flags = flags};
    sys(ACTION, signal, (long)&action, 0, SET);
}
static void send(int signal) { sys(KILL, sys(GETPID, 0, 0, 0, 0), signal, 0, 0); }
static long change_mask(int how, long signals) {
    long set[4] = {signals}, old[4];
    sys(MASK, BLOCK + how, (long)set, (long)old, SET);
    return old[0];
}

static void plain(int signal) { seen = signal; printf("plain %d, blocking %lx\n", signal, change_mask(0, 0)); }
static void tick(int signal) { ticks++; }
static void informed(int signal, int *info, char *context) {
    int elsewhere = (unsigned)((char *)&signal - other_stack) < sizeof other_stack;
    printf("informed %d %d, code %d, elsewhere %d, mask %x\n", signal, info[0], info[CODE], elsewhere, *(int *)(context + MASK_AT));
}
static void skip(int signal, int *info, char *context) {
    printf("fault at %d, kept %d\n", (char *)info[3] - page, *(int *)(context + SAVED));
    *(int *)(context + SAVED) = 42;
    *(int *)(context + PC) += 4;
}
static void open_page(int signal) { sys(MPROTECT, (long)page, 8192, 3, 0); }

int main(void) {
    on(USR1, plain, 0);
    send(USR1);
    change_mask(0, 1 << (USR1 - 1));
    seen = 0, send(USR1);
    long set[4] = {0};
    sys(PENDING, (long)set, SET, 0, 0);
    printf("seen %d, pending %lx\n", seen, set[0]);
    set[0] = 0;
    printf("suspend %ld\n", sys(SUSPEND, (long)set, SET, 0, 0));
    printf("still blocking %lx\n", change_mask(0, 0));

    struct stack stack = {.start = other_stack, .size = sizeof other_stack};
    sys(ALTSTACK, (long)&stack, 0, 0, 0);
    on(USR2, informed, INFO), send(USR2);
    on(USR2, informed, INFO | ONSTACK | RESETHAND), send(USR2);
    struct action old;
    sys(ACTION, USR2, 0, (long)&old, SET);
    printf("handler now %d\n", (int)old.handler);

    page = (char *)sys(MMAP, 0x20000000, 8192, 0, ANON);
    printf("mapped at %x, again %ld\n", (int)page, sys(MMAP, (long)page, 8192, 0, ANON | NOREPLACE) == (long)page);
    on(SEGV, skip, INFO);
    register int kept __asm__(KEPT) = 7;
    __asm__ volatile(LOAD : "+r"(kept) : "r"(page + 8) : "memory" TEMPORARY);
    printf("kept %d\n", kept);
    on(SEGV, open_page, 0);
    *(volatile char *)page = 5;
    printf("stored %d\n", *(volatile char *)page);

    long every[4] = {0, 200, 0, 200};
    unsigned a = 1, b = 1, wrong = 0;
    on(ALRM, tick, 0);
    sys(ITIMER, 0, (long)every, 0, 0);
    for (volatile unsigned rounds = 0; ticks < 5; rounds++) {
        wrong |= a != 3 * rounds + 1 || b != rounds * rounds + 1;
        a += 3, b += 2 * rounds + 1;
    }
    printf("wrong %u\n", wrong);
    return 3;
}
