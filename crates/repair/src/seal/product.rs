//! One seal for one plan and one place: its code, its tables and its claims.

use super::assembler::Spot;
use super::entries::Patching;
use super::flags::Liveness;
use super::limits::obstacle;
use super::memory::Slot;
use super::plan::{Plan, World};
use super::runtime::{MOST_ROUTINE_BYTES, Routine, stand_table};
use super::spans::Piece;

use super::survey::Survey;
use super::translate::Counts;
use super::writer::{Geometry, Writer};
use crate::Obstacle;
use crate::elf::{Mirror, NewSymbol, Origin, Patch, Shifts, moved_functions};
use aliasproof_isa::{Delay, Isa, Op, Reg, Target};
use aliasproof_load::Declarations;
use aliasproof_seal::{Claims, Label, NO_LABEL, Stretch};
use std::ops::Range;

/// An entry of the map, and a translation.
const LEAST_BYTES_PER_ADDRESS: usize = 8;

/// What is added to a file.
pub(super) struct Product {
    /// The link table, the instructions, the tables that traps read, and the claims.
    pub bytes: Vec<u8>,
    /// The bytes of the translations and routines, without the map of jumps.
    pub code_bytes: u32,
    /// Where the instructions end.
    pub code_end: u32,
    /// Where the code that returns to outside code takes them to end.
    pub assumed_end: u32,
    pub entry: u32,
    pub patches: Vec<Patch>,
    pub symbols: Vec<NewSymbol>,
    pub origins: Vec<Origin>,
    pub shifts: Shifts,
    pub counts: Counts,
    /// Whether it is of no use, because some jumps between versions do not reach.
    pub is_too_wide: bool,
    /// Each holds from the instruction with this index on.
    #[cfg(test)]
    pub stands: Vec<(u32, super::stand::Stand)>,
}

