//! A source file, with the line of each instruction.

use super::text::{Patch, Piece, rewritten};
use aliasproof_isa::{Delay, Op, RegSet};
use aliasproof_load::{Image, SectionKind};
use rustc_hash::FxHashMap;
use std::path::Path;

pub(super) struct File<'a> {
    pub image: &'a Image,
    pub lines: Vec<&'a str>,
    /// The line of each instruction that comes from this file rather than from one that it includes.
    line_of: FxHashMap<u32, u32>,
    /// How many instructions each line gives, not counting padding.
    yields: FxHashMap<u32, usize>,
}

impl<'a> File<'a> {
    pub fn new(name: &Path, text: &'a str, image: &'a Image) -> File<'a> {
        let mut file =
            File { image, lines: text.lines().collect(), line_of: FxHashMap::default(), yields: FxHashMap::default() };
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
                }
                address = address
                    .saturating_add(instruction.map_or(image.isa.alignment(), |instruction| instruction.size.into()));
            }
        }
        file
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
        let op = |piece: &Piece| if let Piece::Instead(op) | Piece::Added(op) = piece { *op } else { own };
        let (reads, writes) = early.iter().map(op).fold((RegSet::EMPTY, RegSet::EMPTY), |(reads, writes), op| {
            (reads.union(op.reads()), writes.union(op.writes()))
        });
        let commutes = writes.intersection(jump.op.reads()).is_empty()
            && reads.union(writes).intersection(jump.op.writes()).is_empty();
        let early: Vec<Piece> = early.iter().map(|piece| Piece::Added(op(piece))).chain([Piece::Same]).collect();
        self.rewrite(patch, self.line(before).filter(|_| commutes && jump.delay == Delay::Always)?, &early)?;
        self.rewrite(patch, line, &[if *last == Piece::Same { Piece::Same } else { Piece::Instead(op(last)) }])
    }

    fn rewrite(&self, patch: &mut Patch, line: u32, pieces: &[Piece]) -> Option<()> {
        let lines =
            rewritten(self.image.isa, self.lines[line as usize - 1], pieces).filter(|_| self.yields[&line] == 1)?;
        patch.insert(line, lines.clone()).is_none_or(|earlier| earlier == lines).then_some(())
    }
}
