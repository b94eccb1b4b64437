/* Sets up the global and thread pointers, calls main, and exits with its result. */
        .text
        .globl  _start
_start:
#if defined __mips__
        .option pic0
        la      $a0, thread_room + 0x7000
        li      $v0, 4283
        syscall
        la      $gp, _gp
        la      $t9, main
        addiu   $sp, $sp, -16
        jalr    $t9
        move    $a0, $v0
        li      $v0, 4001
        syscall
#elif defined __riscv
        lla     gp, __global_pointer$
        lla     tp, thread_room
        jal     main
        li      a7, 93
        ecall
#else
        l.movhi r10, hi(thread_room)
        l.ori   r10, r10, lo(thread_room)
        l.jal   main
        l.nop
        l.ori   r3, r11, 0
        l.ori   r11, r0, 93
        l.sys   1
        l.nop
#endif
        .bss
        .balign 16
        .globl  thread_room
thread_room:
        .space  0x10000
