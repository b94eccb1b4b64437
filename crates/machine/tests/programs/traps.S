/* Takes each kind of exception, in machine and in user mode, and prints what the control registers then hold. */
        .globl  _start
        .option norvc
_start: mv      s1, a1
        la      t0, handler
        csrw    mtvec, t0
        li      t0, -1
        csrw    pmpaddr0, t0
        csrwi   pmpcfg0, 0x1f
        lw      a0, 0(s1)               # the device tree's magic number
        jal     print
        ecall
        ebreak
        csrw    mhartid, t0
        csrr    t0, 0x7c0
        fmv.w.x f0, t0
        li      s0, 0x2000
        csrs    mstatus, s0
        fmv.w.x f0, t0
        li      s0, 0x90000000
        lw      t0, 4(s0)
        sw      t0, 8(s0)
        la      s0, _start + 2
        lr.w    t0, (s0)
        li      t0, 8                   # a software interrupt, which waits for user mode
        csrw    mie, t0
        li      s0, 0x2000000
        sw      t0, 0(s0)
        li      t0, 1
        sw      t0, 0(s0)
        la      t0, user
        csrw    mepc, t0
        li      t0, 0x1880
        csrc    mstatus, t0
        mret
user:   nop
        csrr    t0, mstatus
        mret
        rdcycle t0
        ecall
        li      t0, 0x100000
        li      t1, 0x53333
        sw      t1, 0(t0)

handler:
        csrr    a0, mcause
        jal     print
        csrr    a0, mepc
        jal     print
        csrr    a0, mstatus
        jal     print
        csrr    a0, mtval
        csrr    t3, mcause
        addi    t3, t3, -4              # only an access has a value that the specification fixes
        sltiu   t3, t3, 4
        mul     a0, a0, t3
        jal     print
        li      t3, 0x2000000
        sw      zero, 0(t3)
        csrr    t3, mepc
        addi    t3, t3, 4
        csrw    mepc, t3
        mret

print:  li      t4, 0x10000000
        li      t5, 28
1:      srl     t6, a0, t5
        andi    t6, t6, 15
        addi    t6, t6, 'a'
        sb      t6, 0(t4)
        addi    t5, t5, -4
        bgez    t5, 1b
        li      t6, '\n'
        sb      t6, 0(t4)
        ret
