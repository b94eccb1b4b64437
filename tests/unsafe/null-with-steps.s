# An address is made by adding to 0 again and again.
# Right: refused
# Build: $AS null-with-steps.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   lw    $t1, bank             # base = bank * 0x410000, by repeated addition
        move  $a0, $zero
1:      beqz  $t1, 2f
        lui   $t2, %hi(arena)
        addu  $a0, $a0, $t2
        addiu $t1, $t1, -1
        b     1b
2:      lui   $t2, %hi(arena)
        sw    $zero, 0($t2)
        move  $t9, $ra
        jal   get
        jr    $t9
get:    lw    $v0, 0($a0)
        jr    $ra
        .data
        .balign 65536
arena:  .space 64
        .size arena, 64
bank:   .word 1
        .size bank, 4
