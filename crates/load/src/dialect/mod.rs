//! Source for the teaching simulators SPIM, MARS and RARS.
//!
//! They have assemblers of their own, and so has this module: [`macros`] turns files into statements, a [`pass`] lays
//! them out, and [`instructions`] encodes each as the table of [`pseudo`] and the ISA's own say.

mod instructions;
mod macros;
mod operands;
mod pass;
mod pseudo;
mod tokens;

use crate::input::Input;
use crate::lines::Lines;
use crate::{Cause, Dialect, Encoding, Error, Image, Section, SectionKind, Segment, Symbol, limits};
use macros::{Sentence, fault_at};
use pass::{Area, Pass};

const GLOBAL_POINTER: u32 = 0x1000_8000;

pub(crate) fn load(input: &Input, dialect: Dialect) -> Result<Image, Error> {
    let blame = |cause: Cause| cause.in_file(&input.name);
    limits::check("the file", input.bytes.len() as u64, limits::DIALECT_BYTES).map_err(blame)?;
    let mut sentences = macros::expand(&input.name, &input.bytes)?;
    add_exit(dialect, &mut sentences);
    let first = run(Pass::new(dialect, None), &sentences)?;
    image(run(Pass::new(dialect, Some(first)), &sentences)?, dialect).map_err(blame)
}

/// MARS and RARS end a program that runs past its last instruction.
fn add_exit(dialect: Dialect, sentences: &mut Vec<Sentence>) {
    let lines: &[&str] = match dialect {
        Dialect::Spim => &[],
        Dialect::Mars => &[".text", "li $v0,10", "syscall"],
        Dialect::Rars => &[".text", "li a7,10", "ecall"],
    };
    let Some(place) = sentences.last().map(|last| last.place.clone()) else { return };
    let tokens = lines.iter().filter_map(|line| tokens::read(line, Encoding::default()).ok());
    sentences.extend(tokens.map(|tokens| Sentence { labels: Vec::new(), tokens, place: place.clone() }));
}

fn run(mut pass: Pass, sentences: &[Sentence]) -> Result<Pass, Error> {
    let mut last_datum = String::new();
    for sentence in sentences {
        pass.add(sentence, &mut last_datum).map_err(|fault| fault_at(&sentence.place, fault))?;
    }
    pass.align(1);
    Ok(pass)
}

/// SPIM calls `main`. MARS and RARS start at the first instruction, or by a usual setting at a global `main`.
fn entry(pass: &Pass, dialect: Dialect) -> Result<u32, Cause> {
    let main = pass.labels.get("main").copied().filter(|main| *main < pass.text.end());
    if dialect == Dialect::Spim {
        return main.ok_or_else(|| Cause::Invalid("no instruction has the label `main`, where SPIM starts".to_owned()));
    }
    let is_global = pass.globals.iter().any(|name| &**name == "main");
    let is_called = |main: &u32| pass.named.contains(&(*main, true));
    let first = main.filter(|main| is_global && !is_called(main)).or(pass.text.first);
    first.ok_or_else(|| Cause::Invalid("the file holds no code".to_owned()))
}

/// A label of data reaches to the next one.
fn symbols(pass: &Pass) -> Vec<Symbol> {
    let mut labels: Vec<_> = pass.labels.iter().map(|(name, address)| (*address, name)).collect();
    labels.sort_unstable();
    let symbol = |(address, name): &(u32, &std::rc::Rc<str>)| {
        let next = labels.get(labels.partition_point(|(other, _)| other <= address));
        let end = next.map_or(pass.data.end(), |(next, _)| *next);
        let size = if *address < pass::EXTERNS { 0 } else { end.saturating_sub(*address) };
        Symbol { name: name.to_string(), address: *address, size, exported: false }
    };
    labels.iter().map(symbol).collect()
}

fn image(mut pass: Pass, dialect: Dialect) -> Result<Image, Cause> {
    let (isa, is_spim) = (dialect.isa(), dialect == Dialect::Spim);
    let mut image = Image { entry: Some(entry(&pass, dialect)?), entry_returns: is_spim, ..Image::new(isa) };
    (image.dialect, image.symbols) = (Some(dialect), symbols(&pass));
    image.start_registers.extend(isa.abi().global.map(|reg| (reg, GLOBAL_POINTER)));
    image.function_starts.extend(pass.named.iter().filter(|(_, called)| *called).map(|(address, _)| address));
    pass.lines.sort_by_key(|(address, line)| (*address, line.is_some()));
    image.lines = Lines::known(pass.lines);
    let section = |name: &str, area: &Area, kind| {
        let range = area.first.map(|first| first..area.end()).filter(|range| !range.is_empty())?;
        Some(Section { name: name.to_owned(), range, kind, member: None })
    };
    image.sections.extend(section(".text", &pass.text, SectionKind::Code));
    image.sections.extend(section(".data", &pass.data, SectionKind::Data));
    // The data segment is there whether or not the program fills it, and the heap follows it.
    let heap = if is_spim { 0x1002_0000 } else { 0x1004_0000 };
    let size = pass.data.end().max(heap) - pass.data.start;
    let first = pass.text.first.unwrap_or(pass.text.start);
    let code = pass.text.bytes.split_off(((first - pass.text.start) as usize).min(pass.text.bytes.len()));
    image.segments.push(Segment::new(first, code, false, true));
    image.segments.push(Segment { size, ..Segment::new(pass.data.start, pass.data.bytes, true, false) });
    Ok(image)
}
