//! Call-frame information. The new code of an instruction is unwound as that instruction was.

use super::moves::{Mirror, Moves, Run, extent};
use super::{Reader, Shifts};
use aliasproof_load::Image;
use gimli::write::{self, Address, CallFrameInstruction as Rule, EndianVec, Expression, FrameTable, Writer};
use gimli::{BaseAddresses, CfaRule, CieOrFde, Encoding, Format, Register, RegisterRule, UnwindSection};
use gimli::{Reader as _, UnwindContext, UnwindExpression, UnwindTableRow};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

const ENCODING: Encoding = Encoding { address_size: 4, format: Format::Dwarf32, version: 1 };

/// How to unwind from some address on.
#[derive(Clone, Default)]
struct Row {
    start: u64,
    frame: Option<Rule>,
    registers: BTreeMap<Register, Rule>,
}

struct Table<'a> {
    moves: &'a Moves,
    shifts: &'a Shifts,
    stack: Register,
    new: FrameTable,
    /// The starts of the old functions that are described so far.
    done: BTreeSet<u64>,
}

/// The section `debug_frame`, with entries for the new code of all that it or `.eh_frame` describes.
pub(super) fn table(image: &Image, debug_frame: Reader, moves: &Moves, shifts: &Shifts) -> Option<Vec<u8>> {
    let stack = Register(image.isa.abi().stack.0.into());
    let mut table = Table { moves, shifts, stack, new: FrameTable::default(), done: BTreeSet::new() };
    let mut own = gimli::DebugFrame::from(debug_frame);
    own.set_address_size(ENCODING.address_size);
    table.add_section(&own, &BaseAddresses::default());
    if let Some(section) = image.sections.iter().find(|section| section.name == ".eh_frame") {
        let bytes = image.bytes_from(section.range.start);
        let mut mapped = gimli::EhFrame::new(bytes.get(..section.range.len()).unwrap_or(bytes), debug_frame.endian());
        mapped.set_address_size(ENCODING.address_size);
        table.add_section(&mapped, &BaseAddresses::default().set_eh_frame(section.range.start.into()));
    }
    shifts.routines.iter().for_each(|(range, link)| table.add_routine(range, Register(link.0.into())));
    let mut written = write::DebugFrame(EndianVec::new(debug_frame.endian()));
    written.write(debug_frame.slice()).ok()?;
    table.new.write_debug_frame(&mut written).ok()?;
    (table.new.fde_count() > 0).then(|| written.take())
}

