//! `run --gdb`: the machine as a remote target for gdb.

mod monitor;
mod registers;
mod target;

use crate::terminal;
use aliasproof_load::Image;
use aliasproof_machine::{End, Fault, Machine};
use anyhow::{Context, Result};
use gdbstub::common::Signal;
use gdbstub::conn::ConnectionExt;
use gdbstub::stub::run_blocking::{BlockingEventLoop, Event, WaitForStopReasonError};
use gdbstub::stub::{DisconnectReason, GdbStub, SingleThreadStopReason as Stop};
use std::convert::Infallible;
use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use target::Debugged;

/// How many instructions run between two looks for gdb's interrupt.
const STRIDE: u32 = 1 << 16;

/// Waits for one debugger on this machine.
pub fn accept(port: u16) -> Result<TcpStream> {
    let listener =
        TcpListener::bind((Ipv4Addr::LOCALHOST, port)).with_context(|| format!("cannot listen on port {port}"))?;
    terminal::note(&format!("waiting for gdb; connect with `target remote {}`", listener.local_addr()?));
    Ok(listener.accept().context("gdb could not connect")?.0)
}

/// Lets gdb drive the run. If it detaches, the run goes on to its end.
pub fn serve(connection: TcpStream, image: &Image, machine: &mut Machine) -> End {
    machine.remember_calculations();
    match GdbStub::new(connection).run_blocking::<Debugged>(&mut Debugged::new(image, machine)) {
        Ok(DisconnectReason::Kill) => {}
        Ok(_) => return machine.finish(),
        Err(error) => terminal::note(&format!("the connection to gdb has failed: {error}")),
    }
    machine.advance(0).cloned().unwrap_or(End::Fault(Fault::Signal("SIGKILL".to_owned())))
}

impl BlockingEventLoop for Debugged<'_, '_> {
    type Target = Self;
    type Connection = TcpStream;
    type StopReason = Stop<u32>;

    fn wait_for_stop_reason(
        target: &mut Self,
        connection: &mut TcpStream,
    ) -> Result<Event<Stop<u32>>, WaitForStopReasonError<Infallible, io::Error>> {
        let mut wait = || loop {
            let stop = (0..STRIDE).find_map(|_| target.step());
            target.machine.flush_output();
            if let Some((stop, reason)) = stop {
                reason.map_or(Ok(()), |reason| say(connection, &reason))?;
                return Ok(Event::TargetStopped(stop));
            }
            if ConnectionExt::peek(connection)?.is_some() {
                return ConnectionExt::read(connection).map(Event::IncomingData);
            }
        };
        wait().map_err(WaitForStopReasonError::Connection)
    }

    fn on_interrupt(_: &mut Self) -> Result<Option<Stop<u32>>, Infallible> {
        Ok(Some(Stop::Signal(Signal::SIGINT)))
    }
}

/// Prints at gdb's console, which the protocol allows while the program runs.
fn say(connection: &mut TcpStream, text: &str) -> io::Result<()> {
    let body = text.bytes().chain(*b"\n").fold("O".to_owned(), |body, byte| body + &format!("{byte:02x}"));
    write!(connection, "${body}#{:02x}", body.bytes().fold(0, u8::wrapping_add))
}
