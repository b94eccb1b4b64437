/* Sends a greeting and then echoes a line, all from the serial port's interrupt. */
        .globl  _start
        .option norvc
_start: la      t0, handler
        csrw    mtvec, t0
        li      s0, 0x10000000
        la      s1, greeting
        li      s2, 0x0c200000
        li      t0, 0x0c000000
        li      t1, 1
        sw      t1, 40(t0)              # the port's priority
        li      t0, 0x0c002000
        li      t1, 1 << 10
        sw      t1, 0(t0)
        li      t1, 1 << 11
        csrw    mie, t1
        li      t1, 2                   # interrupt when there is room to send
        sb      t1, 1(s0)
        csrsi   mstatus, 8
1:      wfi
        j       1b

handler:
        lw      s3, 4(s2)
        lbu     t0, 2(s0)
        andi    t0, t0, 6
        li      t1, 4
        beq     t0, t1, received
        beqz    t0, done
        lbu     t0, 0(s1)
        beqz    t0, 1f
        addi    s1, s1, 1
        sb      t0, 0(s0)
        j       done
1:      li      t1, 1                   # from now on, when a byte has come
        sb      t1, 1(s0)
done:   sw      s3, 4(s2)
        mret
received:
        lbu     t0, 0(s0)
        sb      t0, 0(s0)
        li      t1, '\n'
        bne     t0, t1, done
        li      t0, 0x100000
        li      t1, 0x5555
        sw      t1, 0(t0)
1:      j       1b

greeting:
        .asciz  "say: "
