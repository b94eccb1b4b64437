//! The rule for system calls.
//!
//! A call must be one whose writes are known, and that neither starts code nor moves memory. Each address that it may
//! write through is lent to it. Where the walk does not know the number, all its argument registers are lent, and the
//! whole program must show that the number is that of such a call.

use super::Walk;
use crate::trace::OpenJump;
use crate::{Addressing, Extent, Motion, Node, Number, Purpose, Rule, StackUse, Transfer, Value};
use aliasproof_isa::{Reg, Service, Writes};

/// The least that a mapping holds.
pub(crate) const PAGE: u32 = 4096;

/// The flag with which `mmap` replaces what is there.
const FIXED: u32 = 0x10;

impl Walk<'_> {
    /// Applies a system call, and tells whether control goes on.
    pub(super) fn system_call(&mut self) -> bool {
        let (convention, site) = (&self.program.abi.system_call, self.site);
        let number = self.number(convention.number).known();
        self.trace.system_calls.push((site, number));

        let mut allocation = None;
        match number.map(|number| (convention.service(number), self.program.image.isa.writes(number))) {
            Some((Some(Service::Exit), _)) => {
                self.trace.transfers.push((site, Transfer::Goto(Vec::new())));
                return false;
            }
            Some((Some(service @ (Service::Read | Service::ReadLine)), _)) => {
                let index = usize::from(service == Service::Read);
                let (buffer, length) = (self.argument(index), self.number(convention.arguments[index + 1]).known());
                self.access(buffer, buffer, Extent::Bytes(1), Motion::SystemWrite(length));
            }
            // All functions of a library are taken to have one thread pointer.
            Some((Some(Service::SetThreadArea), _)) if self.program.is_library() => self.fault(Rule::KnownSystemCall),
            Some((Some(Service::SetThreadArea), _)) => {
                let area = self.argument(0);
                self.set(Reg::THREAD, area);
            }
            Some((Some(Service::Map), _)) if self.maps_new_memory() => allocation = Some(self.mapped_bytes()),
            // It may replace whole pages, also those that no store could change.
            Some((Some(Service::Map), _)) => {
                let (address, size) = (self.argument(0), self.mapped_bytes());
                match (self.trace.values.number(address).known(), size) {
                    _ if self.number(convention.arguments[3]).known().is_some_and(|flags| flags & FIXED == 0) => {}
                    (Some(PAGE..), Some(_)) => {
                        self.access(address, address, Extent::Bytes(1), Motion::SystemWrite(size))
                    }
                    _ => self.fault(Rule::KnownSystemCall),
                }
            }
            Some((Some(Service::Allocate), _)) => allocation = Some(self.number(convention.arguments[0]).known()),
            Some((_, Writes::Through(arguments))) => arguments.iter().for_each(|index| self.lend(*index)),
            Some((_, Writes::Found)) if !self.program.is_library() => {
                (0..convention.arguments.len()).for_each(|index| self.lend(index));
                let anywhere = self.trace.values.opaque(u32::MAX, site);
                self.access(anywhere, anywhere, Extent::Bytes(1), Motion::Lend);
            }
            Some((_, Writes::Handler)) => self.fault(Rule::NoSignalHandler),
            Some((_, Writes::Found | Writes::Unknown)) => self.fault(Rule::KnownSystemCall),
            None => {
                (0..convention.arguments.len()).for_each(|index| self.lend(index));
                let target = self.read(convention.number);
                self.trace.open_jumps.push(OpenJump { site, target, distance: 0, purpose: Purpose::Service });
            }
        }
        self.program.image.isa.clobbered_by_call(number).iter().for_each(|reg| self.spoil(reg));
        if let Some(size) = allocation {
            self.trace.allocations.push((site, size));
            let mapping = self.trace.values.fresh(Node::Fresh, Number::Unknown, site);
            self.set(convention.result, mapping);
        }
        true
    }

    /// Whether `mmap` is asked for private zeros, at no address in particular.
    fn maps_new_memory(&self) -> bool {
        const PRIVATE: u32 = 2;
        let convention = &self.program.abi.system_call;
        let [address, flags] = [0, 3].map(|index| self.number(convention.arguments[index]).known());
        address == Some(0) && flags == Some(PRIVATE | convention.map_anonymous)
    }

    /// How many bytes `mmap` maps, if that is known.
    fn mapped_bytes(&self) -> Option<u32> {
        self.number(self.program.abi.system_call.arguments[1]).known()?.checked_next_multiple_of(PAGE)
    }

    fn lend(&mut self, index: usize) {
        let address = self.argument(index);
        self.access(address, address, Extent::Bytes(1), Motion::Lend);
    }

    /// Arguments past the registers lie on the stack, as a callee's do.
    fn argument(&mut self, index: usize) -> Value {
        if let Some(reg) = self.program.abi.system_call.arguments.get(index) {
            return self.read(*reg);
        }
        let passed =
            self.pass_stack_argument(StackUse { offset: 4 * index as i32, width: 4, reach: Addressing::Direct });
        let value = passed.first().map(|(_, value)| *value).filter(|value| *value != Value::NONE);
        value.unwrap_or_else(|| self.trace.values.opaque(u32::MAX, self.site))
    }
}
