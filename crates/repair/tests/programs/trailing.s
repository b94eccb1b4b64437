# Constants right after a call that never returns. They decode as privileged instructions, and then as none.
        .globl  __start
leave:  li      $v0, 4001
        syscall
1:      b       1b
__start:
        lbu     $a0, constants + 4
        jal     leave
constants:
        .word   0, 0x40100000, 0, 0x3ff00000
