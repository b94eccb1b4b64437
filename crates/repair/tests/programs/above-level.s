# A file for MIPS I with a load and a branch of MIPS II. The program exits with 7.
        .set noreorder
        .globl _start
_start: la    $5, words
        li    $4, 0
        .set  mips2
        ldc1  $f0, 0($5)
        beql  $4, $0, 1f
        addiu $4, 7
        .set  mips1
1:      li    $2, 4001
        syscall
        .data
        .balign 8
words:  .word 1, 2
