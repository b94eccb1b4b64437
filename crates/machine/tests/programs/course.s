# Most of what SPIM's assembler knows. It prints each result, and then how long its own code is.
SIZE = 3
        .data
flag:   .byte 1, 'a', -2
table:  .word 10, -20, 0x30
        .word main
        .word 7:2
        .half 1 2
name:   .asciiz "a # b\t\"c\"\n"
        .align 2
buffer: .space 12
real:   .float 1.5
wide:   .double -2.25e-7
        .text
        .globl main
show:   move $t9, $a0
        li $v0, 1
        syscall
        li $a0, ' '; li $v0, 11; syscall
        move $a0, $t9
        j $ra
main:   subu $sp, $sp, 8
        sw $ra, 4($sp)
        li $s0, -7
        li $s1, 0x12345
        li $s2, SIZE
        la $a0, flag
        jal show
        la $a0, table+4($s2)
        jal show
        la $a0, later
        jal show
        lw $a0, table+4
        jal show
        lb $a0, flag+2
        jal show
        li $t0, 16
        lw $a0, table($t0)
        jal show
        ulw $a0, flag+1
        jal show
        abs $a0, $s0
        jal show
        not $a0, $s0
        neg $a0, $a0
        add $a0, 5
        addu $a0, $a0, 0x10001
        sub $a0, $a0, 9
        and $a0, $a0, -2
        xor $a0, $a0, 0xff00
        jal show
        mul $a0, $s1, 3
        mulo $a0, $a0, $s0
        jal show
        div $a0, $s1, $s0
        jal show
        rem $a0, $s1, 10
        jal show
        div $s1, $s2
        mfhi $a0
        jal show
        rol $a0, $s1, 20
        ror $a0, $a0, $s2
        sll $a0, $a0, $s2
        jal show
        seq $a0, $s2, 3
        jal show
        sne $a0, $s2, $s2
        jal show
        sge $a0, $s0, $s2
        jal show
        sleu $a0, $s2, $s0
        jal show
        sgt $a0, $s2, 2
        jal show
        li $a0, 0
again:  addi $a0, $a0, 1
        blt $a0, 3, again
        ble $a0, 4, again
        bgt $s2, $a0, again
        bgeu $a0, $s0, again
        bne $a0, 7, again
        beqz $a0, again
        b over
        li $a0, 99
over:   la $t0, show
        jal $t0
        li $v0, 5
        syscall
        move $a0, $v0
        jal show
        la $a0, buffer
        li $a1, 12
        li $v0, 8
        syscall
        li $v0, 4
        syscall
        la $a0, name
        syscall
        li $a0, 10
        li $v0, 9
        syscall
        sw $s1, 4($v0)
        lw $a0, 4($v0)
        jal show
        l.s $f2, real
        li.s $f4, 0.1
        mul.s $f12, $f2, $f4
        li $v0, 2
        syscall
        l.d $f2, wide
        li.d $f4, 3.0
        c.lt.d $f2, $f4
        bc1f end
        div.d $f12, $f2, $f4
        li $v0, 3
        syscall
        mov.d $f12, $f4
        syscall
end:    la $a0, end
        jal show
        lw $ra, 4($sp)
        addu $sp, $sp, 8
        jr $ra
        .data
later:  .word 0
