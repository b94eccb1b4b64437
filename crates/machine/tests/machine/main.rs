//! The machine against its model, its cases and qemu-user.

mod board;
mod cases;
mod dialects;
mod faults;
mod hardware;
mod model;
mod qemu;
mod reports;
mod stepping;
mod support;
mod wild;
