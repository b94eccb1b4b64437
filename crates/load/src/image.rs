//! A program as it lies in memory, whatever file it came from.

use crate::lines::{Lines, SourceLine};
use crate::{Board, Dialect};
use aliasproof_isa::{Instruction, Isa, Op, Reg, Target};
use sha2::{Digest, Sha256};
use std::ops::Range;
use std::sync::Arc;

/// A loaded program or library.
#[derive(Debug)]
pub struct Image {
    /// Its instruction set and byte order.
    pub isa: Isa,
    /// Where a run starts. A library (objects, archives, a shared library) has none.
    pub entry: Option<u32>,
    /// Whether the entry is called as a function is, so that a return from it ends the run.
    pub entry_returns: bool,
    /// The mapped memory in address order, without overlap, relocations applied.
    pub segments: Vec<Segment>,
    /// What the mapped bytes are for, in address order, without overlap: the allocated sections, or one for each
    /// segment where the file has none. No object spans two sections.
    pub sections: Vec<Section>,
    /// The named places, in address order.
    pub symbols: Vec<Symbol>,
    /// The symbols that are used and not defined, in address order. Each has an unmapped stretch of addresses of its
    /// own, and relocations against it point there.
    pub imports: Vec<Import>,
    /// Where functions start, by any evidence in the file: symbols, unwind tables, start-up arrays. Sorted.
    pub function_starts: Vec<u32>,
    /// In a library, the code addresses that relocations put in data or build in registers. Sorted. Code can
    /// also work out an address in its own section, or its own linked file, with no relocation.
    pub code_pointers: Vec<u32>,
    /// The constants that make two calculations equal in the link of objects, and need not in another. Sorted.
    pub lucky_constants: Vec<u32>,
    /// The addresses that a symbol says hold data, among the code. Sorted.
    pub data_in_code: Vec<Range<u32>>,
    /// What the register for small data holds in the link of objects.
    pub global_pointer: Option<u32>,
    /// In a library, where the initial data of a thread lies, and what the thread pointer would be if it were used in place.
    pub thread_data: Option<(Range<u32>, u32)>,
    /// Code in an encoding that is not supported, with that encoding's name. Sorted, without overlap.
    pub foreign_code: Vec<(Range<u32>, &'static str)>,
    /// The regions that the format itself makes devices (the console and the halt switch of a `.risc` file).
    pub devices: Vec<Range<u32>>,
    /// The code that is not from the input: stand-ins for a compiler's support routines that objects leave undefined.
    /// Each has a section and a symbol of its own. Sorted.
    pub supplied: Vec<Range<u32>>,
    /// The address and number of the ELF program headers, where they are mapped. A C library's start-up reads them.
    pub program_headers: Option<(u32, u32)>,
    /// Whether the addresses were chosen here, as they are for objects, so that a finished program has others.
    pub relocatable: bool,
    /// Whether the file asks for a stack from which code may run (`PT_GNU_STACK`), if it says either way.
    pub executable_stack: Option<bool>,
    /// The simulator that the source was written for.
    pub dialect: Option<Dialect>,
    /// The board that the user named.
    pub board: Option<Board>,
    /// Where that board starts the program: at its reset address, unless the user gave an entry point.
    pub reset: Option<u32>,
    /// The initial byte at 0xffffffff, where a segment reaches that far. No range of addresses includes it.
    pub last_byte: Option<u8>,
    /// The numbers that some registers hold at the entry point.
    pub start_registers: Vec<(Reg, u32)>,
    /// The instructions of a `.risc` file, which have no encoding.
    pub(crate) statements: Vec<Statement>,
    /// The jumps whose targets lie too far away for their encoding, with those targets. Sorted. Each is encoded as a
    /// jump to itself.
    pub(crate) far_jumps: Vec<(u32, u32)>,
    pub(crate) lines: Lines<Image>,
    /// The contents of each input file.
    pub(crate) inputs: Vec<Arc<Vec<u8>>>,
}

/// An instruction of a `.risc` file, and its text in the paper's notation.
#[derive(Debug)]
pub(crate) struct Statement {
    pub instruction: Instruction,
    pub text: String,
}

/// A stretch of mapped memory.
#[derive(Debug)]
pub struct Segment {
    /// Its first address.
    pub start: u32,
    /// Where the file says that its bytes are stored (`p_paddr`), which is `start` in most programs.
    pub load_address: u32,
    /// Its length in memory; past `bytes` it is zero. `start + size` does not wrap.
    pub size: u32,
    /// Its initial contents.
    pub bytes: Vec<u8>,
    /// Whether stores are allowed.
    pub writable: bool,
    /// Whether instructions may be fetched.
    pub executable: bool,
}

impl Segment {
    /// A segment that is stored where it is used, and holds just these bytes.
    pub fn new(start: u32, bytes: Vec<u8>, writable: bool, executable: bool) -> Segment {
        Segment { start, load_address: start, size: bytes.len() as u32, bytes, writable, executable }
    }
}

/// A stretch of memory with one purpose.
#[derive(Clone, Debug)]
pub struct Section {
    /// Its name, such as `.text`.
    pub name: String,
    /// Its addresses.
    pub range: Range<u32>,
    /// What it holds.
    pub kind: SectionKind,
    /// The object or archive member that it came from, where the input has several.
    pub member: Option<String>,
}

/// What a section holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SectionKind {
    /// Instructions, perhaps with constants among them.
    Code,
    /// Data that the program is not meant to write: read-only data, the GOT, relocated read-only data.
    Constant,
    /// Writable data.
    Data,
}

