//! `.risc` files: the notation of the paper.
//!
//! Code starts at address 0, four bytes to an instruction, and data at [`DATA_START`]. A label belongs to the
//! instruction or the data that follows it. The first pass gives labels their addresses; the second uses them.

mod instruction;
mod labels;
mod syntax;

use crate::error::quoted;
use crate::image::Statement;
use crate::input::Input;
use crate::lines::Lines;
use crate::{Cause, Encoding, Error, Image, Section, SectionKind, Segment, SourceLine, Symbol, decode_text, limits};
use aliasproof_isa::{Isa, Op, Target};
use labels::Labels;
use std::path::Path;
use std::sync::Arc;
use syntax::{Line, Token};

const DATA_START: u32 = 0x1000_0000;
/// The console and the halt switch of GXemul's test machine.
const DEVICES: [u32; 2] = [0xb000_0000, 0xb000_0010];

/// What one pass has made so far.
#[derive(Default)]
struct Pass<'a> {
    labels: Labels<'a>,
    /// The labels that wait for something to belong to.
    waiting: Vec<&'a str>,
    code: Vec<(Statement, u32)>,
    data: Vec<u8>,
    /// The bytes of `.space` after `data`, which take no memory here unless more data follows.
    zeros: u32,
    in_data: bool,
}

pub(crate) fn load(input: &Input) -> Result<Image, Error> {
    let (text, encoding) = decode_text(&input.bytes).map_err(|cause| cause.in_file(&input.name))?;
    let first = Pass::run(&input.name, &text, encoding, Labels::default())?;
    let labels = Labels { complete: true, ..{ first }.labels };
    Pass::run(&input.name, &text, encoding, labels)?.into_image(&input.name)
}

impl<'a> Pass<'a> {
    fn run(name: &Path, text: &'a str, encoding: Encoding, labels: Labels<'a>) -> Result<Pass<'a>, Error> {
        let mut pass = Pass { labels, ..Pass::default() };
        for (text, number) in text.lines().zip(1..) {
            let line = syntax::parse(text).map_err(Cause::Invalid);
            line.and_then(|line| pass.add(line, number, encoding)).map_err(|cause| cause.at_line(name, number))?;
        }
        pass.place_labels();
        Ok(pass)
    }

    fn data_end(&self) -> u32 {
        DATA_START + self.data.len() as u32 + self.zeros
    }

    fn place_labels(&mut self) {
        let address = if self.in_data { self.data_end() } else { self.code.len() as u32 * 4 };
        for label in self.waiting.drain(..) {
            self.labels.addresses.entry(label).and_modify(|(placed, _)| *placed = address);
        }
    }

    fn add(&mut self, line: Line<'a>, number: u32, encoding: Encoding) -> Result<(), Cause> {
        for label in line.labels.into_iter().filter(|_| !self.labels.complete) {
            if self.labels.addresses.insert(label, (0, self.labels.addresses.len())).is_some() {
                return Err(Cause::Invalid(format!("the label {} is defined twice", quoted(label))));
            }
            self.waiting.push(label);
        }
        if line.mnemonic.is_empty() {
            return Ok(());
        }
        self.in_data = line.mnemonic.starts_with('.');
        if line.mnemonic == ".word" {
            self.zeros += self.data_end().wrapping_neg() % 4;
        }
        self.place_labels();
        if self.in_data {
            self.add_data(&line.mnemonic, &line.operands, encoding).map_err(Cause::Invalid)?;
            limits::check("the data", (self.data_end() - DATA_START).into(), limits::DATA_BYTES)
        } else {
            let statement = instruction::read(&line.mnemonic, &line.operands, &self.labels).map_err(Cause::Invalid)?;
            self.code.push((statement, number));
            Ok(())
        }
    }

    fn add_data(&mut self, directive: &str, operands: &[Token], encoding: Encoding) -> Result<(), String> {
        let item = |token: &Token| match (directive, *token) {
            (".byte", _) => Ok(vec![syntax::number(*token, -128..=255)? as u8]),
            (".word", _) => Ok(self.labels.word(*token)?.to_be_bytes().to_vec()),
            (_, Token::Text(text)) if encoding.is_legacy() && !text.is_ascii() => {
                Err("the string is in an unknown code page; save the file as UTF-8, or use \\x escapes".to_owned())
            }
            (_, Token::Text(text)) => Ok([syntax::string(text)?, vec![0]].concat()),
            _ => Err(format!("expected a string in double quotes, found {}", token.quoted())),
        };
        match (directive, operands) {
            (".space", [size]) => self.zeros += syntax::number(*size, 0..=limits::DATA_BYTES as i64)?,
            (".space", _) => return Err("`.space` takes one number".to_owned()),
            (".asciiz" | ".byte" | ".word", []) => return Err(format!("expected a value after `{directive}`")),
            (".asciiz" | ".byte" | ".word", _) => {
                let items = operands.iter().map(item).collect::<Result<Vec<_>, _>>()?;
                self.data.resize(self.data.len() + std::mem::take(&mut self.zeros) as usize, 0);
                self.data.extend(items.concat());
            }
            _ => {
                let known = "data is `.asciiz`, `.byte`, `.word` or `.space`";
                return Err(format!("unknown directive {}; {known}", quoted(directive)));
            }
        }
        Ok(())
    }

    fn symbols(&self) -> Vec<Symbol> {
        let mut labels: Vec<_> = self.labels.addresses.iter().map(|(name, place)| (*place, *name)).collect();
        labels.sort_unstable();
        let symbol = |((address, _), name): &((u32, usize), &str)| {
            let next = labels.get(labels.partition_point(|((other, _), _)| other <= address));
            let end = next.map_or(self.data_end(), |((next, _), _)| *next);
            let size = if *address < DATA_START { 0 } else { end - address };
            Symbol { name: (*name).to_owned(), address: *address, size, exported: false }
        };
        labels.iter().map(symbol).collect()
    }

    fn into_image(self, name: &Path) -> Result<Image, Error> {
        let code_end = self.code.len() as u32 * 4;
        let main = self.labels.addresses.get("main").filter(|(address, _)| *address < code_end);
        let no_main = || Cause::Invalid("no instruction has the label `main`, where a run starts".to_owned());
        let mut image = Image { entry_returns: true, ..Image::new(Isa::Paper) };
        image.entry = Some(main.ok_or_else(|| no_main().in_file(name))?.0);
        image.symbols = self.symbols();
        image.devices = DEVICES.map(|address| address..address + 1).into();
        let data = (".data", DATA_START..self.data_end(), self.data, SectionKind::Data);
        for (name, range, bytes, kind) in [(".text", 0..code_end, Vec::new(), SectionKind::Code), data] {
            let (start, size, executable) = (range.start, range.len() as u32, kind == SectionKind::Code);
            if size > 0 {
                image.segments.push(Segment { size, ..Segment::new(start, bytes, !executable, executable) });
                image.sections.push(Section { name: name.to_owned(), range, kind, member: None });
            }
        }
        let file: Arc<Path> = name.into();
        let lines = self.code.iter().map(|(_, line)| Some(SourceLine { path: file.clone(), line: *line }));
        image.lines = Lines::known((0..).step_by(4).zip(lines.chain([None])).collect());
        image.statements = self.code.into_iter().map(|(statement, _)| statement).collect();
        for statement in &image.statements {
            if let Op::Jump { target: Target::Direct(callee), link: Some(_), .. } = statement.instruction.op {
                image.function_starts.push(callee);
            }
        }
        Ok(image)
    }
}
