# Ends the run.
    .macro exit
    li a7, 93
    ecall
    .endm

# The rebuilder's loop: it adds to t5 each bit of t6 but the lowest two, and changes t4.
    .macro rebuild_bits
    .set bit, 2
    .rept 30
    slli t4, t6, 31 - bit
    bgez t4, 9f
    li t4, 1 << bit
    or t5, t5, t4
9:
    .set bit, bit + 1
    .endr
    .endm

    function main
