//! The first half of the interpreter: it fetches a word, finds its rule, and reads its operands.

use super::repertoire::Rule;
use crate::seal::assembler::Spot;
use crate::seal::memory::Slot;
use crate::seal::runtime::{Accessor, Part, Routine, Stop};
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Alu, Compare, Extraction, Op, Pattern, Reg};

/// The registers of a pattern's example, by their use.
pub(super) struct Operands {
    /// The values of these come in `value`, `address` and `cell`. A number comes in `cell`.
    sources: Vec<Reg>,
    /// Its new value is left in `value`.
    result: Option<Reg>,
}

impl Operands {
    pub fn of(pattern: &Pattern) -> Operands {
        let op = pattern.example.op;
        let result = op.writes().iter().find(|reg| reg.is_general());
        let stored = if let Op::Store { data, .. } = op { Part::of(data).map(|(_, reg)| reg) } else { None };
        let mut sources: Vec<Reg> = op.reads().iter().filter(|reg| reg.is_general()).collect();
        sources.sort_by_key(|reg| Some(*reg) != result.or(stored));
        Operands { sources, result }
    }

    /// Which of `holders` stands for a register of the example.
    pub fn holder(&self, reg: Reg, holders: [Reg; 3]) -> Reg {
        holders[self.sources.iter().position(|source| *source == reg).unwrap_or(0)]
    }
}

/// Where the operands of some patterns lie in the word.
#[derive(Clone, PartialEq, Eq)]
struct Format {
    sources: Vec<Extraction>,
    result: Extraction,
    number: Option<Extraction>,
}

/// The places in the interpreter.
pub(super) struct Parts {
    /// Runs the word at `address`.
    pub fetch: Spot,
    /// Gives the destination `value`, and goes on at the following address.
    pub finish: Spot,
    /// A jump that goes to `cell`, one that is not taken, and one that skips its slot too.
    pub taken: Spot,
    pub untaken: Spot,
    pub skipping: Spot,
    formats: Vec<(Format, Spot)>,
}

