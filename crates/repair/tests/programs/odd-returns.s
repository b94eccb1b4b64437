# Functions that call nothing, and return in odd ways: past their call, through another's end, or by running into the
# next function. The program exits with 44.
        .option norvc
 .globl _start
_start: li a0,0
 jal f
 addi a0,a0,1
 addi a0,a0,2
 jal f
 addi a0,a0,4
 addi a0,a0,8
 jal g
 jal g
 li a7,93
 ecall
f: bltz a0,1f
 j skip
1: ret
g: bltz a0,1b
 beqz a1,2f
 ret
2: addi a0,a0,16
k: addi a0,a0,1
 ret
skip: addi ra,ra,4
 ret