/// A named place.
#[derive(Debug)]
pub struct Symbol {
    /// Its name.
    pub name: String,
    /// Its address.
    pub address: u32,
    /// Its length in bytes, or 0 if the file does not say. A `.risc` data label reaches to the next label.
    pub size: u32,
    /// Whether code outside the input can name it.
    pub exported: bool,
}

/// A symbol that code outside the input defines.
#[derive(Debug)]
pub struct Import {
    /// Its name.
    pub name: String,
    /// The address that stands for it.
    pub address: u32,
    /// The addresses that count as this symbol plus or minus a distance; `address` is among them.
    pub range: Range<u32>,
    /// Whether it may stay undefined, so that its address is 0 in the finished program.
    pub weak: bool,
}

impl Image {
    /// An image with nothing in it.
    pub fn new(isa: Isa) -> Image {
        Image {
            isa,
            entry: None,
            entry_returns: false,
            segments: Vec::new(),
            sections: Vec::new(),
            symbols: Vec::new(),
            imports: Vec::new(),
            function_starts: Vec::new(),
            code_pointers: Vec::new(),
            lucky_constants: Vec::new(),
            data_in_code: Vec::new(),
            global_pointer: None,
            thread_data: None,
            foreign_code: Vec::new(),
            devices: Vec::new(),
            supplied: Vec::new(),
            program_headers: None,
            relocatable: false,
            executable_stack: None,
            board: None,
            dialect: None,
            reset: None,
            last_byte: None,
            start_registers: Vec::new(),
            statements: Vec::new(),
            far_jumps: Vec::new(),
            lines: Lines::none(),
            inputs: Vec::new(),
        }
    }

    /// The SHA-256 of the input files, one after the other, in hexadecimal.
    pub fn digest(&self) -> String {
        sha256(self.inputs.iter().map(|input| input.as_slice()))
    }

    /// Whether `digest` is what [`Image::digest`] would be if every line ended with LF, or every line with CRLF.
    pub fn has_digest_with_other_line_ends(&self, digest: &str) -> bool {
        let lines = || self.inputs.iter().flat_map(|input| input.split_inclusive(|byte| *byte == b'\n'));
        [&b"\n"[..], b"\r\n"].into_iter().any(|end| {
            let ended = lines().flat_map(|line| match line.strip_suffix(b"\n") {
                Some(text) => [text.strip_suffix(b"\r").unwrap_or(text), end],
                None => [line, b""],
            });
            sha256(ended) == digest
        })
    }

    /// The instruction at `address`. There is none at a misaligned address, outside the initial contents of executable
    /// memory, or in foreign code.
    #[inline]
    pub fn instruction(&self, address: u32) -> Option<Instruction> {
        if !self.statements.is_empty() {
            return self.statement(address).map(|statement| statement.instruction);
        }
        if address & (self.isa.alignment() - 1) != 0 || self.foreign_encoding(address).is_some() {
            return None;
        }
        let segment = self.segment(address).filter(|segment| segment.executable)?;
        let decoded = self.isa.decode(segment.bytes.get((address - segment.start) as usize..)?, address);
        let mut instruction = decoded.or_else(|| self.isa.decode(&self.bytes_to_the_top(address)?, address))?;
        if let Op::Jump { target: Target::Direct(target), .. } = &mut instruction.op
            && *target == address
        {
            *target = self.far_target(address).unwrap_or(address);
        }
        Some(instruction)
    }

    /// What stands at `address`, in assembly language.
    pub fn text(&self, address: u32) -> String {
        if let Some(statement) = self.statement(address) {
            return statement.text.clone();
        }
        if let Some(encoding) = self.foreign_encoding(address) {
            return format!("({encoding} code)");
        }
        let bytes = self.bytes_from(address);
        if bytes.is_empty() || !self.statements.is_empty() {
            return "(no code)".to_owned();
        }
        let text = self.isa.text(self.bytes_to_the_top(address).as_deref().unwrap_or(bytes), address);
        match (self.far_target(address), text.strip_suffix(&format!("{address:x}"))) {
            (Some(target), Some(start)) => format!("{start}{target:x}"),
            _ => text,
        }
    }

