//! The `aliasproof` command, tested from outside as a user meets it.
//!
//! Most tests need Debian packages, which `scripts/test` installs. Those named `shared_*` need `../shared`.

mod annotate;
mod baseline;
mod browser;
mod cases;
mod check;
mod debugger;
mod explain;
mod false_certificates;
mod fix;
mod fix_debugging;
mod fix_firmware;
mod fix_linux;
mod inputs;
mod library;
mod manners;
mod paper;
mod real_code;
mod review;
mod run;
mod sarif;
mod support;
mod tutorial;
mod verify;
