# The code under a label that is not global makes a stale load.
        .text
main:   la    $t0, cell
        sw    $t0, 0($t0)
        addiu $t0, $t0, 4
        lw    $t1, -4($t0)
        jr    $ra
        .globl twice
twice:  addu  $v0, $a0, $a0
        jr    $ra
        .data
cell:   .word 0
