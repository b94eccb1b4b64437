# An address mentions a word that was never written, though its number does not depend on it.
# Right: refused
# Build: $AS unwritten-word-vanishes.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   move  $t9, $sp
        addiu $sp, $sp, -16
        addiu $a0, $sp, 4
        move  $t8, $ra
        jal   f
        move  $sp, $t9
        jr    $t8
f:      lw    $t0, 0($a0)           # never written; only its zeroed copy is used
        andi  $t0, $t0, 0
        la    $t1, x
        addu  $t1, $t1, $t0
        sw    $zero, x
        lw    $v0, 0($t1)
        sw    $t1, 0($a0)
        jr    $ra
        .data
x:      .word 0
