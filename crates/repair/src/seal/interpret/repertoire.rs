//! What the interpreter of one program knows. It is compared with the decoder at every address.

use crate::seal::entries::PATCH_BYTES;
use crate::seal::flags::FLAGS;
use crate::seal::runtime::Part;
use crate::seal::survey::Survey;
use aliasproof_isa::{Condition, Delay, Isa, Op, Other, Pattern, Reg, RegSet, Target};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// A rule costs about as many bytes as the map's entries for so many addresses. An address off the main line counts for
/// more, since it would need a translation as well.
const LEAST_WORTH: usize = 4;
const WORTH_OFF_LINE: usize = 3;

/// What the interpreter does with the words that have some bits.
pub(in crate::seal) struct Rule {
    pub mask: u32,
    pub bits: u32,
    /// Without one, the program stops.
    pub pattern: Option<Pattern>,
    /// How often it is thought to apply.
    pub worth: usize,
}

pub(in crate::seal) struct Repertoire {
    /// The first that fits a word applies. If none does, the program stops.
    pub rules: Vec<Rule>,
    /// The addresses that it may be given, at which it reads a whole instruction or the first half of one.
    pub ranges: Vec<Range<u32>>,
    /// Those of them that it must not be given.
    pub unknown: Vec<u32>,
}

/// What the interpreter would do at an address.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    Runs,
    Stops,
    /// It would take the word for a jump, which it is or is not.
    Jumps(bool),
    Errs,
}

impl Repertoire {
    /// Jumps to the new code replace the instructions at the `patched` addresses.
    pub fn of(survey: &Survey, patched: &[u32]) -> Repertoire {
        let (image, step) = (survey.image, survey.isa.alignment());
        let segments = image.segments.iter().filter(|segment| segment.executable);
        let ends = segments.map(|segment| (segment.start, segment.start + segment.bytes.len() as u32));
        let ranges = ends.map(|(start, end)| start.next_multiple_of(step)..end / step * step);
        let ranges: Vec<Range<u32>> = ranges.filter(|range| !range.is_empty()).collect();
        let addresses = || ranges.iter().flat_map(|range| range.clone().step_by(step as usize));
        let rules = choose_rules(survey, addresses());

        let effect = |address: u32| {
            let bytes = image.bytes_from(address);
            let is_patched = patched.iter().any(|entry| address.wrapping_add(3).wrapping_sub(*entry) < PATCH_BYTES + 3);
            let is_inside = ranges.iter().any(|range| range.contains(&address));
            let Some(word) = survey.isa.bits(bytes).filter(|_| is_inside && !is_patched) else {
                // Where no instruction is a halfword, no rule fits what would be one.
                return if is_inside && !is_patched && bytes.len() >= 4 { Effect::Stops } else { Effect::Errs };
            };
            let rule = rules.iter().find(|rule| word & rule.mask == rule.bits);
            let Some(pattern) = rule.and_then(|rule| rule.pattern.as_ref()) else { return Effect::Stops };
            match (pattern.example.op, pattern.covers(survey.isa, bytes, address)) {
                (Op::Jump { .. }, is_right) => Effect::Jumps(is_right),
                (_, true) => Effect::Runs,
                (_, false) => Effect::Errs,
            }
        };
        let is_known = |address: &u32| match effect(*address) {
            Effect::Runs => true,
            Effect::Stops => !survey.has_translation(*address),
            Effect::Jumps(true) if survey.instruction(*address).is_some_and(|jump| jump.delay == Delay::None) => true,
            // A slot that holds a jump, or no instruction, stops the program.
            Effect::Jumps(true) => match effect(address.wrapping_add(4)) {
                Effect::Runs => true,
                Effect::Errs => false,
                _ => survey.slot(*address).is_none_or(|slot| matches!(slot.op, Op::Jump { .. })),
            },
            Effect::Jumps(false) | Effect::Errs => false,
        };
        let unknown = addresses().filter(|address| !is_known(address)).collect();
        Repertoire { rules, ranges, unknown }
    }
}

/// The rules that save more bytes than they cost, narrowest first.
fn choose_rules(survey: &Survey, addresses: impl Iterator<Item = u32>) -> Vec<Rule> {
    let (isa, mut patterns, mut undecoded) = (survey.isa, FxHashMap::default(), FxHashMap::default());
    for address in addresses {
        let bytes = survey.image.bytes_from(address);
        if !survey.has_translation(address) {
            isa.bits(bytes).into_iter().for_each(|word| *undecoded.entry(word).or_insert(0) += 1);
        } else if let Some(pattern) = isa.pattern(bytes, address) {
            let worth = if survey.place(address).on_main_line { 1 } else { WORTH_OFF_LINE };
            *patterns.entry(pattern).or_insert(0) += worth;
        }
    }
    let pays = |(pattern, worth): &(Pattern, usize)| *worth >= LEAST_WORTH && is_supported(isa, pattern);
    let rule =
        |(pattern, worth): (Pattern, _)| Rule { mask: pattern.mask, bits: pattern.bits, worth, pattern: Some(pattern) };
    let mut rules: Vec<Rule> = patterns.into_iter().filter(pays).map(rule).collect();
    let is_mistaken = |word: u32| rules.iter().any(|rule| word & rule.mask == rule.bits);
    let exceptions = undecoded.into_iter().filter(|(word, worth)| *worth >= LEAST_WORTH && is_mistaken(*word));
    let exceptions: Vec<Rule> =
        exceptions.map(|(bits, _)| Rule { mask: u32::MAX, bits, pattern: None, worth: 0 }).collect();
    rules.extend(exceptions);
    rules.sort_by_key(|rule| (rule.mask.count_zeros(), rule.mask, rule.bits, std::cmp::Reverse(rule.worth)));
    rules.dedup_by_key(|rule| (rule.mask, rule.bits));
    rules
}

/// Whether `execute` can write the code for a pattern.
fn is_supported(isa: Isa, pattern: &Pattern) -> bool {
    let (op, has_number) = (pattern.example.op, pattern.number.is_some());
    let integers = RegSet::span(Reg(1), Reg(31)).union(FLAGS).with(Reg::HI).with(Reg::LO);
    if !op.reads().union(op.writes()).minus(integers).is_empty() {
        return false;
    }
    match op {
        Op::Const { .. } => has_number && pattern.overflow_traps.is_none(),
        Op::Load { data, .. } | Op::Store { data, .. } => has_number && Part::of(data).is_some(),
        Op::Jump { target, .. } => has_number || matches!(target, Target::Indirect(_, 0)),
        Op::Trap(Condition::Always) => false,
        Op::Nop
        | Op::Copy { .. }
        | Op::Select { .. }
        | Op::Calc { .. }
        | Op::Trap(_)
        | Op::Other(Other::Multiply { .. } | Other::Divide { .. } | Other::Insert { .. })
        | Op::Other(Other::AddWithCarry { .. } | Other::FindOne { .. }) => {
            let (operands, registers) = (super::decode::Operands::of(pattern), [Reg(5), Reg(6), Reg(7)]);
            pattern.on_registers(isa, |reg| operands.holder(reg, registers), registers[2]).is_some()
        }
        _ => false,
    }
}
