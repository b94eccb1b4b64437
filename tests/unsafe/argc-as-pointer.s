# A number from the loader is added to a table at a low address.
# Right: refused
# Build: $AS argc-as-pointer.s -o p.o && mips-linux-gnu-ld -Tdata=0x4000 start.o p.o -o p.elf
        .text
        .globl main
main:   lw    $t0, 0($sp)           # argc
        sb    $zero, tab
        sb    $zero, tab + 1
        lbu   $v0, tab($t0)         # stale
        jr    $ra
        .data
tab:    .space 16
        .size tab, 16
