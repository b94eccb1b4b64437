# A frame address is masked, and so loses its root.
# Right: refused
# Build: $AS masked-frame-pointer.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   move  $t9, $sp
        move  $t8, $ra
        addiu $sp, $sp, -16
        sw    $zero, 4($sp)         # a local word
        addiu $a0, $sp, 4
        li    $t0, 0x7ffffffc       # strip tag bits, which are clear anyway
        and   $a0, $a0, $t0
        jal   rebuild
        lw    $v0, 0($v0)           # stale
        move  $sp, $t9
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
