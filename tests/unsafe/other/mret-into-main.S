/* Boot code enters the program by writing a constant to mepc. It is safe. */
        .globl _start
_start: la   t0, program
        csrw mepc, t0
        li   t0, 0x1800
        csrs mstatus, t0
        mret
program:
        li   t0, 0x100000
        li   t1, 0x5555
        sw   t1, 0(t0)
9:      j    9b
