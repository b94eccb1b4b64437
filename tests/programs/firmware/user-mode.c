/* User mode tries what it may not. The handler prints the cause and the instruction's bits, and skips it. */
#include "board.h"
#define READ(name) ({ unsigned value; __asm__ volatile("csrr %0, " #name : "=r"(value)); value; })

__attribute__((interrupt, aligned(4))) void trap(void) {
    static int count;
    put_hex(READ(mcause)), put_hex(READ(mepc)), put_hex(READ(mtval)), put_char('\n');
    CSR_WRITE(mepc, READ(mepc) + 4);
    if (++count == 6) finish(0);
}

void user(void) { __asm__ volatile("ecall; csrr a0, mepc; csrw mtvec, a1; csrr t6, mstatus; mret; ecall" ::: "a0", "t6"); }

int main(void) {
    /* Paging is switched off as start-up code does it, on processors with and without it. */
    __asm__ volatile("la t0, 1f; csrw mtvec, t0; csrw satp, zero; .balign 4; 1:" ::: "t0");
    CSR_WRITE(mtvec, trap);
    CSR_WRITE(pmpaddr0, -1);
    CSR_WRITE(pmpcfg0, 0x1f);
    CSR_CLEAR(mstatus, 3 << 11);
    CSR_WRITE(mepc, user);
    __asm__ volatile("mret");
}
