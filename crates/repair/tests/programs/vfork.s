# A child of vfork installs a handler of its own. The parent's handler exits with 1, and the child's with 2.
        .globl _start
_start: la a1, first
        call install
        li a0, FLAGS
        li a1, 0
        li a7, 220
        ecall
        beqz a0, child
        li a7, 172
        ecall
        li a1, 15
        li a7, 129
        ecall
        li a0, 3
        j exit

child:  la a1, second
        call install
        li a0, 0
        j exit

install:
        li a0, 15
        li a2, 0
        li a3, 8
        li a7, 134
        ecall
        ret

one:    li a0, 1
        j exit
two:    li a0, 2
exit:   li a7, 93
        ecall

        .data
first:  .word one, 0, 0, 0
second: .word two, 0, 0, 0
