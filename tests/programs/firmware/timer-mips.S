# Start-up code and an exception vector for timer.c.
        .set    noat
        .text
        .globl  __start
__start:
        la      $sp, stack_top
        la      $t0, vectors
        mtc0    $t0, $15, 1
        jal     main

        .balign 0x1000
vectors:
        .org    vectors + 0x180
        addiu   $sp, $sp, -160
        .irp    n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,24,25,31
        sw      $\n, 16 + 4 * \n($sp)
        .endr
        mfhi    $t0
        mflo    $t1
        sw      $t0, 144($sp)
        sw      $t1, 148($sp)
        jal     on_timer
        lw      $t0, 144($sp)
        lw      $t1, 148($sp)
        mthi    $t0
        mtlo    $t1
        .irp    n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,24,25,31
        lw      $\n, 16 + 4 * \n($sp)
        .endr
        addiu   $sp, $sp, 160
        eret

        .bss
        .balign 8
        .space  2048
stack_top:
        .space  16
