# An indexed load in the slot of a call through a register. The program exits with 7.
        .set noreorder
        .globl _start
_start: la    $4, words
        li    $5, 4
        la    $25, second
        jalr  $25
        lwxc1 $f12, $5($4)
        move  $4, $2
        li    $2, 4001
        syscall
second: mfc1  $2, $f12
        jr    $31
        nop
        .data
words:  .word 3, 7
