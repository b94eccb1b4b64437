//! Proves RISC machine code safe from hardware aliasing.
