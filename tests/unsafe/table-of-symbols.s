# A walk goes along a table that is made of symbols with sizes.
# Right: refused with --strict
# Build: $AS table-of-symbols.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   li    $t0, 3
        sw    $t0, third
        la    $t0, list
1:      lw    $t1, 0($t0)
        addiu $t0, $t0, 4
        bnez  $t1, 1b
        jr    $ra
        .data
list:
        .irp n,first,second,third
\n:     .word 1
        .size \n, 4
        .endr
        .word 0
