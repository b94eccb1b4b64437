//! Code that an executable may reach through a pointer that was not followed.
//!
//! Checking it cannot make the program certify. It shows the user the faults that lie behind the unresolved call.

use aliasproof_isa::{Op, Target};
use aliasproof_rules::{Pool, Span, lies_in};
use rustc_hash::FxHashSet;
use std::cell::LazyCell;

/// The likely entries of functions that nothing has reached, in address order.
pub(crate) fn unreached(pool: &Pool, tried: &[u32]) -> Vec<u32> {
    let (program, image, reached) = (pool.program, pool.program.image, pool.reached_code());
    let is_new = |address: &u32| {
        !lies_in(&reached, *address) && image.is_code(*address) && image.instruction(*address).is_some()
    };
    let mut found: Vec<u32> = image.function_starts.iter().copied().filter(is_new).collect();
    if found.is_empty() {
        let built = pool.functions().iter().flat_map(|summary| summary.escaped_code.iter().copied());
        found.extend(program.data_words().chain(built).filter(is_new).filter(|address| follows_an_end(pool, *address)));
    }
    found.sort_unstable();
    found.dedup();
    let mut tried = tried.to_vec();
    tried.sort_unstable();
    found.retain(|address| tried.binary_search(address).is_err() && !program.is_trusted(*address));
    found
}

/// In objects and source, the first label of each stretch of code that nothing reaches. Its author means it to run.
pub(crate) fn labelled(pool: &Pool, tried: &[u32]) -> Vec<u32> {
    let (program, image, reached) = (pool.program, pool.program.image, pool.reached_code());
    let is_code =
        |address: u32| image.is_code(address) && image.instruction(address).is_some() && !program.is_trusted(address);
    // A label in a function with a size is dead code or data, and so is one that code is seen to load from.
    let accessed =
        pool.facts().filter_map(|fact| Span::of(&fact.access()?.address).ok().filter(|span| span.root.is_none()));
    let accessed = LazyCell::new(|| accessed.map(|span| span.offset).collect::<FxHashSet<u32>>());
    let is_new = |address: &u32| {
        let is_data = || program.sized_object(*address).is_some() || accessed.contains(address);
        let is_supplied = image.supplied.iter().any(|code| code.contains(address));
        !lies_in(&reached, *address) && is_code(*address) && !tried.contains(address) && !is_supplied && !is_data()
    };
    let labels =
        image.symbols.iter().filter(|symbol| !symbol.name.starts_with(['.', '$'])).map(|symbol| symbol.address);
    let mut labels: Vec<u32> = labels.filter(is_new).collect();
    labels.dedup_by_key(|address| reached.partition_point(|code| code.start <= *address));
    labels
}

/// Whether `address` looks like the start of a function, rather than a label of a jump table inside one.
fn follows_an_end(pool: &Pool, address: u32) -> bool {
    let (program, image) = (pool.program, pool.program.image);
    let op = |at: u32| image.instruction(at).map(|instruction| instruction.op);
    let before = (1..=4).map(|words| op(address.wrapping_sub(image.isa.alignment() * words)));
    let returns = |op| matches!(op, Some(Op::Jump { target: Target::Indirect(reg, _), link: None, .. }) if reg == program.abi.link);
    let makes_frame = (0..4)
        .any(|words| op(address.wrapping_add(4 * words)).is_some_and(|op| op.writes().contains(program.abi.stack)));
    crate::layout::starts_prologue(program, address) || makes_frame || before.into_iter().any(returns)
}
