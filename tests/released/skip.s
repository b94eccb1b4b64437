# The pointer steps over some words and is used only afterwards. skip.json is the certificate of the first release.
        .text
        .globl __start
__start: la   $t0, table
        lw    $t1, skipped
1:      addiu $t0, $t0, 4
        addiu $t1, $t1, -1
        bnez  $t1, 1b
        lw    $a0, 0($t0)
        sw    $zero, skipped
        li    $v0, 4001
        syscall
        .data
table:  .word 1, 2, 3, 4
        .size table, 16
skipped: .word 2
        .size skipped, 4
