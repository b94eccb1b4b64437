# Ends the run.
    .macro exit
    li $v0, 4001
    syscall
    .endm

# Makes a frame whose top words hold the return address and the caller's stack pointer.
    .macro enter size
    move $v1, $sp
    addiu $sp, $sp, -\size
    sw $ra, \size-4($sp)
    sw $v1, \size-8($sp)
    .endm

# Undoes `enter`, and returns.
    .macro leave size
    lw $ra, \size-4($sp)
    lw $sp, \size-8($sp)
    jr $ra
    .endm

# Gives `reg` a number that the checker does not know.
    .macro hidden reg, number
    li \reg, \number
    mtc1 \reg, $f0
    neg.s $f0, $f0
    neg.s $f0, $f0
    mfc1 \reg, $f0
    .endm

# Lowers the stack pointer by `size` bytes, of which the checker knows only that it is no fewer.
    .macro alloca size
    hidden $t0, 0
    andi $t0, $t0, 0xf0
    addiu $t0, $t0, \size
    subu $sp, $sp, $t0
    .endm

# Jumps to the entry of `table` that `index` picks.
    .macro dispatch index
    sll \index, \index, 2
    la $v1, table
    addu \index, $v1, \index
    lw \index, 0(\index)
    jr \index
    .endm

# Writes 1 to `count` elements of `step` bytes from `start` on, and leaves t0 just past them.
    .macro fill start, count, step=4, store=sw
    move $t0, \start
    li $t1, \count
    li $t2, 1
9:  \store $t2, 0($t0)
    addiu $t0, $t0, \step
    addiu $t1, $t1, -1
    bnez $t1, 9b
    .endm

# The rebuilder's loop: it takes an address in t8, leaves it in t9 without its lowest two bits, and changes k0.
    .macro rebuild_bits first=2, last=31
    .set bit, \first
    .rept \last - \first + 1
    sll $k0, $t8, 31 - bit
    bgez $k0, 9f
    li $k0, 1 << bit
    or $t9, $t9, $k0
9:
    .set bit, bit + 1
    .endr
    .endm

    .macro rebuilder
    static rebuild
    li $t9, 0
    rebuild_bits
    jr $ra
    .endm

# Stores through `x` and loads through `(x + 4) - 4`, each rebuilt.
    .macro two_ways
    la $s0, x
    move $t8, $s0
    jal rebuild
    sw $zero, 0($t9)
    addiu $t8, $s0, 4
    addiu $t8, $t8, -4
    jal rebuild
    lw $t0, 0($t9)
    .endm

# Leaves in t9 the rebuilt address of `name`, which the checker takes for any address.
    .macro anywhere name
    la $t8, \name
    hidden $t9, 0
    or $t8, $t8, $t9
    jal rebuild
    .endm

    function main
