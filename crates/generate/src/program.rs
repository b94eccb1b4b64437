//! A generated program, as lines that can be changed or removed, and its way into an image.

use aliasproof_isa::{Alu, Delay, Instruction, Isa, Op, Operand, Reg, Target};
use aliasproof_load::{Contract, Declarations, Image, Region, Returns, Section, SectionKind, Segment, Symbol};
use rustc_hash::FxHashMap;
use std::fmt::{self, Display};
use std::ops::Range;

const TEXT: u32 = 0x40_0010;

/// A place in the code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Label(pub usize);

/// What an instruction is there for, where a deviation needs to know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Other,
    /// Makes a frame.
    Push,
    /// Gives the stack pointer the value that it had before a frame of this size.
    Pop(u32),
    /// Saves a register in a slot, or reads it back.
    Slot,
    /// Adds the lower half of this address.
    Address(u32),
    /// Steps or indexes a pointer.
    Step,
    /// Sets where a loop ends.
    Bound,
    /// Reaches a field through a pointer.
    Field,
    /// Copies a pointer.
    Pointer,
    Return,
}

/// Which of an operation's encodings is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    Usual,
    /// Two bytes, if there is such an encoding.
    Short,
    /// A branch whose delay slot runs only if it is taken.
    Likely,
    /// The usual one, with this bit inverted.
    Flipped(u8),
}

/// One instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Code {
    pub op: Op,
    /// The target of a direct jump; for a constant or a sum, the address whose upper or lower half it gives.
    pub label: Option<Label>,
    pub role: Role,
    pub encoding: Encoding,
}

impl From<Op> for Code {
    fn from(op: Op) -> Code {
        Code { op, label: None, role: Role::Other, encoding: Encoding::Usual }
    }
}

/// A local object, `offset` bytes from what `base` holds when control comes to its declaration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Local {
    pub base: Reg,
    pub offset: u32,
    pub size: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Line {
    /// The start of a function.
    Function(Label),
    Label(Label),
    Local(Local),
    Code(Code),
}

/// A section of data.
#[derive(Clone, Debug)]
pub(crate) struct Data {
    pub start: u32,
    pub bytes: Vec<u8>,
    pub objects: Vec<Range<u32>>,
    /// The words that hold addresses of code.
    pub labels: Vec<(u32, Label)>,
}

impl Data {
    pub fn at(start: u32) -> Data {
        Data { start, bytes: Vec::new(), objects: Vec::new(), labels: Vec::new() }
    }

    /// Adds an object full of zeros, and gives its address.
    pub fn reserve(&mut self, size: u32, alignment: u32) -> u32 {
        let address = (self.start + self.bytes.len() as u32).next_multiple_of(alignment);
        self.bytes.resize((address + size - self.start) as usize, 0);
        self.objects.push(address..address + size);
        address
    }

    pub fn write(&mut self, isa: Isa, address: u32, width: u32, number: u32) {
        let bytes = &mut self.bytes[(address - self.start) as usize..][..width as usize];
        bytes.copy_from_slice(&number.to_le_bytes()[..width as usize]);
        if isa.big_endian() {
            bytes.reverse();
        }
    }
}

/// A program before it has addresses.
#[derive(Clone, Debug)]
pub struct Source {
    pub(crate) isa: Isa,
    pub(crate) lines: Vec<Line>,
    pub(crate) entry: Label,
    /// The function that is declared an allocator. Its lines are `trusted`, and stay as they are.
    pub(crate) allocator: Option<Label>,
    /// How many of the first lines are taken on trust.
    pub(crate) trusted: usize,
    /// A register that holds nothing from one branch to the next.
    pub(crate) spare: Reg,
    pub(crate) tables: Data,
    pub(crate) data: Data,
    pub(crate) alias_free: Vec<Range<u32>>,
}

/// A program with addresses.
#[derive(Debug)]
pub struct Built {
    /// What the checker and the machine get.
    pub image: Image,
    /// Its alias-free tables and its allocator.
    pub declarations: Declarations,

    /// The local objects, each with the address where it is declared.
    pub(crate) locals: Vec<(u32, Local)>,
}

impl Source {
    pub(crate) fn instructions(&self) -> u64 {
        self.lines.iter().filter(|line| matches!(line, Line::Code(_))).count() as u64
    }

