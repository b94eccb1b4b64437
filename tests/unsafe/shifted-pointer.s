# A pointer is shifted away and back before it is rebuilt.
# Right: refused
# Build: $AS shifted-pointer.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   move  $t8, $ra
        sw    $zero, x
        la    $a0, x
        sw    $a0, p
        lw    $a0, p
        srl   $a0, $a0, 2
        sll   $a0, $a0, 2
        jal   rebuild
        lw    $v0, 0($v0)           # stale
        jr    $t8
rebuild:                            # v0 = a0 & ~3, from constants alone
        move  $v0, $zero
        .set  bit, 2
        .rept 30
        ext   $t7, $a0, bit, 1
        beqz  $t7, 1f
        li    $t7, 1 << bit
        or    $v0, $v0, $t7
1:
        .set  bit, bit + 1
        .endr
        jr    $ra
        .data
x:      .word 0
p:      .word 0
