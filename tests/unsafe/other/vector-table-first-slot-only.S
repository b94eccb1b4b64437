/* The handler in slot 3 of a vectored table makes a stale load. */
        .option norvc
        .globl _start
_start: la   t0, vectors + 1
        csrw mtvec, t0
        li   t0, 8
        csrs mie, t0
        csrs mstatus, t0
        li   t0, 0x2000000
        li   t1, 1
        sw   t1, 0(t0)
hang:   j    hang
        .balign 64
vectors:
        j    hang
        j    hang
        j    hang
        j    handler
handler:
        la   a0, cell
        sw   a0, 0(a0)
        addi a0, a0, 4
        lw   a1, -4(a0)                 # stale
        li   t0, 0x100000
        li   t1, 0x5555
        sw   t1, 0(t0)
9:      j    9b
        .bss
cell:   .space 4
