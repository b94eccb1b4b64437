/* A stack at a constant address, where new code might go. */
        .globl _start
_start: li   sp, 0x80010400
        call work
        li   t0, 0x100000
        li   t1, 0x5555
        sw   t1, 0(t0)
9:      j    9b
        .type work, @function
work:   addi sp, sp, -1024
        .set n, 0
        .rept 256
        sw   zero, n(sp)
        .set n, n + 4
        .endr
        addi sp, sp, 1024
        ret
