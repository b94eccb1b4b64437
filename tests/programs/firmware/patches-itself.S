# Copies one instruction over TARGET, through a pointer from data, and then prints the digit that `victim` gives.
        .globl _start
_start: j main
        .rept 20
        nop
        .endr
main:   la t0, pointer
        lw t0, 0(t0)
        lhu t1, seven
        sh t1, 0(t0)
        fence.i
        call victim
        addi a0, a0, '0'
        li t0, 0x10000000
        sb a0, 0(t0)
        li t0, 0x100000
        li t1, 0x5555
        sw t1, 0(t0)
1:      j 1b

        .balign 4
spare:  .half 0
victim: c.li a0, 1
        ret

        .data
seven:  c.li a0, 7
        .balign 4
pointer: .word TARGET
