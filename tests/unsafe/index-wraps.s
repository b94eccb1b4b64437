# An index with long steps goes round the address space.
# Right: refused
# Build: $AS index-wraps.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   la    $t0, tab
        lw    $t3, rounds
        move  $t1, $zero
        lui   $t4, 0x20
1:      sll   $t2, $t1, 2
        bnez  $t2, 2f
        addu  $t2, $t0, $t2
        lw    $t5, 0($t2)
        sw    $t1, 0($t2)
2:      addu  $t1, $t1, $t4
        addiu $t3, $t3, -1
        bnez  $t3, 1b
        jr    $ra
        .data
rounds: .word 600
        .size rounds, 4
tab:    .space 16
        .size tab, 16
