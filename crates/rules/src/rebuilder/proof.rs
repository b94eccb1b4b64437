//! The proof that a routine rebuilds addresses: every path is followed, with each word described bit by bit.

use super::Rebuilder;
use super::bits::{Bit, Bits, Known, Lessons};
use crate::ranges::merged;
use aliasproof_isa::{Alu, Compare, Condition, Delay, Op, Operand, Reg, RegSet, Target};
use aliasproof_load::Image;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// The most instructions that are followed, counting each time.
const EFFORT: u32 = 4_000_000;
/// The most input bits that one computed jump may depend on.
const WIDEST_JUMP: usize = 16;

/// What is known of a register.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Word {
    bits: Bits,
    /// Whether the path alone fixes its calculation.
    is_built: bool,
    /// For the result of a comparison, what it teaches if it is 0 and if it is 1.
    lessons: Option<Lessons>,
}

impl Word {
    fn constant(number: u32) -> Word {
        Word { bits: Bits::of(number), is_built: true, lessons: None }
    }

    fn either(&self, ours: Known, other: &Word, theirs: Known) -> Word {
        let lessons = self.lessons.filter(|_| self.lessons == other.lessons);
        Word { bits: self.bits.either(ours, &other.bits, theirs), is_built: self.is_built && other.is_built, lessons }
    }
}

#[derive(Clone, Default, PartialEq, Eq)]
struct Path {
    written: BTreeMap<Reg, Word>,
    known: Known,
}

/// Where paths meet. All computed jumps with the same target, bit for bit, meet before they part again.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Point {
    Address(u32),
    Dispatch(Bits),
}

struct Proof<'a> {
    image: &'a Image,
    link: Reg,
    /// The first register that is read before it is written.
    input: Option<Reg>,
    paths: BTreeMap<Point, Path>,
    open: BTreeSet<Point>,
    effort: u32,
    changed: RegSet,
    /// The registers that hold the rebuilt address at every return so far.
    outputs: Option<RegSet>,
    reached: Vec<Range<u32>>,
}

pub(super) fn prove(image: &Image, entry: u32, link: Reg) -> Option<Rebuilder> {
    let (paths, open, reached) = Default::default();
    let mut proof =
        Proof { image, link, input: None, paths, open, effort: EFFORT, changed: RegSet::EMPTY, outputs: None, reached };
    proof.arrive(Point::Address(entry), Path::default());
    while let Some(point) = proof.open.pop_first() {
        let path = proof.paths[&point].clone();
        match point {
            Point::Address(address) => proof.follow(address, path)?,
            Point::Dispatch(target) => proof.dispatch(target, path)?,
        }
    }
    let output = proof.outputs?.iter().find(|reg| reg.is_general())?;
    Some(Rebuilder {
        entry,
        link,
        input: proof.input?,
        output,
        temporaries: proof.changed.without(output),
        reached: merged(proof.reached),
    })
}

