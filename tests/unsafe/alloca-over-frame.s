# A walk over alloca space, which lies above the outgoing area, reaches the bottom of the old frame.
# Right: refused
# Build: $AS alloca-over-frame.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   move $t9, $sp
        move $t8, $ra
        addiu $sp, $sp, -24
        sw $zero, 16($sp)  # a fifth argument, dead after the call
        jal five
        lw $t0, size
        subu $sp, $sp, $t0  # alloca(size), as gcc lays it out:
        addiu $a0, $sp, 24  # the object lies above the new outgoing area
        addu $a1, $a0, $t0
1:      sb $zero, 0($a0)  # struct { char c; /* padding */ int x; }
        sw $zero, 4($a0)
        lw $t2, 0($a0)  # copy it, padding too: stale in the last record
        lw $t3, 4($a0)
        addiu $a0, $a0, 8
        bne $a0, $a1, 1b
        move $sp, $t9
        jr $t8
five:   lw $v0, 16($sp)
        jr $ra
        .data
size:   .word 32