    /// The source line of the instruction at `address`. Debugging information is read when it is first asked for.
    pub fn source(&self, address: u32) -> Option<SourceLine> {
        self.lines.find(address, self)
    }

    /// The name of the unsupported encoding that the code at `address` is in, if any.
    #[inline]
    pub fn foreign_encoding(&self, address: u32) -> Option<&'static str> {
        let after = self.foreign_code.partition_point(|(range, _)| range.start <= address);
        self.foreign_code[..after].last().filter(|(range, _)| range.contains(&address)).map(|(_, name)| *name)
    }

    /// If the code at `address` does not decode, the extension or mode that it would need.
    pub fn unsupported(&self, address: u32) -> Option<&'static str> {
        self.foreign_encoding(address).or_else(|| self.isa.unsupported(self.bytes_from(address)))
    }

    /// Whether `address` lies in a code section.
    pub fn is_code(&self, address: u32) -> bool {
        self.section(address).is_some_and(|section| section.kind == SectionKind::Code)
    }

    fn statement(&self, address: u32) -> Option<&Statement> {
        self.statements.get(address as usize / 4).filter(|_| address.is_multiple_of(4))
    }

    fn far_target(&self, address: u32) -> Option<u32> {
        let found = self.far_jumps.binary_search_by_key(&address, |(place, _)| *place);
        found.ok().map(|index| self.far_jumps[index].1)
    }

    /// The segment that holds `address`.
    #[inline]
    pub fn segment(&self, address: u32) -> Option<&Segment> {
        let after = self.segments.partition_point(|segment| segment.start <= address);
        self.segments[..after].last().filter(|segment| address - segment.start < segment.size)
    }

    /// The section that holds `address`.
    pub fn section(&self, address: u32) -> Option<&Section> {
        let after = self.sections.partition_point(|section| section.range.start <= address);
        self.sections[..after].last().filter(|section| section.range.contains(&address))
    }

    /// The import whose stretch holds `address`.
    pub fn import(&self, address: u32) -> Option<&Import> {
        let after = self.imports.partition_point(|import| import.range.start <= address);
        self.imports[..after].last().filter(|import| import.range.contains(&address))
    }

    /// The initial bytes from `address` to the end of its segment's contents.
    pub fn bytes_from(&self, address: u32) -> &[u8] {
        let rest = self.segment(address).and_then(|segment| segment.bytes.get((address - segment.start) as usize..));
        rest.unwrap_or_default()
    }

    /// The bytes from an address in the last word of memory on, if all are there.
    #[cold]
    fn bytes_to_the_top(&self, address: u32) -> Option<Vec<u8>> {
        let (bytes, last) = (self.bytes_from(address), self.last_byte?);
        (!address < 4 && bytes.len() == !address as usize).then(|| [bytes, &[last]].concat())
    }

    pub(crate) fn bytes_from_mut(&mut self, address: u32) -> &mut [u8] {
        let after = self.segments.partition_point(|segment| segment.start <= address);
        let segment = self.segments[..after].last_mut();
        segment.and_then(|segment| segment.bytes.get_mut((address - segment.start) as usize..)).unwrap_or_default()
    }

    /// The words in `range`, as far as its first segment has contents.
    pub(crate) fn stored_words(&self, range: Range<u32>) -> impl Iterator<Item = u32> {
        let word = if self.isa.big_endian() { u32::from_be_bytes } else { u32::from_le_bytes };
        self.bytes_from(range.start).as_chunks().0.iter().take(range.len() / 4).copied().map(word)
    }

    /// The initial word at `address`, if all of it is mapped.
    pub fn word(&self, address: u32) -> Option<u32> {
        let last = self.last_byte.filter(|_| address == u32::MAX - 3);
        let needed = if last.is_some() { 3 } else { 4 };
        self.segment(address).filter(|segment| segment.size - (address - segment.start) >= needed)?;
        let mut word = [0, 0, 0, last.unwrap_or(0)];
        word.iter_mut().zip(self.bytes_from(address)).for_each(|(to, from)| *to = *from);
        Some(if self.isa.big_endian() { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    }

    /// The best name of exactly this address: the first of its symbols.
    pub fn name(&self, address: u32) -> Option<&str> {
        let first = self.symbols.partition_point(|symbol| symbol.address < address);
        self.symbols.get(first).filter(|symbol| symbol.address == address).map(|symbol| symbol.name.as_str())
    }
}

fn sha256<'a>(parts: impl Iterator<Item = &'a [u8]>) -> String {
    parts.fold(Sha256::new(), Sha256::chain_update).finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}
