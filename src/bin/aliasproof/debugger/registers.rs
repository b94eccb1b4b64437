//! The registers as gdb reads and writes them. Their layout is chosen at run time, by a target description.

use aliasproof_isa::{DebuggerRegister, Isa, Reg, Shown};
use aliasproof_machine::Machine;
use gdbstub::arch::{Arch, Registers};

/// The bits of [`Shown::Flags`].
const FLAGS: [(Reg, u32); 2] = [(Reg::FLAG, 9), (Reg::CARRY, 10)];

/// Any 32-bit processor.
pub enum Any32 {}

impl Arch for Any32 {
    type Usize = u32;
    type Registers = RegisterFile;
    type BreakpointKind = usize;
    type RegId = ();
}

/// All registers, as they are sent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RegisterFile {
    bytes: Vec<u8>,
    pc: u32,
}

impl Registers for RegisterFile {
    type ProgramCounter = u32;

    fn pc(&self) -> u32 {
        self.pc
    }

    fn gdb_serialize(&self, write_byte: impl FnMut(Option<u8>)) {
        self.bytes.iter().copied().map(Some).for_each(write_byte);
    }

    fn gdb_deserialize(&mut self, bytes: &[u8]) -> Result<(), ()> {
        self.bytes = bytes.to_vec();
        Ok(())
    }
}

/// One ISA's registers.
pub struct RegisterMap {
    pub description: String,
    words: Vec<Shown>,
    big_endian: bool,
}

impl RegisterMap {
    pub fn of(isa: Isa) -> RegisterMap {
        let (architecture, registers) = isa.for_debugger();
        let register = |DebuggerRegister { name, kind, words, .. }: &DebuggerRegister| {
            format!(r#"<reg name="{name}" bitsize="{}" type="{kind}"/>"#, 32 * words.len())
        };
        let feature = |group: &[DebuggerRegister]| {
            let listed: String = group.iter().map(register).collect();
            format!(r#"<feature name="org.gnu.gdb.{}">{listed}</feature>"#, group[0].feature)
        };
        let features: String = registers.chunk_by(|a, b| a.feature == b.feature).map(feature).collect();
        RegisterMap {
            description: format!("<target><architecture>{architecture}</architecture>{features}</target>"),
            words: registers.into_iter().flat_map(|register| register.words).collect(),
            big_endian: isa.big_endian(),
        }
    }

    pub fn read(&self, machine: &Machine) -> RegisterFile {
        let encode = if self.big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
        RegisterFile {
            bytes: self.words.iter().flat_map(|word| encode(number(machine, *word))).collect(),
            pc: machine.pc(),
        }
    }

    /// gdb sends every register to change one. Those that keep their numbers keep their calculations too.
    pub fn write(&self, machine: &mut Machine, file: &RegisterFile) {
        let decode = if self.big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        for (word, new) in self.words.iter().zip(file.bytes.as_chunks().0.iter().copied().map(decode)) {
            match *word {
                _ if new == number(machine, *word) => {}
                Shown::Register(reg) => machine.set_register(reg, new),
                Shown::Pc => machine.set_pc(new),
                Shown::Flags => FLAGS.into_iter().for_each(|(flag, bit)| machine.set_register(flag, new >> bit & 1)),
                Shown::Absent => {}
            }
        }
    }
}

fn number(machine: &Machine, word: Shown) -> u32 {
    match word {
        Shown::Register(reg) => machine.register(reg).number,
        Shown::Pc => machine.pc(),
        Shown::Flags => FLAGS.into_iter().map(|(flag, bit)| machine.register(flag).number << bit).sum(),
        Shown::Absent => 0,
    }
}
