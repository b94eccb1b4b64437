//! The registers as gdb knows them.

use crate::{Isa, Reg};

/// One word of a register that gdb shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shown {
    /// This register.
    Register(Reg),
    /// The address of the next instruction.
    Pc,
    /// OpenRISC's `SR`, of which there are only [`Reg::FLAG`] in bit 9 and [`Reg::CARRY`] in bit 10.
    Flags,
    /// What gdb expects and the model lacks. It reads as 0.
    Absent,
}

/// A register of a target description.
#[derive(Clone, Debug)]
pub struct DebuggerRegister {
    /// The feature that it belongs to, after `org.gnu.gdb.`.
    pub feature: &'static str,
    /// Its name.
    pub name: String,
    /// Its type.
    pub kind: &'static str,
    /// Its words, in memory order.
    pub words: Vec<Shown>,
}

impl Isa {
    /// gdb's name for the architecture, and its registers in the order in which they are sent.
    pub fn for_debugger(self) -> (&'static str, Vec<DebuggerRegister>) {
        let one = |feature, name: &str, word| DebuggerRegister {
            feature,
            name: name.to_owned(),
            kind: if word == Shown::Pc { "code_ptr" } else { "int" },
            words: vec![word],
        };
        let general =
            |feature, letter| (0..32).map(move |n| one(feature, &format!("{letter}{n}"), Shown::Register(Reg(n))));
        let floats = |feature, kind, parts: &'static [fn(u8) -> Reg]| {
            let words = move |n| parts.iter().map(|part| Shown::Register(part(n))).collect();
            (0..32).map(move |n| DebuggerRegister { feature, name: format!("f{n}"), kind, words: words(n) })
        };
        let status = Shown::Register(Reg::FLOAT_STATUS);
        match self {
            Isa::RiscV(_) => {
                let cpu = general("riscv.cpu", 'x').chain([one("riscv.cpu", "pc", Shown::Pc)]);
                let fpu = floats("riscv.fpu", "ieee_double", &[Reg::float, Reg::float_upper]);
                ("riscv:rv32", cpu.chain(fpu).chain([one("riscv.fpu", "fcsr", status)]).collect())
            }
            Isa::OpenRisc => {
                let special = [("ppc", Shown::Absent), ("npc", Shown::Pc), ("sr", Shown::Flags)];
                let special = special.map(|(name, word)| one("or1k.group0", name, word));
                ("or1k", general("or1k.group0", 'r').chain(special).collect())
            }
            Isa::Mips(_) | Isa::Paper => {
                let special = [("lo", Shown::Register(Reg::LO)), ("hi", Shown::Register(Reg::HI)), ("pc", Shown::Pc)];
                let cpu = general("mips.cpu", 'r').chain(special.map(|(name, word)| one("mips.cpu", name, word)));
                let control = ["status", "badvaddr", "cause"].map(|name| one("mips.cp0", name, Shown::Absent));
                let fpu = floats("mips.fpu", "ieee_single", &[Reg::float]);
                let unit = [one("mips.fpu", "fcsr", status), one("mips.fpu", "fir", Shown::Absent)];
                ("mips", cpu.chain(control).chain(fpu).chain(unit).collect())
            }
        }
    }
}
