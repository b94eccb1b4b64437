//! The report of `run --report`.

use super::json::{self, SCHEMA};
use aliasproof_machine::{End, Run};
use serde::Serialize;
use std::io;

#[derive(Serialize)]
struct RunDocument<'a> {
    schema: u32,
    end: &'static str,
    exit_code: Option<u8>,
    steps: u64,
    address: u32,
    message: Option<String>,
    calls: &'a [u32],
    stale_loads: u64,
    stale_load: Option<StaleLoad<'a>>,
}

#[derive(Serialize)]
struct StaleLoad<'a> {
    address: u32,
    byte: u32,
    calculation: &'a str,
    owner: u32,
    owner_calculation: &'a str,
    calls: &'a [u32],
}

pub fn to_bytes(run: &Run) -> io::Result<Vec<u8>> {
    let (end, message) = super::run_text::ending(&run.end);
    let stale_load = run.first_stale.as_ref().map(|stale| StaleLoad {
        address: stale.instruction,
        byte: stale.byte,
        calculation: &stale.calculation,
        owner: stale.owner_instruction,
        owner_calculation: &stale.owner_calculation,
        calls: &stale.calls,
    });
    let exit_code = if let End::Exit(status) = run.end { Some(status) } else { None };
    let Run { steps, address, ref calls, stale_loads, .. } = *run;
    json::to_bytes(
        &RunDocument { schema: SCHEMA, end, exit_code, steps, address, message, calls, stale_loads, stale_load },
        2,
    )
}
