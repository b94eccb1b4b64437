# The base of a jump may be 0, to which the instruction adds its offset.
# Right: refused
# Build: riscv64-unknown-elf-gcc -march=rv32im -mabi=ilp32 -nostdlib -Wl,--no-relax,-Ttext=0x200 null-jump-target.s -o p.elf
        .text
        .globl _start
_start: lw    t0, choice
        andi  t0, t0, 4             # 0 or 4
        jalr  zero, %lo(cases)(t0)
cases:  j     bad
out:    li    a0, 0
        li    a7, 93
        ecall
bad:    lui   t0, %hi(x)
        sw    zero, %lo(x)(t0)
        addi  t0, t0, %lo(x)
        lw    a0, 0(t0)
        j     out
        .data
        .word 0
x:      .word 0
choice: .word 0