impl Table<'_> {
    /// Adds the entries of a section, up to the first that is damaged.
    fn add_section<'b, S: UnwindSection<Reader<'b>>>(&mut self, section: &S, bases: &BaseAddresses) -> Option<()> {
        let (mut entries, mut context) = (section.entries(bases), UnwindContext::new());
        while let Some(entry) = entries.next().ok()? {
            let CieOrFde::Fde(partial) = entry else { continue };
            let function = partial.parse(S::cie_from_offset).ok()?;
            let old = function.initial_address()..function.end_address();
            let (mut found, mut rows) = (function.rows(section, bases, &mut context).ok()?, Vec::new());
            while let Some(row) = found.next_row().ok()? {
                let is_made = *row.cfa() != CfaRule::RegisterAndOffset { register: self.stack, offset: 0 };
                rows.push(Row::of(row, section, if is_made { self.shifts.growth(old.start) } else { 0 })?);
            }
            if self.done.insert(old.start) {
                self.add_function(old, rows, function.cie().return_address_register());
            }
        }
        Some(())
    }

    fn entry(&mut self, link: Register) -> write::CieId {
        self.new.add_cie(write::CommonInformationEntry::new(ENCODING, 1, -1, link))
    }

    /// A routine makes no frame, and changes none of the program's registers that unwinding needs.
    fn add_routine(&mut self, range: &Range<u32>, link: Register) {
        let mut entry = write::FrameDescriptionEntry::new(Address::Constant(range.start.into()), range.len() as u32);
        entry.add_instruction(0, Rule::Cfa(self.stack, 0));
        let common = self.entry(link);
        self.new.add_fde(common, entry);
    }

    /// The entry in `map` for the return address, which is found by the old rule for `link`.
    fn mapped_return(&self, link: Register, rule: Option<&Rule>, map: &Mirror) -> Option<Rule> {
        let mut address = Expression::new();
        let holder = match rule {
            None | Some(Rule::SameValue(_)) => Some(link),
            Some(Rule::Register(_, other)) => Some(*other),
            Some(Rule::Offset(_, offset)) => {
                address.op_consts((*offset).into());
                address.op(gimli::DW_OP_plus);
                address.op_deref();
                None
            }
            _ => return None,
        };
        if let Some((_, home)) = holder.and_then(|holder| self.shifts.home(holder)) {
            address.op_constu(home.into());
            address.op_deref();
        } else if let Some(holder) = holder {
            address.op_breg(holder, 0);
        }
        for (number, operation) in [(map.old.start, gimli::DW_OP_minus), (map.spread.into(), gimli::DW_OP_shl)] {
            address.op_constu(number);
            address.op(operation);
        }
        address.op_plus_uconst(map.start);
        Some(Rule::ValExpression(link, address))
    }

    fn add_function(&mut self, old: Range<u64>, mut rows: Vec<Row>, link: Register) {
        let (common, mut stretches) = (self.entry(link), self.moves.stretches(old.clone()));
        if let Some(map) = self.moves.map(&old) {
            rows.retain(|row| old.contains(&row.start));
            for row in &mut rows {
                let rule = self.mapped_return(link, row.registers.get(&link), map);
                row.registers.extend(rule.map(|rule| (link, rule)));
            }
            let run = |row: &Row| Run { old: row.start, new: map.at(row.start)..map.at(old.end), is_first: false };
            stretches.push(rows.iter().map(run).collect());
        }
        for runs in stretches.into_iter().filter(|runs| !runs.is_empty()) {
            let (new, mut current) = (extent(&runs), &Row::default());
            let mut entry =
                write::FrameDescriptionEntry::new(Address::Constant(new.start), (new.end - new.start) as u32);
            for run in runs {
                let Some(row) = rows[..rows.partition_point(|row| row.start <= run.old)].last() else { continue };
                for rule in row.changes_from(std::mem::replace(&mut current, row)) {
                    entry.add_instruction((run.new.start - new.start) as u32, rule);
                }
            }
            self.new.add_fde(common, entry);
        }
    }
}

impl Row {
    /// The frame has gained `growth` bytes at its top.
    fn of<'b>(row: &UnwindTableRow<usize>, section: &impl UnwindSection<Reader<'b>>, growth: i32) -> Option<Row> {
        let expression = |old: &UnwindExpression<usize>| Some(Expression::raw(old.get(section).ok()?.0.to_vec()));
        let small = |offset: &i64| i32::try_from(*offset).ok().filter(|offset| offset.unsigned_abs() < 1 << 30);
        let slot = |offset: &i64| Some(small(offset)? - if *offset < 0 { growth } else { 0 });
        let frame = match row.cfa() {
            CfaRule::RegisterAndOffset { register, offset } => Rule::Cfa(*register, small(offset)? + growth),
            CfaRule::Expression(old) => Rule::CfaExpression(expression(old)?),
        };
        let convert = |(register, rule): &(Register, RegisterRule<usize>)| {
            let rule = match rule {
                RegisterRule::SameValue => Rule::SameValue(*register),
                RegisterRule::Offset(offset) => Rule::Offset(*register, slot(offset)?),
                RegisterRule::ValOffset(offset) => Rule::ValOffset(*register, slot(offset)?),
                RegisterRule::Register(other) => Rule::Register(*register, *other),
                RegisterRule::Expression(old) => Rule::Expression(*register, expression(old)?),
                RegisterRule::ValExpression(old) => Rule::ValExpression(*register, expression(old)?),
                _ => Rule::Undefined(*register),
            };
            Some((*register, rule))
        };
        let registers = row.registers().map(convert).collect::<Option<_>>()?;
        Some(Row { start: row.start_address(), frame: Some(frame), registers })
    }

    fn changes_from<'a>(&'a self, before: &'a Row) -> impl Iterator<Item = Rule> {
        let frame = self.frame.iter().filter(|_| self.frame != before.frame);
        let changed = self.registers.iter().filter(|(register, rule)| before.registers.get(register) != Some(rule));
        let restored = before.registers.keys().filter(|register| !self.registers.contains_key(register));
        frame.chain(changed.map(|(_, rule)| rule)).cloned().chain(restored.map(|register| Rule::Restore(*register)))
    }
}
