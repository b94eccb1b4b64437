//! Functions, blocks, variables and types.

use super::moves::Moves;
use super::{Reader, Shifts, lines};
use aliasproof_isa::Abi;
use gimli::write::{
    self, Address, AttributeValue, ConvertResult, ConvertUnit, ConvertUnitEntry, Expression, UnitEntryId,
};
use gimli::{Attribute, LineEncoding, Operation, constants as dw};
use std::ops::Range;

type Unit<'a, 'b> = ConvertUnit<'a, Reader<'b>>;
type Entry<'a, 'b> = ConvertUnitEntry<'a, Reader<'b>>;

pub(super) struct Converter<'a> {
    pub moves: &'a Moves,
    pub shifts: &'a Shifts,
    pub abi: &'a Abi,
    /// How far the variables of the current function have moved down from its frame base.
    pub growth: i32,
}

impl Converter<'_> {
    pub fn convert(mut self, old: &gimli::Dwarf<Reader>) -> ConvertResult<write::Dwarf> {
        let mut new = write::Dwarf::new();
        let mut units = new.convert(old)?;
        while let Some((mut unit, mut entry)) = units.read_unit()? {
            if let Some(mut program) = unit.read_line_program(None, Some(LineEncoding::default()))? {
                lines::convert(&mut program, self.moves)?;
                let (program, files) = program.program();
                unit.set_line_program(program, files);
            }
            let root = unit.unit.root();
            self.entry(&mut unit, root, &entry)?;
            // Every list then holds whole addresses.
            unit.unit.get_mut(root).set(dw::DW_AT_low_pc, AttributeValue::Address(Address::Constant(0)));
            while let Some(id) = unit.read_entry(&mut entry)? {
                let id = unit.add_entry(id, &entry);
                self.entry(&mut unit, id, &entry)?;
            }
        }
        Ok(new)
    }

    fn entry<'b>(&mut self, unit: &mut Unit<'_, 'b>, id: UnitEntryId, entry: &Entry<'_, 'b>) -> ConvertResult<()> {
        let has_extent = entry.has_attr(dw::DW_AT_high_pc) || entry.has_attr(dw::DW_AT_ranges);
        if has_extent {
            let (mut found, mut old) = (entry.read_unit.die_ranges(entry)?, Vec::new());
            while let Some(range) = found.next()? {
                old.push(range.begin..range.end);
            }
            let range = |(begin, end)| write::Range::StartEnd { begin, end };
            let list = unit.unit.ranges.add(write::RangeList(self.addresses(&old).map(range).collect()));
            unit.unit.get_mut(id).set(dw::DW_AT_ranges, AttributeValue::RangeListRef(list));
            if let Some(base) = entry.attr(dw::DW_AT_frame_base) {
                let is_top = base.exprloc_value().is_some_and(|base| *base.0 == [dw::DW_OP_call_frame_cfa.0]);
                self.growth = old.first().filter(|_| is_top).map_or(0, |range| self.shifts.growth(range.start));
            }
        }
        for attribute in &entry.attrs {
            let value = match attribute.name() {
                dw::DW_AT_low_pc | dw::DW_AT_high_pc | dw::DW_AT_ranges | dw::DW_AT_entry_pc if has_extent => continue,
                dw::DW_AT_GNU_locviews | dw::DW_AT_GNU_entry_view => continue,
                dw::DW_AT_macros | dw::DW_AT_GNU_macros | dw::DW_AT_macro_info => continue,
                dw::DW_AT_low_pc if entry.tag == dw::DW_TAG_label => {
                    let moved = |old| same(self.moves.start(old).unwrap_or(old));
                    unit.convert_attribute_value(entry.read_unit, attribute, &moved)?
                }
                _ => self.value(unit, attribute)?,
            };
            unit.unit.get_mut(id).set(attribute.name(), value);
        }
        Ok(())
    }

    fn value<'b>(&self, unit: &mut Unit<'_, 'b>, attribute: &Attribute<Reader<'b>>) -> ConvertResult<AttributeValue> {
        let Some(mut locations) = unit.read_unit.attr_locations(attribute.value())? else {
            return match attribute.exprloc_value().filter(|_| attribute.name() == dw::DW_AT_location) {
                Some(old) => Ok(AttributeValue::Exprloc(self.location(unit, old)?)),
                None => unit.convert_attribute_value(unit.read_unit, attribute, &same),
            };
        };
        let mut list = Vec::new();
        while let Some(location) = locations.next()? {
            let (data, range) = (self.location(unit, location.data)?, location.range.begin..location.range.end);
            let located = |(begin, end)| write::Location::StartEnd { begin, end, data: data.clone() };
            list.extend(self.addresses(std::slice::from_ref(&range)).map(located));
        }
        Ok(AttributeValue::LocationListRef(unit.unit.locations.add(write::LocationList(list))))
    }

    /// Where a variable is now. It is nowhere if it has moved in a way that is not followed.
    fn location<'b>(&self, unit: &Unit<'_, 'b>, old: gimli::Expression<Reader<'b>>) -> ConvertResult<Expression> {
        let operations: Vec<_> = old.operations(unit.read_unit.encoding()).collect::<Result<_, _>>()?;
        let home = |register| self.shifts.home(register);
        let has_moved = |operation: &Operation<Reader>| match *operation {
            Operation::Register { register } | Operation::RegisterOffset { register, .. } => home(register).is_some(),
            Operation::FrameOffset { offset } => self.growth > 0 && offset < 0,
            _ => false,
        };
        let mut new = Expression::new();
        match operations[..] {
            _ if !operations.iter().any(has_moved) => return unit.convert_expression(unit.read_unit, old, &same),
            [Operation::FrameOffset { offset }] => new.op_fbreg(offset.saturating_sub(self.growth.into())),
            // The home of a register that calls preserve would be wrong in all frames but the innermost.
            [Operation::Register { register }] => {
                let home = home(register).filter(|(reg, _)| !self.abi.preserved.contains(*reg));
                home.iter().for_each(|(_, address)| new.op_addr(Address::Constant((*address).into())));
            }
            _ => {}
        }
        Ok(new)
    }

    fn addresses(&self, old: &[Range<u64>]) -> impl Iterator<Item = (Address, Address)> {
        let mirrored = |old: &Range<u64>| {
            let Range { start, end } = *old;
            self.moves.mirrors(old).filter(move |_| start < end).map(move |mirror| mirror.at(start)..mirror.at(end))
        };
        let ranges = old.iter().flat_map(|range| self.moves.ranges(range.clone())).chain(old.iter().flat_map(mirrored));
        let is_sound = |range: &Range<u64>| !range.is_empty() && range.end <= u32::MAX.into();
        ranges.filter(is_sound).map(|range| (Address::Constant(range.start), Address::Constant(range.end)))
    }
}

fn same(address: u64) -> Option<Address> {
    Some(Address::Constant(address))
}
