# A jump to wherever the number of arguments says.
        .globl  __start
__start:
        lw      $t0, 0($sp)
        mul     $t0, $t0, $t0
        jr      $t0
        li      $v0, 4001
        syscall
