//! Functions, blocks, variables and types.

use super::moves::Moves;
use super::{Reader, lines};
use gimli::write::{self, Address, AttributeValue, ConvertResult, ConvertUnit, ConvertUnitEntry, UnitEntryId};
use gimli::{Attribute, LineEncoding, constants as dw};
use std::ops::Range;

type Unit<'a, 'b> = ConvertUnit<'a, Reader<'b>>;
type Entry<'a, 'b> = ConvertUnitEntry<'a, Reader<'b>>;

pub(super) fn convert(old: &gimli::Dwarf<Reader>, moves: &Moves) -> ConvertResult<write::Dwarf> {
    let mut new = write::Dwarf::new();
    let mut units = new.convert(old)?;
    while let Some((mut unit, mut entry)) = units.read_unit()? {
        if let Some(mut program) = unit.read_line_program(None, Some(LineEncoding::default()))? {
            lines::convert(&mut program, moves)?;
            let (program, files) = program.program();
            unit.set_line_program(program, files);
        }
        let root = unit.unit.root();
        convert_entry(&mut unit, root, &entry, moves)?;
        // Every list then holds whole addresses.
        unit.unit.get_mut(root).set(dw::DW_AT_low_pc, AttributeValue::Address(Address::Constant(0)));
        while let Some(id) = unit.read_entry(&mut entry)? {
            let id = unit.add_entry(id, &entry);
            convert_entry(&mut unit, id, &entry, moves)?;
        }
    }
    Ok(new)
}

fn convert_entry<'b>(
    unit: &mut Unit<'_, 'b>,
    id: UnitEntryId,
    entry: &Entry<'_, 'b>,
    moves: &Moves,
) -> ConvertResult<()> {
    let has_extent = entry.has_attr(dw::DW_AT_high_pc) || entry.has_attr(dw::DW_AT_ranges);
    for attribute in &entry.attrs {
        let value = match attribute.name() {
            dw::DW_AT_low_pc | dw::DW_AT_high_pc | dw::DW_AT_ranges | dw::DW_AT_entry_pc if has_extent => continue,
            dw::DW_AT_GNU_locviews | dw::DW_AT_GNU_entry_view => continue,
            dw::DW_AT_macros | dw::DW_AT_GNU_macros | dw::DW_AT_macro_info => continue,
            dw::DW_AT_low_pc if entry.tag == dw::DW_TAG_label => {
                let moved = |old| Some(Address::Constant(moves.start(old).unwrap_or(old)));
                unit.convert_attribute_value(entry.read_unit, attribute, &moved)?
            }
            _ => convert_value(unit, attribute, moves)?,
        };
        unit.unit.get_mut(id).set(attribute.name(), value);
    }
    if has_extent {
        let (mut found, mut old) = (entry.read_unit.die_ranges(entry)?, Vec::new());
        while let Some(range) = found.next()? {
            old.push(range.begin..range.end);
        }
        let range = |(begin, end)| write::Range::StartEnd { begin, end };
        let list = unit.unit.ranges.add(write::RangeList(new_and_old(moves, &old).map(range).collect()));
        unit.unit.get_mut(id).set(dw::DW_AT_ranges, AttributeValue::RangeListRef(list));
    }
    Ok(())
}

fn convert_value<'b>(
    unit: &mut Unit<'_, 'b>,
    attribute: &Attribute<Reader<'b>>,
    moves: &Moves,
) -> ConvertResult<AttributeValue> {
    let (old, same) = (unit.read_unit, |address| Some(Address::Constant(address)));
    let Some(mut locations) = old.attr_locations(attribute.value())? else {
        return unit.convert_attribute_value(old, attribute, &same);
    };
    let mut list = Vec::new();
    while let Some(location) = locations.next()? {
        let (data, range) = (unit.convert_expression(old, location.data, &same)?, location.range);
        let located = |(begin, end)| write::Location::StartEnd { begin, end, data: data.clone() };
        list.extend(new_and_old(moves, std::slice::from_ref(&(range.begin..range.end))).map(located));
    }
    Ok(AttributeValue::LocationListRef(unit.unit.locations.add(write::LocationList(list))))
}

fn new_and_old(moves: &Moves, old: &[Range<u64>]) -> impl Iterator<Item = (Address, Address)> {
    let ranges = old.iter().flat_map(|range| moves.ranges(range.clone())).chain(old.iter().cloned());
    let is_sound = |range: &Range<u64>| !range.is_empty() && range.end <= u32::MAX.into();
    ranges.filter(is_sound).map(|range| (Address::Constant(range.start), Address::Constant(range.end)))
}
