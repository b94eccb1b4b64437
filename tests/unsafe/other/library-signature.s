# A library that takes two different steps, and with CALLER a program that takes equal ones.
        .text
        .ifndef CALLER
        .globl get
        .type get, @function
get:    addiu $t0, $a0, 4        
        lw    $v0, 0($t0)
        addiu $t0, $a0, 8
        lw    $v1, 0($t0)           # stale
        jr    $ra
        .size get, . - get
        .else
        .globl main
main:   la    $a0, words            # written as a string with step 4
        sw    $zero, 0($a0)
        addiu $t0, $a0, 4
        sw    $zero, 0($t0)
        addiu $t0, $t0, 4
        sw    $zero, 0($t0)
        j     get
        .data
words:  .space 16
        .endif
