//! What gdb may ask of the machine, and when the machine stops for it.

use super::monitor;
use super::registers::{Any32, RegisterFile, RegisterMap};
use crate::view::run_text;
use aliasproof_load::Image;
use aliasproof_machine::{End, Fault, Machine};
use gdbstub::common::Signal;
use gdbstub::stub::SingleThreadStopReason as Stop;
use gdbstub::target::ext::base::BaseOps;
use gdbstub::target::ext::base::singlethread::{
    SingleThreadBase, SingleThreadResume, SingleThreadResumeOps, SingleThreadSingleStep, SingleThreadSingleStepOps,
};
use gdbstub::target::ext::breakpoints::{
    Breakpoints, BreakpointsOps, HwWatchpoint, HwWatchpointOps, SwBreakpoint, SwBreakpointOps, WatchKind,
};
use gdbstub::target::ext::monitor_cmd::{ConsoleOutput, MonitorCmd, MonitorCmdOps};
use gdbstub::target::ext::target_description_xml_override::{
    TargetDescriptionXmlOverride, TargetDescriptionXmlOverrideOps,
};
use gdbstub::target::{Target, TargetError, TargetResult};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;
use std::convert::Infallible;

/// The most bytes under one watchpoint.
const WATCHED_BYTES: u32 = 4096;

pub struct Debugged<'a, 'b> {
    image: &'a Image,
    pub machine: &'a mut Machine<'b>,
    layout: RegisterMap,
    breakpoints: FxHashSet<u32>,
    /// What each watched stretch held when it was last looked at, by its address and length.
    watched: BTreeMap<(u32, u32), Vec<u8>>,
    is_stepping: bool,
    /// Whether gdb has been shown the state in which the run went wrong.
    has_seen_end: bool,
}

impl<'a, 'b> Debugged<'a, 'b> {
    pub fn new(image: &'a Image, machine: &'a mut Machine<'b>) -> Self {
        let (layout, (breakpoints, watched)) = (RegisterMap::of(image.isa), Default::default());
        Debugged { image, machine, layout, breakpoints, watched, is_stepping: false, has_seen_end: false }
    }

    /// Runs one instruction. If gdb is then to take over, it gives the stop, and perhaps the reason in words.
    pub fn step(&mut self) -> Option<(Stop<u32>, Option<String>)> {
        let stale_before = self.machine.stale_loads();
        if let Some(end) = self.machine.step().cloned() {
            return Some(self.stop_at(&end));
        }
        if self.machine.stale_loads() > stale_before {
            return Some((Stop::Signal(Signal::SIGBUS), Some(monitor::last_stale_load(self.image, self.machine))));
        }
        for ((address, _), held) in &mut self.watched {
            let before = held.clone();
            if self.machine.read_memory(*address, held) && *held != before {
                return Some((Stop::Watch { tid: (), kind: WatchKind::Write, addr: *address }, None));
            }
        }
        let at_breakpoint = self.breakpoints.contains(&self.machine.pc()).then_some(Stop::SwBreak(()));
        at_breakpoint.or(self.is_stepping.then_some(Stop::DoneStep)).map(|stop| (stop, None))
    }

    /// A run that has gone wrong stops as if by a signal, so that it can be looked at. It dies when it is resumed.
    fn stop_at(&mut self, end: &End) -> (Stop<u32>, Option<String>) {
        let (signal, reason) = match end {
            End::Exit(status) => return (Stop::Exited(*status), None),
            End::StaleLoad => (Signal::SIGBUS, Some(monitor::last_stale_load(self.image, self.machine))),
            End::Fault(Fault::Trap | Fault::Signal(_)) => (Signal::SIGABRT, run_text::ending(end).1),
            End::Limit(_) => (Signal::SIGXCPU, run_text::ending(end).1),
            _ => (Signal::SIGSEGV, run_text::ending(end).1),
        };
        if std::mem::replace(&mut self.has_seen_end, true) {
            (Stop::Terminated(signal), None)
        } else {
            (Stop::Signal(signal), reason)
        }
    }
}

impl Target for Debugged<'_, '_> {
    type Arch = Any32;
    type Error = Infallible;

