//! A source file, with the line of each instruction.

use super::text::{Patch, has_label, rewritten, statement, words};
use crate::mend::{Piece, may_precede};
use aliasproof_isa::{Delay, Op, Target};
use aliasproof_load::{Image, SectionKind};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::RangeInclusive;
use std::path::Path;

pub(super) struct File<'a> {
    pub image: &'a Image,
    pub lines: Vec<&'a str>,
    /// The line of each instruction that comes from this file rather than from one that it includes.
    line_of: FxHashMap<u32, u32>,
    /// How many instructions each line gives, not counting padding.
    yields: FxHashMap<u32, usize>,
    /// The names of the macros that it defines, in lower case.
    macros: FxHashSet<String>,
    /// The lines that a branch by a distance goes over. Their code must keep its size.
    measured: Vec<RangeInclusive<u32>>,
}

impl<'a> File<'a> {
    pub fn new(name: &Path, text: &'a str, image: &'a Image) -> File<'a> {
        let (line_of, yields, measured) = Default::default();
        let macros = text.lines().filter_map(defined_macro).map(str::to_lowercase).collect();
        let (mut file, mut branches) =
            (File { image, lines: text.lines().collect(), line_of, yields, macros, measured }, Vec::new());
        for section in image.sections.iter().filter(|section| section.kind == SectionKind::Code) {
            let mut address = section.range.start;
            while address < section.range.end {
                let instruction = image.instruction(address);
                let source = image
                    .source(address)
                    .filter(|source| *source.path == *name && (1..=file.lines.len()).contains(&(source.line as usize)));
                if let Some(source) =
                    source.filter(|_| instruction.is_some_and(|instruction| instruction.op != Op::Nop))
                {
                    file.line_of.insert(address, source.line);
                    *file.yields.entry(source.line).or_default() += 1;
                    if let Some(Op::Jump { target: Target::Direct(to), .. }) = instruction.map(|it| it.op) {
                        branches.push((source.line, to));
                    }
                }
                address = address
                    .saturating_add(instruction.map_or(image.isa.alignment(), |instruction| instruction.size.into()));
            }
        }
        file.measured = branches.into_iter().filter_map(|(line, to)| file.measured_by(line, to)).collect();
        file
    }

    pub fn text(&self, line: u32) -> &'a str {
        self.lines[line as usize - 1]
    }

    /// What the branch on `line` goes over, from the label that it may count from, if its target is a sum.
    fn measured_by(&self, line: u32, to: u32) -> Option<RangeInclusive<u32>> {
        statement(self.text(line)).rsplit(',').next().filter(|target| target.contains(['+', '-']))?;
        let last = self.lines.len() as u32;
        let Some(target) = self.image.source(to).map(|source| source.line.clamp(1, last)) else {
            return Some(1..=last);
        };
        let label = (1..=target).rfind(|line| has_label(self.text(*line))).unwrap_or(1);
        Some(line.min(label)..=line.max(target))
    }

    /// Whether the line may be the use of a macro, which can do more than its one instruction shows.
    fn may_be_macro(&self, line: u32) -> bool {
        let statement = statement(self.text(line));
        let name = statement.split(char::is_whitespace).next().unwrap_or_default();
        name == statement || name.contains(['_', '(']) || self.macros.contains(&name.to_lowercase())
    }

    pub fn line(&self, address: u32) -> Option<u32> {
        self.line_of.get(&address).copied()
    }

    /// Whether the instruction's constant is a part of some symbol's address, which the linker may change.
    pub fn is_symbolic(&self, address: u32) -> bool {
        self.line(address)
            .is_some_and(|line| ["%", "lo("].iter().any(|mark| self.lines[line as usize - 1].contains(mark)))
    }

    /// Adds to `patch` the change of the instruction at `address` into `pieces`, if the source allows it: the
    /// instruction has a line to itself, which is no macro's.
    pub fn change(&self, patch: &mut Patch, address: u32, pieces: &[Piece]) -> Option<()> {
        let line = self.line(address)?;
        // Where the assembler filled a delay slot, it will do so again. Where the programmer did, it holds one.
        let before = address.wrapping_sub(4);
        let jump =
            self.image.instruction(before).filter(|jump| jump.delay != Delay::None && self.line(before) < Some(line));
        let (Some(jump), [early @ .., last], 2..) = (jump, pieces, pieces.len()) else {
            return self.rewrite(patch, line, pieces);
        };
        let own = self.image.instruction(address)?.op;
        let commutes = may_precede(jump.op, jump.delay, early.iter().map(|piece| piece.op(own)));
        let early: Vec<Piece> = early.iter().map(|piece| Piece::Added(piece.op(own))).chain([Piece::Same]).collect();
        // What is moved up would be missed by a branch to the slot.
        let has_no_label = |jump: &u32| !(jump + 1..=line).any(|line| has_label(self.text(line)));
        let jump_line = self.line(before).filter(|_| commutes).filter(has_no_label)?;
        self.rewrite(patch, jump_line, &early)?;
        self.rewrite(patch, line, &[if *last == Piece::Same { Piece::Same } else { Piece::Instead(last.op(own)) }])
    }

    fn rewrite(&self, patch: &mut Patch, line: u32, pieces: &[Piece]) -> Option<()> {
        let is_fixed = self.may_be_macro(line) || self.measured.iter().any(|lines| lines.contains(&line));
        let lines =
            rewritten(self.image.isa, self.text(line), pieces).filter(|_| self.yields[&line] == 1 && !is_fixed)?;
        patch.insert(line, lines.clone()).is_none_or(|earlier| earlier == lines).then_some(())
    }
}

fn defined_macro(line: &str) -> Option<&str> {
    let mut words = words(line);
    words.next().filter(|first| first.eq_ignore_ascii_case(".macro") || *first == "define").and(words.next())
}
