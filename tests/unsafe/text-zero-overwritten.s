# A store replaces the zero that would end a walk along text.
# Right: refused with --strict
# Build: $AS text-zero-overwritten.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   la    $t0, line
        .rept 3
        addiu $t0, $t0, 1
        .endr
        li    $t1, 32
        sb    $t1, 0($t0)           # join the two words
        li    $t1, 55
        sb    $t1, digit
        la    $t0, line
1:      lbu   $t1, 0($t0)
        addiu $t0, $t0, 1
        bnez  $t1, 1b
        jr    $ra
        .data
line:   .asciz "run"
digit:  .asciz "0"
