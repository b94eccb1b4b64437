# A mapping at a fixed address is also reached by a constant.
# Right: refused
# Build: $AS mmap-fixed.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   move  $t9, $sp
        addiu $sp, $sp, -32
        li    $t0, -1
        sw    $t0, 16($sp)
        sw    $zero, 20($sp)
        lui   $a0, 0x2000
        li    $a1, 4096
        li    $a2, 3
        li    $a3, 0x812            # MAP_PRIVATE | MAP_FIXED | MAP_ANONYMOUS
        move  $s0, $t9
        li    $v0, 4210             # mmap2
        syscall
        sw    $zero, 0($v0)
        lui   $t0, 0x2000
        lw    $v0, 0($t0)
        move  $sp, $s0
        jr    $ra
