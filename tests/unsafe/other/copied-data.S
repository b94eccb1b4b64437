# Until start-up code has copied .data from its load address, p is not 4. Link with copied-data.ld.
        .globl _start
_start: la    s0, x
        sw    zero, 0(s0)
        lw    t0, p
        add   t0, s0, t0
        lw    t0, 0(t0)             # stale
1:      j     1b
        .data
p:      .word 4
x:      .word 0, 0