    fn base_ops(&mut self) -> BaseOps<'_, Any32, Infallible> {
        BaseOps::SingleThread(self)
    }

    fn support_breakpoints(&mut self) -> Option<BreakpointsOps<'_, Self>> {
        Some(self)
    }

    fn support_monitor_cmd(&mut self) -> Option<MonitorCmdOps<'_, Self>> {
        Some(self)
    }

    fn support_target_description_xml_override(&mut self) -> Option<TargetDescriptionXmlOverrideOps<'_, Self>> {
        Some(self)
    }
}

impl SingleThreadBase for Debugged<'_, '_> {
    fn read_registers(&mut self, file: &mut RegisterFile) -> TargetResult<(), Self> {
        *file = self.layout.read(self.machine);
        Ok(())
    }

    fn write_registers(&mut self, file: &RegisterFile) -> TargetResult<(), Self> {
        self.layout.write(self.machine, file);
        Ok(())
    }

    fn read_addrs(&mut self, address: u32, bytes: &mut [u8]) -> TargetResult<usize, Self> {
        self.machine.read_memory(address, bytes).then_some(bytes.len()).ok_or(TargetError::NonFatal)
    }

    fn write_addrs(&mut self, address: u32, bytes: &[u8]) -> TargetResult<(), Self> {
        self.machine.write_memory(address, bytes).then_some(()).ok_or(TargetError::NonFatal)
    }

    fn support_resume(&mut self) -> Option<SingleThreadResumeOps<'_, Self>> {
        Some(self)
    }
}

impl SingleThreadResume for Debugged<'_, '_> {
    fn resume(&mut self, _: Option<Signal>) -> Result<(), Infallible> {
        self.is_stepping = false;
        Ok(())
    }

    fn support_single_step(&mut self) -> Option<SingleThreadSingleStepOps<'_, Self>> {
        Some(self)
    }
}

impl SingleThreadSingleStep for Debugged<'_, '_> {
    fn step(&mut self, _: Option<Signal>) -> Result<(), Infallible> {
        self.is_stepping = true;
        Ok(())
    }
}

impl Breakpoints for Debugged<'_, '_> {
    fn support_sw_breakpoint(&mut self) -> Option<SwBreakpointOps<'_, Self>> {
        Some(self)
    }

    fn support_hw_watchpoint(&mut self) -> Option<HwWatchpointOps<'_, Self>> {
        Some(self)
    }
}

impl SwBreakpoint for Debugged<'_, '_> {
    fn add_sw_breakpoint(&mut self, address: u32, _: usize) -> TargetResult<bool, Self> {
        self.breakpoints.insert(address);
        Ok(true)
    }

    fn remove_sw_breakpoint(&mut self, address: u32, _: usize) -> TargetResult<bool, Self> {
        Ok(self.breakpoints.remove(&address))
    }
}

impl HwWatchpoint for Debugged<'_, '_> {
    fn add_hw_watchpoint(&mut self, address: u32, length: u32, kind: WatchKind) -> TargetResult<bool, Self> {
        let mut held = vec![0; length.min(WATCHED_BYTES) as usize];
        let is_served =
            kind == WatchKind::Write && length <= WATCHED_BYTES && self.machine.read_memory(address, &mut held);
        self.watched.extend(is_served.then_some(((address, length), held)));
        Ok(is_served)
    }

    fn remove_hw_watchpoint(&mut self, address: u32, length: u32, _: WatchKind) -> TargetResult<bool, Self> {
        Ok(self.watched.remove(&(address, length)).is_some())
    }
}

impl MonitorCmd for Debugged<'_, '_> {
    fn handle_monitor_cmd(&mut self, command: &[u8], mut out: ConsoleOutput<'_>) -> Result<(), Infallible> {
        let answer = monitor::answer(self.image, self.machine, &String::from_utf8_lossy(command));
        out.write_raw((answer + "\n").as_bytes());
        Ok(())
    }
}

impl TargetDescriptionXmlOverride for Debugged<'_, '_> {
    fn target_description_xml(
        &self,
        _: &[u8],
        offset: u64,
        length: usize,
        part: &mut [u8],
    ) -> TargetResult<usize, Self> {
        let rest = self.layout.description.as_bytes().get(offset as usize..).unwrap_or_default();
        let length = length.min(rest.len()).min(part.len());
        part[..length].copy_from_slice(&rest[..length]);
        Ok(length)
    }
}
