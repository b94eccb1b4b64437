SECTIONS { .text 0x80000000 : { *(.text) } .data 0x80100000 : AT(0x80002000) { *(.data) } }