impl Writer<'_> {
    /// Runs the old instruction at `address`, with its slot. The address is noted until the commit.
    pub(in crate::seal) fn write_interpreter(&mut self) {
        let (regs, plain, plan) = (self.regs, self.labels.plain, self.plan);
        let rules: Vec<&Rule> = plan.coverage.iter().flat_map(|coverage| &coverage.repertoire.rules).collect();
        let [fetch, finish, taken, untaken, skipping] = [(); 5].map(|()| self.asm.spot(plain));
        let mut parts = Parts { fetch, finish, taken, untaken, skipping, formats: Vec::new() };
        self.stand(At::InAddress);
        self.keep(regs.address, Slot::Noted);
        self.stand(At::Noted);
        self.calc(Alu::Add, regs.value, regs.address, self.isa.alignment());
        self.keep(regs.value, Slot::Following);
        self.asm.place(fetch);
        self.fetch_word();
        let undecoded = self.routine(Routine::Stop(Stop::Undecoded));
        self.choose_rule(&mut parts, &rules, 0, undecoded);
        self.write_formats(&parts.formats);
        self.write_endings(&parts);
    }

    /// Gives `value` the instruction at `address`. It reads no byte past that.
    fn fetch_word(&mut self) {
        let (regs, plain) = (self.regs, self.labels.plain);
        self.keep(regs.address, Slot::Fetched);
        let Some(full_size) = self.isa.full_size_bits() else { return self.load_word(regs.address, 0) };
        let half = Routine::Access(Accessor::Load(Part::Half { signed: false }));
        self.call(half);
        self.calc(Alu::Xor, regs.cell, regs.value, full_size);
        self.calc(Alu::And, regs.cell, regs.cell, full_size);
        self.unless((Compare::Ne, regs.cell, Reg::ZERO), plain, |w| {
            w.keep(regs.value, Slot::Operand(0));
            w.recall(regs.address, Slot::Following);
            w.calc(Alu::Add, regs.value, regs.address, 2);
            w.keep(regs.value, Slot::Following);
            w.call(half);
            w.calc(Alu::ShiftLeft, regs.value, regs.value, 16);
            w.recall(regs.cell, Slot::Operand(0));
            w.calc(Alu::Or, regs.value, regs.value, regs.cell);
        });
    }

    /// Applies the first of `rules` that fits the word in `value`, or goes to `none`. All fit the `tested` bits.
    fn choose_rule(&mut self, parts: &mut Parts, rules: &[&Rule], tested: u32, none: Spot) {
        let (regs, plain) = (self.regs, self.labels.plain);
        let shared = |rules: &[&Rule]| rules.iter().fold(!tested, |shared, rule| shared & rule.mask);
        let Some(first) = rules.first() else { return self.goto(none) };
        if first.mask & !tested == 0 {
            return self.apply_rule(parts, first);
        }
        // The longest run of rules that all fix some bit are told apart by such bits.
        let count = (1..=rules.len()).take_while(|count| shared(&rules[..*count]) != 0).count();
        let (now, later) = rules.split_at(count);
        let (key, otherwise) = (shared(now), if later.is_empty() { none } else { self.asm.spot(plain) });
        let mut sorted = now.to_vec();
        sorted.sort_by_key(|rule| rule.bits & key);
        let mut cases: Vec<&[&Rule]> = sorted.chunk_by(|one, next| (one.bits ^ next.bits) & key == 0).collect();
        cases.sort_by_key(|case| std::cmp::Reverse(case.iter().map(|rule| rule.worth).sum::<usize>()));

        let (lowest, mut last) = (key.trailing_zeros(), 0);
        let lowered = if lowest == 0 { regs.value } else { regs.cell };
        (lowest > 0).then(|| self.calc(Alu::ShiftRight, lowered, regs.value, lowest));
        if key >> lowest == u32::MAX >> lowest {
            self.copy(regs.cell, lowered);
        } else {
            self.calc_number(Alu::And, regs.cell, lowered, key >> lowest, regs.address);
        }
        for (position, case) in cases.iter().enumerate() {
            let (wanted, is_last) = ((case[0].bits & key) >> lowest, position + 1 == cases.len());
            let next = if is_last { otherwise } else { self.asm.spot(plain) };
            self.calc_number(Alu::Add, regs.cell, regs.cell, u32::wrapping_sub(last, wanted), regs.address);
            self.branch_far(Compare::Ne, regs.cell, Reg::ZERO, next, plain);
            self.choose_rule(parts, case, tested | key, otherwise);
            (!is_last).then(|| self.asm.place(next));
            last = wanted;
        }
        if !later.is_empty() {
            self.asm.place(otherwise);
            self.choose_rule(parts, later, tested, none);
        }
    }

    fn apply_rule(&mut self, parts: &mut Parts, rule: &Rule) {
        let Some(pattern) = &rule.pattern else { return self.stop(Stop::Undecoded) };
        let operands = Operands::of(pattern);
        let place = |reg: &Reg| pattern.registers.iter().find(|(known, _)| known == reg).map(|(_, place)| *place);
        let format = Format {
            sources: operands.sources.iter().filter_map(place).collect(),
            result: operands.result.as_ref().and_then(place).unwrap_or(Extraction::fixed(0)),
            number: pattern.number,
        };
        let known = parts.formats.iter().find(|(known, _)| *known == format).map(|(_, spot)| *spot);
        let spot = known.unwrap_or_else(|| self.asm.spot(self.labels.routine));
        parts.formats.extend(known.is_none().then_some((format, spot)));
        self.call_spot(spot, self.regs.link, self.labels.plain);
        self.execute(parts, pattern, &operands);
    }

    /// Each format keeps the numbers of its operands. The code after them gives the registers' values in their place.
    fn write_formats(&mut self, formats: &[(Format, Spot)]) {
        let (regs, routine) = (self.regs, self.labels.routine);
        let most = formats.iter().map(|(format, _)| format.sources.len()).max().unwrap_or(0);
        let readers: Vec<Spot> = (0..=most).map(|_| self.asm.spot(routine)).collect();
        for (format, spot) in formats {
            self.asm.place(*spot);
            let sources = format.sources.iter().copied().zip((0..).map(Slot::Operand));
            let mut numbers: Vec<_> = sources.chain([(format.result, Slot::Destination)]).collect();
            numbers.extend(format.number.map(|number| (number, Slot::Operand(2))));
            let mut last = None;
            while let Some(position) =
                numbers.iter().position(|(from, _)| Some(*from) == last).or(numbers.len().checked_sub(1))
            {
                let (from, slot) = numbers.remove(position);
                if from == Extraction::fixed(0) {
                    self.keep(Reg::ZERO, slot);
                    continue;
                }
                (last.replace(from) != Some(from)).then(|| self.extract_number(from));
                self.keep(regs.cell, slot);
            }
            self.goto(readers[format.sources.len()]);
        }
        let table = self.table_of_registers(routine);
        for (count, spot) in readers.iter().enumerate().rev() {
            self.asm.place(*spot);
            if let Some(operand) = (count as u8).checked_sub(1) {
                self.through_registers(table, Slot::Operand(operand), routine);
                self.keep(regs.value, Slot::Operand(operand));
            }
        }
        self.recall(regs.address, Slot::Operand(1));
        self.recall(regs.cell, Slot::Operand(2));
        self.return_from_routine();
        self.write_registers(table, false);
    }

    /// Gives `cell` a number from the word in `value`. It changes `address`.
    fn extract_number(&mut self, from: Extraction) {
        let (word, sum, spare) = (self.regs.value, self.regs.cell, self.regs.address);
        let top = from.pieces.iter().map(|(_, width, to)| width + to).max();
        for (position, &(at, width, to)) in from.pieces.iter().enumerate() {
            let is_signed = from.signed && Some(width + to) == top;
            let (dst, [at, width, to]) = (if position == 0 { sum } else { spare }, [at, width, to].map(u32::from));
            let mask = ((1 << width) - 1) << to;
            let is_masked = !is_signed && self.has(Op::Calc { dst, alu: Alu::And, left: dst, right: mask.into() });
            let steps = match (is_masked, is_signed) {
                (true, _) if at + width < 32 || to > 0 => [
                    (Alu::ShiftLeft, to.saturating_sub(at)),
                    (Alu::ShiftRight, at.saturating_sub(to)),
                    (Alu::And, mask),
                ],
                (_, is_signed) => [
                    (Alu::ShiftLeft, 32 - at - width),
                    (if is_signed { Alu::ShiftRightSigned } else { Alu::ShiftRight }, 32 - width),
                    (Alu::ShiftLeft, to),
                ],
            };
            let mut src = word;
            for (alu, number) in steps.into_iter().filter(|(_, number)| *number != 0) {
                self.calc(alu, dst, std::mem::replace(&mut src, dst), number);
            }
            (position > 0).then(|| self.calc(Alu::Or, sum, sum, spare));
        }
        if from.pieces.is_empty() {
            self.constant(sum, from.base);
        } else {
            self.calc_number(Alu::Add, sum, sum, from.base, spare);
        }
        if from.relative {
            self.recall(spare, Slot::Fetched);
            self.calc(Alu::Add, sum, sum, spare);
        }
    }
}
