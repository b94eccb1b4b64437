# Ends the run.
    .macro exit
    l.ori r11, r0, 93
    l.sys 1
    l.nop
    .endm

    function main