    /// Lays the program out and encodes it, unless an instruction has no encoding.
    pub fn build(&self) -> Option<Built> {
        let isa = self.isa;
        let mut built = Built { image: Image::new(isa), declarations: Declarations::default(), locals: vec![] };
        let (mut text, mut places, mut unplaced) = (Vec::new(), FxHashMap::default(), Vec::new());
        for line in &self.lines {
            let address = TEXT + text.len() as u32;
            match *line {
                Line::Function(label) => {
                    places.insert(label, address);
                    built.image.function_starts.push(address);
                }
                Line::Label(label) => drop(places.insert(label, address)),
                Line::Local(local) => built.locals.push((address, local)),
                Line::Code(code) if code.label.is_some() => {
                    unplaced.push((text.len(), code));
                    text.extend([0; 4]);
                }
                Line::Code(code) => {
                    text.extend(encode(isa, code, address)?);
                }
            }
        }
        for (offset, code) in unplaced {
            let op = with_address(isa, code.op, *places.get(&code.label?)?);
            let encoding = if code.encoding == Encoding::Short { Encoding::Usual } else { code.encoding };
            let bytes = encode(isa, Code { op, encoding, ..code }, TEXT + offset as u32)?;
            text[offset..].iter_mut().zip(bytes).for_each(|(to, from)| *to = from);
        }

        let image = &mut built.image;
        (image.entry, image.entry_returns) = (Some(*places.get(&self.entry)?), true);
        let end = TEXT + text.len() as u32;
        image.function_starts.dedup();
        image.function_starts.retain(|start| *start < end);
        let ends = image.function_starts.iter().skip(1).chain([&end]);
        let functions = image.function_starts.iter().zip(ends).map(|(start, end)| *start..*end).collect();
        add_section(image, SectionKind::Code, Data { bytes: text, objects: functions, ..Data::at(TEXT) });
        for (kind, data) in [(SectionKind::Constant, &self.tables), (SectionKind::Data, &self.data)] {
            let mut filled = data.clone();
            for (address, label) in &data.labels {
                filled.write(isa, *address, 4, *places.get(label)?);
            }
            add_section(image, kind, filled);
        }

        let region = |range: &Range<u32>| Region { name: "table".into(), range: range.clone(), device: false };
        built.declarations.regions = self.alias_free.iter().map(region).collect();
        if let Some(&address) = self.allocator.and_then(|label| places.get(&label)) {
            let contract = Contract { name: "allocate".into(), address, arguments: vec![], returns: Returns::Fresh };
            built.declarations.contracts.push(contract);
        }
        Some(built)
    }
}

impl Built {
    /// The same program with no symbols, and so no sign of where its functions and objects are.
    pub(crate) fn stripped(mut self) -> Built {
        self.image.symbols.clear();
        self.image.function_starts.clear();
        self
    }
}

fn with_address(isa: Isa, op: Op, address: u32) -> Op {
    match (op, isa.split(address)) {
        (Op::Jump { condition, link, .. }, _) => Op::Jump { condition, target: Target::Direct(address), link },
        (Op::Const { dst, .. }, (value, _)) => Op::Const { dst, value },
        (Op::Calc { dst, left, .. }, (_, 0)) => Op::Copy { dst, src: left },
        (Op::Calc { dst, left, .. }, (_, lower)) => add(dst, left, lower),
        _ => op,
    }
}

fn encode(isa: Isa, code: Code, address: u32) -> Option<impl Iterator<Item = u8>> {
    let exactly = |size, delay| isa.encode_instruction(Instruction { op: code.op, size, delay }, address);
    let encoded = match code.encoding {
        Encoding::Short => exactly(2, Delay::None).or_else(|| isa.encode(code.op, address)),
        Encoding::Likely => exactly(4, Delay::IfTaken),
        Encoding::Usual | Encoding::Flipped(_) => isa.encode(code.op, address),
    }?;
    let flips = if let Encoding::Flipped(bit) = code.encoding { 1u32 << bit } else { 0 }.to_le_bytes();
    Some((0..encoded.len()).map(move |index| encoded[index] ^ flips[index]))
}

fn add_section(image: &mut Image, kind: SectionKind, Data { start, bytes, objects, .. }: Data) {
    if bytes.is_empty() {
        return;
    }
    let (name, prefix) = match kind {
        SectionKind::Code => (".text", "f"),
        SectionKind::Constant => (".rodata", "table"),
        SectionKind::Data => (".data", "object"),
    };
    image.symbols.extend(objects.iter().enumerate().map(|(index, object)| Symbol {
        name: format!("{prefix}{index}"),
        address: object.start,
        size: object.len() as u32,
        exported: false,
    }));
    let size = bytes.len() as u32;
    image.sections.push(Section { name: name.into(), range: start..start + size, kind, member: None });
    let (writable, executable) = (kind == SectionKind::Data, kind == SectionKind::Code);
    image.segments.push(Segment::new(start, bytes, writable, executable));
}

/// `dst = left + distance`.
pub(crate) fn add(dst: Reg, left: Reg, distance: i32) -> Op {
    Op::Calc { dst, alu: Alu::Add, left, right: Operand::Imm(distance as u32) }
}

/// The listing: every symbol with its instructions or bytes, and the declarations.
impl Display for Built {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let image = &self.image;
        for Symbol { name, address: start, size, .. } in &image.symbols {
            let notes = [
                (image.entry == Some(*start), " (entry)"),
                (self.declarations.contracts.iter().any(|contract| contract.address == *start), " (allocator)"),
                (self.declarations.regions.iter().any(|region| region.range.start == *start), " (alias-free)"),
            ];
            write!(out, "{name}{}:", notes.iter().find(|(holds, _)| *holds).map_or("", |(_, note)| note))?;
            if image.is_code(*start) {
                let mut address = *start;
                while address < start + size {
                    write!(out, "\n  {address:x}  {}", image.text(address))?;
                    address += image.instruction(address).map_or(image.isa.alignment(), |found| found.size.into());
                }
            } else {
                write!(out, " {start:x} ")?;
                image.bytes_from(*start)[..*size as usize].iter().try_for_each(|byte| write!(out, " {byte:02x}"))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}
