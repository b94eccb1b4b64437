//! Guesses at how each access's address behaves from one run of it to the next. They choose among ways that are all
//! right.

use super::bases::{Group, GroupId, leaves};
use super::runtime::Part;
use super::survey::Survey;
use aliasproof_isa::{Alu, Op, Operand, Reg, RegSet};
use rustc_hash::FxHashMap;

/// The most words of a group.
const MOST_WORDS: usize = 64;
/// How many later accesses are searched for the same address.
const FARTHEST_REPEAT: usize = 16;

/// What pays for an access outside a group.
#[derive(Clone, Copy, Default)]
pub(super) struct Habit {
    /// Its word is likely to be the last word of the accesses with this key.
    pub recurs: Option<(GroupId, i32)>,
    /// An access further on in its block has the same address.
    pub is_repeated: bool,
}

/// What a base register was last given.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    /// The stack, frame or global pointer.
    Frame,
    Constant(u32),
    /// It came in with the function.
    Inherited,
    Loaded,
    /// Itself, plus so much.
    Stepped(i32),
    /// A sum of two registers, one of which its loop steps by so much.
    Indexed(i32),
    Calculated,
}

#[derive(Clone, Copy)]
pub(super) struct Access {
    pub address: u32,
    offset: i32,
    part: Part,
    /// Whether it is in a loop that leaves its base alone.
    is_invariant: bool,
    /// Where its base comes from: inside its loop, if that writes it.
    source: Source,
    /// The number of heads before it.
    block: usize,
}

/// The accesses through one value of one register.
#[derive(Default)]
pub(super) struct Candidate {
    pub accesses: Vec<Access>,
}

/// The base, offset and part of an access that a group can take.
pub(super) fn simple_access(op: Op) -> Option<(Reg, i32, Part)> {
    let (Op::Load { data, address } | Op::Store { data, address }) = op else { return None };
    let Operand::Imm(offset) = address.offset else { return None };
    let part = Part::of(data).map(|(part, _)| part).filter(|part| !part.merges())?;
    (address.base != Reg::ZERO).then_some((address.base, offset as i32, part))
}

/// One walk along the main line, which numbers the groups alike each time.
pub(super) struct Walk<'a> {
    pub survey: &'a Survey<'a>,
    /// The group that each register is in.
    pub current: [GroupId; 32],
    next: GroupId,
}

impl<'a> Walk<'a> {
    pub fn new(survey: &'a Survey<'a>) -> Walk<'a> {
        let mut walk = Walk { survey, current: [0; 32], next: 0 };
        walk.renew(RegSet::ALL);
        walk
    }

    fn renew(&mut self, regs: RegSet) {
        for reg in regs.iter().take_while(|reg| reg.is_general()) {
            self.current[reg.index()] = self.next;
            self.next += 1;
        }
    }

    /// Visits the operation of `unit` and that of its slot, each before its results end their groups.
    pub fn pass(&mut self, unit: u32, mut visit: impl FnMut(u32, Op, &[GroupId; 32])) {
        let survey = self.survey;
        for (address, op) in survey.unit(unit) {
            visit(address, op, &self.current);
            self.renew(op.writes());
        }
        let next = unit.wrapping_add(survey.extent(unit).unwrap_or(0));
        if survey.instruction(unit).is_none_or(|found| leaves(found.op)) || survey.place(next).starts_function {
            self.renew(RegSet::ALL);
        }
    }
}

/// The source of each general register, where it has one.
type Sources = [Option<Source>; 32];

/// What `op` gives its results. `stepped` is what the loop around it does.
fn source_of(op: Op, known: impl Fn(Reg) -> Source, stepped: Option<&Sources>) -> Source {
    let step = |reg: Reg| match stepped.and_then(|sources| *sources.get(reg.index())?) {
        Some(Source::Stepped(step)) => Some(step),
        _ => None,
    };
    match op {
        Op::Const { value, .. } => Source::Constant(value),
        Op::Copy { src, .. } => step(src).map_or_else(|| known(src), Source::Indexed),
        Op::Load { .. } => Source::Loaded,
        Op::Calc { dst, alu: alu @ (Alu::Add | Alu::Or), left, right: Operand::Imm(number) } => match known(left) {
            Source::Constant(value) if step(left).is_none() => Source::Constant(alu.apply(value, number)),
            _ if left == dst => Source::Stepped(number as i32),
            source => step(left).map_or(source, Source::Indexed),
        },
        Op::Calc { alu: Alu::Add, left, right: Operand::Reg(right), .. } => {
            step(left).xor(step(right)).map_or(Source::Calculated, Source::Indexed)
        }
        _ => Source::Calculated,
    }
}

/// The last thing that a loop gives each register.
fn written_in(survey: &Survey, (head, end): (u32, u32)) -> Sources {
    let (mut written, abi) = ([None; 32], survey.isa.abi());
    for (_, op) in survey.operations_in(head..=end) {
        let source =
            source_of(op, |reg| written.get(reg.index()).copied().flatten().unwrap_or(Source::Calculated), None);
        let changed = if leaves(op) { RegSet::ALL.minus(abi.preserved) } else { op.writes() };
        changed.iter().take_while(|reg| reg.is_general()).for_each(|reg| written[reg.index()] = Some(source));
    }
    written
}

