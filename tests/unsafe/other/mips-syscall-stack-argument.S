/* Linux writes through the fifth argument of a system call, which lies on the stack. */
        .text
        .globl __start
__start:
        addiu $sp,$sp,-48
        sw    $zero,32($sp)     # tv_sec
        li    $t1,1000
        sw    $t1,36($sp)       # tv_usec
        la    $s1,word
        lw    $t0,36($sp)
        srl   $t0,$t0,24
        addu  $t0,$s1,$t0
        sw    $zero,0($t0)      # word + (1000 >> 24)
        addiu $t0,$sp,32
#ifdef IN_REGISTER
        move  $a0,$t0
        li    $v0,4078          # gettimeofday(&tv, 0)
#else
        sw    $t0,16($sp)
        li    $a0,0
        li    $v0,4142          # _newselect(0, 0, 0, 0, &tv)
#endif
        li    $a1,0
        li    $a2,0
        li    $a3,0
        syscall
        lw    $a0,36($sp)       # the kernel's number now
        srl   $t0,$a0,24
        addu  $t0,$s1,$t0
        lw    $t2,0($t0)        # word + (what the kernel wrote >> 24)
        xori  $a0,$a0,1000
        sltu  $a0,$zero,$a0     # exit 1 if the kernel wrote tv_usec
        li    $v0,4001
        syscall
        .data
word:   .word 0
        .size word,4