impl Proof<'_> {
    fn entry_word(&self, reg: Reg) -> Word {
        match reg {
            Reg::ZERO => Word::constant(0),
            _ => Word {
                bits: if self.input == Some(reg) { Bits::input() } else { Bits::ANY },
                is_built: false,
                lessons: None,
            },
        }
    }

    fn read(&mut self, path: &Path, reg: Reg) -> Word {
        path.written.get(&reg).copied().unwrap_or_else(|| {
            if reg != Reg::ZERO && reg != self.link {
                self.input.get_or_insert(reg);
            }
            self.entry_word(reg)
        })
    }

    fn operand(&mut self, path: &Path, operand: Operand) -> Word {
        match operand {
            Operand::Reg(reg) => self.read(path, reg),
            Operand::Imm(number) => Word::constant(number),
        }
    }

    fn arrive(&mut self, point: Point, path: Path) {
        let joined = match self.paths.get(&point) {
            None => path,
            Some(old) => {
                let word =
                    |path: &Path, reg: Reg| path.written.get(&reg).copied().unwrap_or_else(|| self.entry_word(reg));
                let regs: RegSet = old.written.keys().chain(path.written.keys()).copied().collect();
                let written =
                    regs.iter().map(|reg| (reg, word(old, reg).either(old.known, &word(&path, reg), path.known)));
                let joined = Path { written: written.collect(), known: old.known.common(path.known) };
                if joined == *old {
                    return;
                }
                joined
            }
        };
        self.paths.insert(point, joined);
        self.open.insert(point);
    }

    /// What a path knows if `condition` fails and if it holds. There is no proof if the input does not decide it.
    fn decide(&mut self, path: &Path, condition: Condition) -> Option<Lessons> {
        let lessons = match condition {
            Condition::Always => [None, Some(Known::default())],
            Condition::Bit { .. } => return None,
            Condition::Compare(compare, left, right) => {
                let (left, right) = (self.read(path, left), self.operand(path, right));
                left.bits.decides(compare, &right.bits).then_some(())?;
                match (compare, left.lessons.filter(|_| right.bits == Bits::of(0))) {
                    (Compare::Ne, Some(lessons)) => lessons,
                    (Compare::Eq, Some([zero, one])) => [one, zero],
                    _ => left.bits.lessons(compare, &right.bits),
                }
            }
        };
        Some(lessons.map(|lesson| path.known.and(lesson?)))
    }

    fn step(&mut self, path: &mut Path, op: Op) -> Option<()> {
        let (dst, word) = match op {
            Op::Nop => return Some(()),
            Op::Const { dst, value } => (dst, Word::constant(value)),
            Op::Copy { dst, src } => (dst, self.read(path, src)),
            Op::Select { dst, condition, then, otherwise } => {
                let [fails, holds] = self.decide(path, condition)?;
                let (then, otherwise) = (self.read(path, then), self.read(path, otherwise));
                match (fails, holds) {
                    (Some(fails), Some(holds)) => (dst, otherwise.either(fails, &then, holds)),
                    (None, _) => (dst, then),
                    (_, None) => (dst, otherwise),
                }
            }
            Op::Calc { dst, alu, left, right } => {
                let (left, right) = (self.read(path, left), self.operand(path, right));
                let lessons =
                    if let Alu::Set(compare) = alu { Some(left.bits.lessons(compare, &right.bits)) } else { None };
                (
                    dst,
                    Word { bits: left.bits.calc(alu, &right.bits), is_built: left.is_built && right.is_built, lessons },
                )
            }
            _ => return None,
        };
        (dst != self.link && dst != self.image.isa.abi().stack && dst != Reg::ZERO).then_some(())?;
        self.changed.insert(dst);
        path.written.insert(dst, word);
        Some(())
    }

    fn fetch(&mut self, address: &mut u32) -> Option<aliasproof_isa::Instruction> {
        self.effort = self.effort.checked_sub(1)?;
        let instruction = self.image.instruction(*address)?;
        *address = address.checked_add(instruction.size.into())?;
        Some(instruction)
    }

    /// Follows a path from `start` to the first jump, and on to wherever that can go.
    fn follow(&mut self, start: u32, mut path: Path) -> Option<()> {
        let mut next = start;
        let (condition, target, delay) = loop {
            let instruction = self.fetch(&mut next)?;
            match instruction.op {
                Op::Jump { condition, target, link: None } => break (condition, target, instruction.delay),
                op => self.step(&mut path, op)?,
            }
        };
        let [fails, holds] = self.decide(&path, condition)?;
        let point = match target {
            Target::Direct(address) => Some(Point::Address(address)),
            Target::Indirect(reg, 0) if reg == self.link => None,
            Target::Indirect(reg, distance) => {
                Some(Point::Dispatch(self.read(&path, reg).bits.calc(Alu::Add, &Bits::of(distance as u32))))
            }
        };
        let before_slot = (delay == Delay::IfTaken).then(|| path.clone());
        if delay != Delay::None {
            let slot = self.fetch(&mut next)?;
            self.step(&mut path, slot.op)?;
        }
        self.reached.push(start..next);
        if let Some(known) = fails {
            self.arrive(Point::Address(next), Path { known, ..before_slot.unwrap_or_else(|| path.clone()) });
        }
        match (holds, point) {
            (None, _) => {}
            (Some(known), Some(point)) => self.arrive(point, Path { known, ..path }),
            (Some(known), None) => {
                let rebuilt =
                    path.written.iter().filter(|(_, word)| word.is_built && word.bits.is_aligned_input(known));
                let outputs =
                    rebuilt.map(|(reg, _)| *reg).collect::<RegSet>().intersection(self.outputs.unwrap_or(RegSet::ALL));
                self.outputs = Some(Some(outputs).filter(|outputs| !outputs.is_empty())?);
            }
        }
        Some(())
    }

    /// Parts a path by each value that the input bits in a jump's target can have.
    fn dispatch(&mut self, target: Bits, path: Path) -> Option<()> {
        let mut cases = vec![path.known];
        for bit in target.0 {
            if matches!(cases[0].resolve(bit), Bit::Input(..)) {
                cases = cases
                    .iter()
                    .flat_map(|known| [false, true].map(|set| known.assuming(bit, set)))
                    .flatten()
                    .collect();
            }
            (cases.len() <= 1 << WIDEST_JUMP).then_some(())?;
        }
        for known in cases {
            self.effort = self.effort.checked_sub(1)?;
            self.arrive(Point::Address(target.number(known)?), Path { known, written: path.written.clone() });
        }
        Some(())
    }
}
