# The carries of an unsigned product and an unsigned quotient. The program exits with 5.
        .globl _start
_start: l.movhi r4, 0x8000
        l.ori   r5, r0, 4
        l.addi  r3, r0, 0
        l.mulu  r6, r4, r5
        l.addc  r3, r0, r0      # 1
        l.add   r6, r4, r4
        l.mulu  r6, r5, r5
        l.addc  r3, r3, r3      # 2
        l.divu  r6, r5, r0
        l.addc  r3, r3, r3      # 5
        l.ori   r11, r0, 93
        l.sys   1
        l.nop