pub(super) fn produce(
    survey: &Survey,
    liveness: &Liveness,
    declarations: &Declarations,
    plan: &Plan,
    geometry: Geometry,
) -> Result<Product, Obstacle> {
    let translate = |far: bool| {
        let mut w = Writer::new(survey, liveness, plan, geometry);
        w.foresee_map(far);
        w.foresee_translations();
        w.write_translations();
        w.write_map().then_some(w)
    };
    let may_be_near = survey.spans.count < survey.isa.jump_reach() as usize / LEAST_BYTES_PER_ADDRESS;
    let mut w = may_be_near.then(|| translate(false)).flatten().or_else(|| translate(true)).expect("far entries reach");
    w.write_link_table();
    let (start, table, table_bytes, table_link) = (geometry.code, w.table_range(), w.table_bytes(), w.table_link());
    if geometry.code_end == 0 {
        w.geometry.code_end = start.saturating_add(w.asm.most_bytes() + MOST_ROUTINE_BYTES).next_multiple_of(1 << 12);
    }
    let (entries, assumed_end) = (w.write_entries(declarations), w.geometry.code_end);
    w.write_routines();

    let canon = plan.clears.is_none().then(|| w.canon());
    let (digests, has_stands) = (w.digests(), w.routines.contains_key(&Routine::Stands));
    let Writer { asm, types, labels, names, translation, routines, map, .. } = w;
    let lacking = |op| {
        obstacle(
            survey.image,
            survey.image.entry.unwrap_or(0),
            format!("its seal needs an instruction that this processor lacks: {op:x?}"),
        )
    };
    let mut layout = asm.finish(start).map_err(lacking)?;
    if let Some(routines) = names
        .iter()
        .find(|(spot, _)| layout.address(*spot) != start || table_bytes == 0)
        .filter(|_| plan.coverage.is_some())
    {
        let translations = (layout.address(routines.0).wrapping_sub(start) / 4) as usize;
        join_landings(
            survey.isa,
            plan.registers.private,
            labels.plain,
            &mut layout.labels[..translations],
            &layout.bytes,
        );
    }
    let is_machine = matches!(plan.world, World::Machine { .. });
    let patching =
        Patching { image: survey.image, is_machine, scratch: plan.registers.private, entry_label: labels.entry };
    let (patches, mut code): (Vec<Patch>, Vec<Stretch>) = entries.patches(&patching, &layout)?.into_iter().unzip();
    let mut bytes = std::mem::take(&mut layout.bytes);
    let code_end = geometry.code.wrapping_add(bytes.len() as u32);

    let stands = std::mem::take(&mut layout.stands);
    let stand_table = if has_stands { stand_table(&stands, bytes.len() / 4, &survey.spans) } else { Vec::new() };
    let word_bytes = if survey.isa.big_endian() { u32::to_be_bytes } else { u32::to_le_bytes };
    bytes.extend(digests.into_iter().chain(stand_table).flat_map(word_bytes));
    let maps = map.claims(&survey.spans.pieces, survey.spans.grain, labels.mapped, |spot| layout.address(spot));
    // Neither the link table nor the padding before the map has landings, and the claims are shorter without them.
    let around = [0..table.start, table.end..table.end + plan.lead, table_bytes..4 * layout.labels.len() as u32];
    code.extend(around.into_iter().filter(|bytes| !bytes.is_empty()).map(|bytes| Stretch {
        start: start.wrapping_add(bytes.start),
        labels: layout.labels[bytes.start as usize / 4..bytes.end as usize / 4].to_vec(),
    }));
    code.sort_by_key(|stretch| stretch.start);
    bytes.extend(Claims { code, types, maps, canon }.to_bytes());
    bytes.resize(bytes.len().next_multiple_of(4), 0);

    let mut parts: Vec<(u32, String)> = names.into_iter().map(|(spot, name)| (layout.address(spot), name)).collect();

    parts.sort();
    let ends = parts.iter().skip(1).map(|(start, _)| *start).chain([code_end]);
    let map_bytes = (survey.spans.count as u32) << map.entry_bits;
    let part = |((from, name), to): (&(u32, String), u32)| NewSymbol {
        original: None,
        name: name.clone(),
        range: *from..match from.wrapping_sub(start) {
            distance if distance < table_bytes => start + table_bytes,
            distance if distance == table_bytes && plan.effort.fast => from + map_bytes,
            _ => to,
        },
    };
    // The name of an entry stays with the address that the hardware goes to.
    let stays = |symbol: &NewSymbol| {
        entries.addresses().any(|address| symbol.original == Some(address) && declarations.entries.contains(&address))
    };
    let mut symbols = moved_functions(survey.image, &layout.origins, code_end);
    symbols.retain(|symbol| !stays(symbol));
    symbols.extend(parts.iter().zip(ends).map(part));

    let regs = plan.registers;
    let home = |reg| (reg, geometry.private.wrapping_add_signed(plan.private.slot(Slot::Home(reg))));
    let old_range = |piece: &Piece| piece.start.into()..u64::from(piece.start) + (1 << piece.bits);
    let mirror = |(piece, start): (&Piece, &Spot)| Mirror {
        old: old_range(piece),
        start: layout.address(*start).into(),
        spread: map.entry_bits - survey.spans.grain,
    };
    let called =
        routines.iter().filter(|(routine, _)| routine.returns_by_link()).map(|(_, spot)| layout.address(*spot));
    let called: Vec<u32> = called.collect();
    let link_of = |symbol: &NewSymbol| match symbol.range.start {
        start if start == geometry.code && table_bytes > 0 => Some((symbol.range.clone(), table_link)),
        start => called.contains(&start).then(|| (symbol.range.clone(), regs.link)),
    };
    // Without an entry for each address, a debugger is shown return addresses at a distance, where nothing lies. It
    // would take the old ones for data.
    let distance = unused_distance(survey, geometry.code..code_end);
    let afar =
        |piece: &Piece| Mirror { old: old_range(piece), start: piece.start.wrapping_add(distance).into(), spread: 0 };
    let pieces = survey.spans.pieces.iter();
    let maps = if plan.coverage.is_some() {
        pieces.map(afar).collect()
    } else {
        pieces.zip(&map.starts).map(mirror).collect()
    };
    let shifts = Shifts {
        homes: regs.all.iter().map(home).collect(),
        maps,
        routines: symbols.iter().filter_map(link_of).collect(),
        ..Shifts::default()
    };

    let entry = if plan.world.is_process() { layout.address(entries.start) } else { survey.image.entry.unwrap_or(0) };
    let code_bytes = code_end.wrapping_sub(start) - table_bytes - map.bytes(survey.spans.count);
    Ok(Product {
        #[cfg(test)]
        stands,
        bytes,
        code_bytes,
        code_end,
        assumed_end,
        entry,
        patches,
        symbols,
        origins: layout.origins,
        shifts,
        counts: translation.counts,
        is_too_wide: translation.is_too_wide,
    })
}

/// Makes landings of the instructions between two `plain` ones, where none needs more to be known. The claims store each
/// run of equal labels once.
fn join_landings(isa: Isa, private: Reg, plain: Label, labels: &mut [Label], code: &[u8]) {
    let needs_no_more = |index: usize| match isa.decode(&code[4 * index..], 0).map(|found| (found.op, found.delay)) {
        Some((Op::Nop | Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. }, _)) => true,
        Some((Op::Load { address, .. } | Op::Store { address, .. }, _)) => address.base == private,
        Some((Op::Jump { target: Target::Direct(_), .. }, Delay::None)) => true,
        _ => false,
    };
    let landings: Vec<usize> = (0..labels.len()).filter(|index| labels[*index] != NO_LABEL).collect();
    for &[from, to] in landings.array_windows() {
        if labels[from] == plain && labels[to] == plain && (from..to).all(needs_no_more) {
            labels[from..to].fill(plain);
        }
    }
}

/// A round distance from the old code at which there is no segment, and none of the `new` code.
fn unused_distance(survey: &Survey, new: Range<u32>) -> u32 {
    let segments = survey.image.segments.iter().map(|segment| segment.start..segment.start + segment.size);
    let used: Vec<Range<u32>> = segments.chain([new]).collect();
    let is_free = |piece: &Piece, distance: u32| {
        let start = piece.start.wrapping_add(distance);
        start.checked_add(1 << piece.bits).is_some_and(|end| used.iter().all(|it| it.end <= start || end <= it.start))
    };
    let mut distances = (1..16).map(|step| step << 28);
    distances.find(|distance| survey.spans.pieces.iter().all(|piece| is_free(piece, *distance))).unwrap_or(0)
}
