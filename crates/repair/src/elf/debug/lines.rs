//! Line tables.

use super::Reader;
use super::moves::{Moves, Run, extent};
use gimli::write::{Address, ConvertError, ConvertLineProgram, ConvertLineSequenceEnd, ConvertResult, LineRow};

type LineTable<'a, 'b> = ConvertLineProgram<'a, Reader<'b>>;

/// Writes each sequence of rows for the new code, and again for its mirrors with no statements.
pub(super) fn convert(program: &mut LineTable, moves: &Moves) -> ConvertResult<()> {
    while let Some(sequence) = program.read_sequence()? {
        let (start, rows) = (sequence.start.unwrap_or(0), sequence.rows);
        let length = match sequence.end {
            ConvertLineSequenceEnd::Length(length) => length,
            ConvertLineSequenceEnd::Address(end) => end.saturating_sub(start),
        };
        let is_sound = |row: &LineRow| row.address_offset <= length && row.op_index == 0 && row.line <= u32::MAX.into();
        if !rows.is_sorted_by_key(|row| row.address_offset) || !rows.iter().all(is_sound) || length > u32::MAX.into() {
            return Err(ConvertError::InvalidAddress);
        }
        for runs in moves.stretches(start..start + length) {
            write_new(program, &rows, start, &runs);
        }
        for mirror in moves.mirrors(&(start..start + length)) {
            program.begin_sequence(Some(Address::Constant(mirror.at(start))));
            for row in &rows {
                program.generate_row(LineRow { address_offset: row.address_offset << mirror.spread, ..inside(*row) });
            }
            program.end_sequence(length << mirror.spread);
        }
    }
    Ok(())
}

/// A row for code in the middle of what `row` starts.
fn inside(row: LineRow) -> LineRow {
    LineRow { is_statement: false, basic_block: false, prologue_end: false, epilogue_begin: false, ..row }
}

/// The offsets in `rows` count from the old address `start`.
fn write_new(program: &mut LineTable, rows: &[LineRow], start: u64, runs: &[Run]) {
    let (new, mut current) = (extent(runs), 0);
    program.begin_sequence(Some(Address::Constant(new.start)));
    for run in runs {
        let (offset, address_offset) = (run.old - start, run.new.start - new.start);
        let so_far = &rows[..rows.partition_point(|row| row.address_offset <= offset)];
        let own = &so_far[so_far.partition_point(|row| row.address_offset < offset)..];
        if run.is_first && !own.is_empty() {
            own.iter().for_each(|row| program.generate_row(LineRow { address_offset, ..*row }));
        } else if let Some(row) = so_far.last().filter(|_| so_far.len() != current) {
            program.generate_row(LineRow { address_offset, ..inside(*row) });
        }
        current = so_far.len();
    }
    program.end_sequence(new.end - new.start);
}
