# A pointer in memory takes six known distances.
# Right: refused
# Build: $AS widening-shrinks.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   la    $t0, a
        .rept 5
        sw    $t0, cur
        addiu $t0, $t0, 16
        .endr
        sw    $t0, cur
        sw    $zero, f
        lw    $t1, cur
        lw    $v0, 0($t1)
        jr    $ra
        .data
cur:    .word 0
        .size cur, 4
        .irp n,a,b,c,d,e,f
\n:     .space 16
        .size \n, 16
        .endr
