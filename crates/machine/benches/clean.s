# Three long runs without a stale load, for scripts/bench-run. Each entry point is one of them.
        .set    noreorder
        .globl  calls, words, bytes
        .text

# Recursion with frames that are restored by copy: Fibonacci's function of 35.
calls:  jal     fibonacci
        li      $a0, 35
exit:   li      $a0, 0
        li      $v0, 4001
        syscall

fibonacci:
        slti    $t0, $a0, 2
        bnez    $t0, 1f
        move    $v0, $a0
        move    $t0, $sp
        addiu   $sp, $sp, -24
        sw      $t0, 20($sp)
        sw      $ra, 16($sp)
        sw      $a0, 12($sp)
        jal     fibonacci
        addiu   $a0, $a0, -1
        sw      $v0, 8($sp)
        lw      $a0, 12($sp)
        jal     fibonacci
        addiu   $a0, $a0, -2
        lw      $t0, 8($sp)
        addu    $v0, $v0, $t0
        lw      $ra, 16($sp)
        lw      $sp, 20($sp)
1:      jr      $ra
        nop

# Passes over a string of `step`-byte elements, each mixed into a hash and replaced.
        .macro  passes load, store, step
        la      $s0, buffer
        li      $s1, 500 * \step
1:      move    $t0, $s0
        li      $t1, 65536 / \step
2:      \load   $t2, 0($t0)
        sll     $t3, $v0, 5
        addu    $v0, $v0, $t3
        xor     $v0, $v0, $t2
        addu    $v0, $v0, $t1
        \store  $v0, 0($t0)
        addiu   $t1, $t1, -1
        bnez    $t1, 2b
        addiu   $t0, $t0, \step
        addiu   $s1, $s1, -1
        bnez    $s1, 1b
        nop
        b       exit
        nop
        .endm

words:  passes  lw, sw, 4
bytes:  passes  lbu, sb, 1

        .bss
buffer: .space  65536
