# Constants right after a call of `exit`. They decode as a privileged instruction and a jump, as text often does.
        .globl  __start
leave:  li      $v0, 4001
        syscall
        b       leave
__start:
        lbu     $a0, constants
        jal     leave
constants:
        .word   0x40100000, 0x03e00008, 0
