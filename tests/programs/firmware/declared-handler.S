/* A declared handler with a frame, and a global that it shares. */
        .globl _start
_start: la   sp, top
        la   t0, handler
        csrw mtvec, t0
        la   a0, cell
1:      lw   a1, 0(a0)
        j    1b

        .balign 4
        .type handler, @function
handler:
        addi sp, sp, -16
        sw   a0, 0(sp)
        la   a0, cell
        sw   a0, 0(a0)
        lw   a0, 0(sp)
        addi sp, sp, 16
        mret
        .bss
cell:   .space 256
top:
