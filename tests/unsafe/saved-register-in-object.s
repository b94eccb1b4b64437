# A local object holds callee-saved registers, and a walk goes on past them.
# Right: refused with --strict
# Build: $AS saved-register-in-object.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   move  $t9, $sp
        addiu $sp, $sp, -32
        addiu $t0, $sp, 8           # struct { int tag; int s0; int s1; int count; } at 8
        sw    $zero, 0($t0)
        sw    $s0, 12($sp)
        sw    $s1, 16($sp)
        sw    $zero, 20($sp)
        lw    $s1, words
        li    $s0, 0
1:      lw    $t1, 0($t0)
        addu  $s0, $s0, $t1
        addiu $t0, $t0, 4
        addiu $s1, $s1, -1
        bnez  $s1, 1b
        move  $v0, $s0
        lw    $s0, 12($sp)
        lw    $s1, 16($sp)
        move  $sp, $t9
        jr    $ra
        .data
words:  .word 4
