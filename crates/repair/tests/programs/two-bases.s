# Two registers seem to have one value, and on one way do not. A loop reads through both, and the sum is 44.
        .globl _start
_start: addi sp, sp, -32
        mv   a1, sp
        li   a2, 1
        sw   a2, 0(a1)
        lw   a3, 32(sp)
        li   a4, 5
        beq  a3, a4, 1f
        addi sp, sp, -16
        li   a2, 10
        sw   a2, 0(sp)
1:      li   a0, 0
        li   a5, 4
2:      lw   a2, 0(sp)
        add  a0, a0, a2
        lw   a2, 0(a1)
        add  a0, a0, a2
        addi a5, a5, -1
        bnez a5, 2b
        li   a7, 93
        ecall
