# In a stripped program, a walk goes over several sections.
# Right: refused
# Build: $AS strip-loses-marks.s -o p.o && mips-linux-gnu-ld start.o p.o -o p.elf && mips-linux-gnu-strip p.elf
        .text
        .globl main
main:   move  $t9, $ra
        la    $a0, _fbss
        lw    $a1, limit
        jal   clear
        lw    $v0, count
        jr    $t9
clear:  sw    $zero, 0($a0)
        addiu $a0, $a0, 4
        bne   $a0, $a1, clear
        jr    $ra
        .data
limit:  .word _end
        .section .sbss,"aw",@nobits
small:  .space 32
        .bss
        .space 16
count:  .space 16
