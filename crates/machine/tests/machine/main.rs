//! The machine against its model, its cases and qemu-user.

mod cases;
mod faults;
mod model;
mod qemu;
mod reports;
mod stepping;
mod support;
mod wild;
