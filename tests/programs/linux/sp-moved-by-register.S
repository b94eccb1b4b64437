/* The stack pointer is lowered and raised again by one register, with no frame pointer. */
        .globl _start
_start: lw   a0, 0(sp)
        call f
        li   a7, 93
        ecall
f:      addi sp, sp, -16
        sw   ra, 12(sp)
        slli t0, a0, 4
        sub  sp, sp, t0
        li   a0, 21
        sw   a0, 0(sp)
        add  sp, sp, t0
        lw   ra, 12(sp)
        addi sp, sp, 16
        ret
