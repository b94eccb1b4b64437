# A pointer in the auxiliary vector leads into the program itself.
# Right: refused
# Build: $AS auxv-points-inside.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf
        .text
        .globl main
main:   lw    $t4, 0($sp)           # argc
        beqz  $t4, 2f
        addiu $t0, $sp, 16          # argc, argv[0], NULL, NULL, then the auxiliary vector
1:      lw    $t1, 0($t0)
        lw    $t2, 4($t0)
        addiu $t0, $t0, 8
        li    $t3, 3                # AT_PHDR
        bne   $t1, $t3, 1b
        lw    $v0, 0($t2)
        lw    $v0, __ehdr_start + 52  # stale
2:      jr    $ra
