/* A stale load right after reset. */
        .globl _start
_start: la   a0, cell
        sw   a0, 0(a0)
        addi a0, a0, 4
        lw   a1, -4(a0)
        li   t0, 0x100000
        li   t1, 0x5555
        sw   t1, 0(t0)
9:      j    9b
        .data
cell:   .word 0
