/* The reset vector and the interrupt vector for timer.c, linked at address 0. */
        .text
        .globl  _start
        .org    0x100
_start: l.movhi r0, 0
        l.movhi r1, hi(stack_top)
        l.jal   main
        l.ori   r1, r1, lo(stack_top)

        .org    0x800
        l.addi  r1, r1, -256
        .irp    n, 3,4,5,6,7,8,9,11,12,13,15,17,19,21,23,25,27,29,31
        l.sw    4 * \n(r1), r\n
        .endr
        l.jal   on_timer
        l.nop
        .irp    n, 3,4,5,6,7,8,9,11,12,13,15,17,19,21,23,25,27,29,31
        l.lwz   r\n, 4 * \n(r1)
        .endr
        l.addi  r1, r1, 256
        l.rfe
        .org    0x1000

        .section .bss
        .balign 8
        .space  2048
stack_top:
