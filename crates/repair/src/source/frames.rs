//! The edits to a frame, as changes to lines.

use super::file::File;
use super::text::{Patch, has_label, redescribed, statement, words};
use crate::mend::Mender;
use std::collections::BTreeSet;

/// The changed lines for one function, if its source allows them.
pub(super) fn mend(file: &File, mender: &Mender) -> Option<Patch> {
    let lines: BTreeSet<u32> = mender.function.steps().filter_map(|step| file.line(step.address)).collect();
    if mender.needs_copy() && has_unseen_code(file, &lines) {
        return None;
    }
    let (edits, mut patch) = (mender.edits()?, Patch::new());
    for (address, pieces) in &edits.pieces {
        file.change(&mut patch, *address, pieces)?;
    }
    if edits.growth > 0 {
        redescribe(file, &lines, edits.growth as i32, &mut patch);
    }
    Some(patch).filter(|patch| !patch.is_empty())
}

/// Whether another build or link could run code of a function that was not `seen`: the function has conditional text,
/// or a line that uses the stack pointer and was not reached.
fn has_unseen_code(file: &File, seen: &BTreeSet<u32>) -> bool {
    let (Some(&first), Some(&last)) = (seen.first(), seen.last()) else { return false };
    let is_conditional = |line: u32| {
        let word =
            file.text(line).trim_start().strip_prefix(['#', '.']).and_then(|rest| rest.split([' ', '\t', '(']).next());
        word.is_some_and(|word| ["else", "elif", "endif"].contains(&word) || word.starts_with("if"))
    };
    let goes_on = |line: &u32| !has_label(file.text(*line)) && !statement(file.text(*line)).starts_with('.');
    let stack = file.image.isa.abi().stack;
    let (name, number) = (file.image.isa.reg_name(stack), format!("${}", stack.0));
    let uses_stack = |line: u32| {
        let is_stack = |word: &str| word == number || word.trim_start_matches('$').eq_ignore_ascii_case(name);
        let statement = statement(file.text(line));
        !statement.starts_with('.') && words(statement).any(is_stack)
    };
    let after = (last + 1..=file.lines.len() as u32).take_while(goes_on);
    (first..=last).any(is_conditional)
        || (first..=last).chain(after).any(|line| !seen.contains(&line) && uses_stack(line))
}

/// Keeps the unwinding directives among `lines` true of the larger frame.
fn redescribe(file: &File, lines: &BTreeSet<u32>, growth: i32, patch: &mut Patch) {
    let (Some(&first), Some(&last)) = (lines.first(), lines.last()) else { return };
    let is_directive = |number: &u32| file.text(*number).trim_start().starts_with('.');
    let first = (1..first).rev().take_while(is_directive).last().unwrap_or(first);
    for number in first..=last {
        patch.extend(redescribed(file.text(number), growth).map(|line| (number, vec![line])));
    }
}
