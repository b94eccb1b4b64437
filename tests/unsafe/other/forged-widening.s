# With STALE=0 this is safe, and its certificate can be edited to fit the other build.
        .text
        .globl main
main:   la    $t0, a
        addiu $t0, $t0, 16
        addiu $t0, $t0, 16
        sw    $t0, cur              # cur = &c, a known constant distance from a
        .if STALE
        sw    $zero, c
        .else
        sw    $zero, d
        .endif
        lw    $t1, cur
        lw    $v0, 0($t1)           # stale if c was stored to
        jr    $ra
        .data
cur:    .word 0
        .size cur, 4
        .irp n,a,b,c,d
\n:     .space 16
        .size \n, 16
        .endr
