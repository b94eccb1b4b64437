# A library that reads an exported variable, and with CALLER a program that writes it another way.
        .text
        .ifndef CALLER
        .globl get, level
        .type get, @function
get:    lw    $v0, level            # stale
        jr    $ra
        .size get, . - get
        .data
        .word 0
level:  .word 0
        .size level, 4
        .else
        .globl main
main:   la    $t0, level
        sw    $zero, 0($t0)
        j     get
        .endif
