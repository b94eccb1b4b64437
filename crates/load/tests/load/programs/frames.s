# For each pair of save and restore routines, writes the frame's size, the slots that a compiler may count on, and the
# registers and the stack pointer's distance afterwards.
        .macro  record register
        sw      \register, 0(a1)
        addi    a1, a1, 4
        .endm
        .macro  saved action
        .irp    n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11
        \action \n
        .endr
        .endm
        .macro  mark n
        li      s\n, 100 + \n
        .endm
        .macro  spoil n
        .if     \n < count
        lw      s\n, -8 - 4 * \n(a3)
        record  s\n
        li      s\n, -1
        .endif
        .endm
        .macro  show n
        record  s\n
        .endm

        .globl  _start
_start: la      a1, records
        mv      a3, sp
        .irp    number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12
        .set    count, \number
        saved   mark
        la      ra, 1f
        call    t0, __riscv_save_\number
        sub     a0, a3, sp
        record  a0
        lw      a0, -4(a3)
        sub     ra, ra, a0
        record  ra
        saved   spoil
        tail    __riscv_restore_\number
1:      sub     a0, a3, sp
        record  a0
        saved   show
        .endr
        mv      a2, a1
        la      a1, records
        sub     a2, a2, a1
        li      a0, 1
        li      a7, 64
        ecall
        li      a0, 0
        li      a7, 93
        ecall

        .data
records: .space 2048
