# A simulator prints r3 at `l.nop 4`, and exits with r3 at `l.nop 1`.
        .text
        .globl _start
_start: l.jal f
        l.nop
        l.ori r11,r0,93
        l.sys 1
        l.nop
f:      l.addi r1,r1,-8
        l.sw 4(r1),r9
        l.ori r3,r0,65
        l.nop 4
        l.msync
        l.ori r3,r0,0
        l.nop 1
        l.lwz r9,4(r1)
        l.jr r9
        l.addi r1,r1,8
