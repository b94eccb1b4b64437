# Starts a function that other files can call.
    .macro function name
    .text
    .globl \name
    .type \name, %function
\name:
    .endm

# Starts a function that only this file can call.
    .macro static name
    .text
    .type \name, %function
\name:
    .endm

# Starts an object of `size` bytes in the present section.
    .macro object name, size
    .balign 4
    .type \name, %object
    .size \name, \size
\name:
    .endm

# An object of `size` zeros in the data section.
    .macro zeros name, size
    .data
    object \name, \size
    .space \size
    .endm
