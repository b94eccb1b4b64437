//! The smallest program that still shows something.

use crate::program::{Line, Source};

/// Removes instructions from `program`, in ever shorter runs, for as long as it still `shows` what is wanted.
pub fn shrink(mut program: Source, shows: impl Fn(&Source) -> bool) -> Source {
    let mut length = program.lines.len().div_ceil(2);
    loop {
        let (before, mut start) = (program.lines.len(), program.trusted);
        while start < program.lines.len() {
            let (mut smaller, run) = (program.clone(), start..(start + length).min(program.lines.len()));
            let kept = program.lines[run.clone()].iter().filter(|line| !matches!(line, Line::Code(_)));
            smaller.lines.splice(run, kept.copied());
            if smaller.lines.len() < program.lines.len() && shows(&smaller) {
                program = smaller;
            } else {
                start += if length > 4 { length } else { 1 };
            }
        }
        if length == 1 && program.lines.len() == before {
            return program;
        }
        length = length.div_ceil(2);
    }
}
