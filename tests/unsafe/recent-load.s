# A slot of a stack at a constant address is also loaded by that address.
# Right: refused
# Build: $AS recent-load.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   la    $sp, args             # a stack at a constant address, as in start-up code
        sw    $zero, 0($sp)
        jal   f
        li    $a0, 0
        li    $v0, 4001
        syscall
f:      la    $t0, args
        lw    $t1, 0($t0)           # 0
        bnez  $t1, ok
        li    $t2, 8
        sw    $t2, 0($sp)           # the same word, by the same calculation
        lw    $t1, 0($t0)           # 8
        la    $t0, ok
        addu  $t0, $t0, $t1
        jr    $t0
ok:     jr    $ra
        sw    $zero, x              # ok + 8
        la    $t0, x
        lw    $v0, 0($t0)           # stale
        jr    $ra
        .data
x:      .word 0
        .space 256
args:   .space 16