pub(super) fn candidates(mut walk: Walk) -> FxHashMap<GroupId, Candidate> {
    let (survey, abi) = (walk.survey, walk.survey.isa.abi());
    let (mut found, mut block) = (FxHashMap::<GroupId, Candidate>::default(), 0);
    // With each register's source goes the address that gave it.
    let (mut sources, mut loops) = ([(Source::Inherited, 0); 32], Vec::<((u32, u32), Sources)>::new());
    for &unit in &survey.units {
        let place = survey.place(unit);
        block += usize::from(place.is_head);
        if place.starts_function {
            sources = [(Source::Inherited, 0); 32];
        }
        loops.retain(|((_, end), _)| unit <= *end);
        loops.extend(survey.loop_from(unit).map(|end| ((unit, end), written_in(survey, (unit, end)))));
        let around = loops.iter().min_by_key(|((head, end), _)| end - head);
        walk.pass(unit, |address, op, current| {
            let in_loop = |reg: Reg| around.and_then(|(_, written)| *written.get(reg.index())?);
            let known = |reg: Reg| match sources.get(reg.index()) {
                _ if reg == abi.stack || Some(reg) == abi.global => Source::Frame,
                Some((source, at)) if around.is_some_and(|((head, _), _)| at < head) => in_loop(reg).unwrap_or(*source),
                Some((source, _)) => *source,
                None => Source::Calculated,
            };
            if let Some((base, offset, part)) = simple_access(op) {
                let is_invariant = around.is_some() && in_loop(base).is_none();
                let access = Access { address, offset, part, is_invariant, source: known(base), block };
                found.entry(current[base.index()]).or_default().accesses.push(access);
            }
            let source = source_of(op, known, around.map(|(_, written)| written));
            op.writes()
                .iter()
                .take_while(|reg| reg.is_general())
                .for_each(|reg| sources[reg.index()] = (source, address));
        });
    }
    found
}

impl Access {
    /// The chance, in quarters, that its base is what it was the last time.
    fn steadiness(&self) -> u64 {
        match self.source {
            Source::Frame | Source::Constant(_) => 4,
            _ if self.is_invariant => 4,
            Source::Inherited => 2,
            _ => 0,
        }
    }
}

impl Candidate {
    /// Its gain, its group and its members, if it is likely to gain.
    pub fn judged(&self, survey: &Survey) -> Option<(u64, Group, Vec<u32>)> {
        let steady: Vec<&Access> = self.accesses.iter().filter(|access| access.steadiness() > 0).collect();
        // Where the base lies in its word.
        let by_word = steady.iter().find(|access| access.part == Part::Word).map(|access| -access.offset & 3);
        let phase = match steady.first()?.source {
            Source::Constant(value) => (value & 3) as i32,
            Source::Frame => by_word.unwrap_or(0),
            _ => by_word?,
        };
        let word_of = |access: &Access| ((access.offset + phase) & !3) - phase;
        let fits = |access: &&Access| {
            ((access.offset + phase) as u32).is_multiple_of(access.part.alignment())
                && survey.isa.immediates().contains(&word_of(access))
        };
        let members: Vec<&Access> = steady.into_iter().filter(fits).collect();
        let mut words: Vec<i32> = members.iter().map(|access| word_of(access)).collect();
        words.sort_unstable();
        words.dedup();
        let is_alone = matches!(members[..], [only] if !only.is_invariant && only.part == Part::Word);
        let gain = members.iter().map(|access| 16 * access.steadiness() * survey.weight(access.address)).sum();
        let whole = members.iter().all(|access| access.part == Part::Word);
        let is_worthy = !is_alone && (1..=MOST_WORDS).contains(&words.len());
        is_worthy.then(|| {
            (gain, Group { words, whole, first_cell: 0 }, members.iter().map(|access| access.address).collect())
        })
    }

    /// What pays for each access if it gets no group.
    pub fn habits(&self, id: GroupId) -> impl Iterator<Item = (u32, Habit)> {
        let is_byte = |access: &Access| matches!(access.part, Part::Byte { .. });
        let bytes = self.accesses.iter().filter(|access| is_byte(access)).count();
        self.accesses.iter().enumerate().map(move |(index, access)| {
            let mut later =
                self.accesses[index + 1..].iter().take(FARTHEST_REPEAT).take_while(|later| later.block == access.block);
            let is_repeated =
                later.any(|later| (later.offset, later.part.alignment()) == (access.offset, access.part.alignment()));
            let creeps = matches!(access.source, Source::Stepped(-1 | 1) | Source::Indexed(-1 | 1));
            let recurs = match access.steadiness() {
                0 if is_byte(access) && (creeps || bytes >= 3) => Some((id, 0)),
                0 => None,
                _ => Some((id, access.offset >> 2)),
            };
            (access.address, Habit { recurs, is_repeated })
        })
    }
}
