# Before MIPS IV, two instructions must pass between reading a product and starting the next. Here a jump and its slot do.
        .set    noreorder
        .globl  __start
__start:
        li      $a0, 3
        mult    $a0, $a0
        mflo    $a0
        b       1f
        nop
1:      mult    $a0, $a0
        mflo    $a0
        li      $v0, 4001
        syscall
