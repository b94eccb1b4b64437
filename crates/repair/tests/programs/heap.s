# A frame to mend, and a heap that starts at the end of the data.
        .globl  __start
__start:
        jal     frame
        la      $a0, _end + 8192
        li      $v0, 4045
        syscall
        la      $t0, _end + 8192
        sltu    $a0, $t0, $v0
        li      $v0, 4001
        syscall
frame:  addiu   $sp, $sp, -8
        addiu   $sp, $sp, 8
        jr      $ra
        .data
        .word   1
