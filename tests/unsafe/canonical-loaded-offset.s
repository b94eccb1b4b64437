# A canonical access at a constant distance from a loaded pointer reaches a saved register.
# Right: refused with --strict
# Build: $AS canonical-loaded-offset.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   move  $t9, $sp
        addiu $sp, $sp, -16
        sw    $ra, 12($sp)
        la    $a0, p
        jal   rebuild
        addiu $t0, $sp, 4
        sw    $t0, 0($v0)           # p = &local
        lw    $a0, 0($v0)
        addiu $a0, $a0, 8           # a known constant distance
        jal   rebuild
        lw    $v0, 0($v0)           # the saved ra: stale
        lw    $ra, 12($sp)
        move  $sp, $t9
        jr    $ra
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
p:      .word 0
