//! Control registers, and the other instructions by which a program talks to its processor or its host.

use crate::meaning::{ZERO, control};
use crate::{Isa, Op, Operand, Reg, StatusChange, mips, openrisc, riscv};

/// An access to a control register: `dst` gets the register's value, which `src` then changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Control {
    /// [`Reg::ZERO`] where the old value is dropped.
    pub dst: Reg,
    /// RISC-V's CSR number; eight times MIPS's register plus its select; OpenRISC's immediate.
    pub number: u32,
    /// The register whose value is ORed into `number`. It is [`Reg::ZERO`] on all but OpenRISC.
    pub index: Reg,
    /// With [`StatusChange::Keep`] nothing is written, and `src` is the zero register.
    pub change: StatusChange,
    /// What is written, set or cleared.
    pub src: Operand,
    /// Whether the control register may be the one that holds [`Reg::FLAG`] and [`Reg::CARRY`].
    pub holds_flags: bool,
}

/// What a control register is for. Several may have one role, such as `mtvec` and `stvec`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// It says where traps go: `mtvec`, `EBase`, `EVBAR`.
    TrapVector,
    /// A return from a trap goes to the address in it: `mepc`, `EPC`, `EPCR0`.
    TrapReturn,
    /// It keeps what is written to it, and the hardware makes no use of it: `mscratch`, `KScratch1`.
    Scratch,
    /// The mode and the interrupt enable: `mstatus`, `Status`, `SR`. On MIPS and OpenRISC one of its bits chooses
    /// between two bases for the trap vectors.
    Status,
    /// Why the last trap was taken: `mcause`, `Cause`.
    Cause,
    /// A write may move control, change another register, change what an address means, or lay out the trap vectors
    /// anew: `satp`, `mtvt`, `IntCtl`, `SRSCtl`, `NPC`.
    Redirecting,
    /// A general register chooses which control register it is, so it may have any role.
    Unknown,
    /// None of these.
    Other,
}

/// The control registers of one ISA that have a role, the usual one of each role first.
pub(crate) type Roles = &'static [(std::ops::RangeInclusive<u32>, Role)];

/// A call to the debugger, after which the program goes on. It does not decode, since it reads and writes memory that
/// its operands point to, and on RISC-V is three instructions that must stay together in one page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Semihosting {
    /// Its length in bytes.
    pub size: u8,
    /// The operation's number, then its arguments.
    pub reads: &'static [Reg],
    /// The results.
    pub writes: &'static [Reg],
}

/// Why an [`Op::Trap`] traps, as far as a kernel tells them apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrapKind {
    /// A breakpoint, or a failed test.
    Breakpoint,
    /// An encoding that is set aside to be illegal (`unimp`).
    Illegal,
    /// A compiler's test for overflow or for a division by zero.
    Arithmetic,
}

impl Isa {
    /// The role of the control register that `access` names.
    pub fn role(self, access: Control) -> Role {
        let known = self.family().roles.iter().find(|(numbers, _)| numbers.contains(&access.number));
        if access.index == ZERO { known.map_or(Role::Other, |(_, role)| *role) } else { Role::Unknown }
    }

    /// Whether `access`, made in the most privileged mode, leaves the status and its saved copy alone and cannot trap.
    pub fn is_quiet(self, access: Control) -> bool {
        let writes = access.change != StatusChange::Keep;
        match self {
            _ if writes && self.role(access) == Role::Status => false,
            Isa::OpenRisc => !writes || !openrisc::SAVED_STATUS.contains(&access.number),
            // These are the ones that every processor with traps has. Any other may be missing.
            Isa::RiscV(_) => {
                matches!(access.number, 0x300 | 0x304 | 0x305 | 0x340..=0x344 | 0xb00 | 0xb02 | 0xb80 | 0xb82)
                    || (!writes && matches!(access.number, 0x301 | 0xf11..=0xf14))
            }
            Isa::Mips(_) | Isa::Paper => true,
        }
    }

    /// The number of the usual control register with this role: that of machine mode, on RISC-V.
    pub fn control_register(self, role: Role) -> Option<u32> {
        self.family().roles.iter().find(|(_, known)| *known == role).map(|(numbers, _)| *numbers.start())
    }

    /// The access to the control register `number` that gives its value to `dst`, and then changes it by `src`. Every
    /// ISA has a plain read, and a plain write from a register; for the rest, ask [`Isa::has`].
    pub fn control(self, dst: Reg, number: u32, change: StatusChange, src: Operand) -> Op {
        match self {
            Isa::OpenRisc => openrisc::special(dst, ZERO, number, change, src),
            _ => control(dst, number, change, src),
        }
    }

    /// The control registers that the usual return from a trap may go through.
    pub fn usual_return_registers(self) -> &'static [u32] {
        self.encode(Op::ExceptionReturn, 0).map_or(&[], |bytes| self.return_registers(&bytes))
    }

    /// The control registers that the [`Op::ExceptionReturn`] in `bytes` may take its target from, the usual one first.
    /// `sret`, `dret` and `deret` are that operation too, though it encodes as `mret` or `eret`.
    pub fn return_registers(self, bytes: &[u8]) -> &'static [u32] {
        self.fetch(bytes, 0).map_or(&[], |word| match self {
            Isa::RiscV(_) => riscv::return_registers(word.bits),
            Isa::Mips(_) => mips::return_registers(word.bits),
            Isa::OpenRisc => openrisc::return_registers(word.bits),
            Isa::Paper => &[],
        })
    }

    /// The semihosting call that starts `bytes`, if one does.
    pub fn semihosting(self, bytes: &[u8]) -> Option<Semihosting> {
        match self {
            Isa::RiscV(_) => riscv::semihosting(bytes),
            Isa::Mips(_) => mips::semihosting(self.fetch(bytes, 0)?.bits),
            Isa::OpenRisc | Isa::Paper => None,
        }
    }

    /// The kind of the [`Op::Trap`] that starts `bytes`.
    pub fn trap_kind(self, bytes: &[u8]) -> TrapKind {
        match (self, self.fetch(bytes, 0)) {
            (Isa::RiscV(_), Some(word)) => riscv::trap_kind(word.bits),
            (Isa::Mips(_), Some(word)) => mips::trap_kind(word.bits),
            _ => TrapKind::Breakpoint,
        }
    }
}
