//! Where the instructions of a run went.

use super::text::{grouped, widest};
use super::visible;
use crate::terminal::Sink;
use aliasproof_isa::{Op, Reg};
use aliasproof_load::Image;
use aliasproof_seal::{Claims, Value};
use std::collections::BTreeMap;
use std::io::{self, Write};

/// Functions with a smaller share of the run are summed in one row.
const LEAST_SHARE: f64 = 0.005;
/// How the names of the routines that a seal adds start.
const ROUTINE: &str = "aliasproof.";

/// `counts` says how often the instruction at each address ran.
pub fn write(out: &mut Sink, image: &Image, counts: impl Iterator<Item = (u32, u64)>) -> io::Result<()> {
    let claims = Claims::find(image);
    let private = claims.as_ref().and_then(private_base);
    let (mut functions, mut causes) = (BTreeMap::<&str, u64>::new(), BTreeMap::<&str, u64>::new());
    for (address, count) in counts {
        let starts = &image.function_starts[..image.function_starts.partition_point(|start| *start <= address)];
        let start = starts.last().filter(|start| image.section(address).is_some_and(|it| it.range.contains(start)));
        let function = start.and_then(|start| image.name(*start)).unwrap_or("(no name)");
        let cause = match (function.strip_prefix(ROUTINE), image.instruction(address).map(|found| found.op)) {
            (Some("link_table"), _) => "added: the link table",
            (Some("map" | "dispatch" | "lookup"), _) => "added: finding the targets of computed jumps",
            (Some("interpret"), _) => "added: the interpreter",
            (Some(_), _) => "added: other routines",
            (_, Some(Op::Load { address, .. } | Op::Store { address, .. })) if Some(address.base) == private => {
                "added: accesses to private memory"
            }
            (_, Some(Op::Load { .. } | Op::Store { .. })) => "loads and stores",
            (_, Some(Op::Jump { .. })) => "jumps and branches",
            (_, Some(Op::Nop)) => "no operation",
            _ => "arithmetic and the rest",
        };
        *functions.entry(function).or_default() += count;
        *causes.entry(cause).or_default() += count;
    }
    let total: u64 = causes.values().sum();
    let is_minor = |count: &u64| (*count as f64) < total as f64 * LEAST_SHARE;
    let others: u64 = functions.extract_if(.., |_, count| is_minor(count)).map(|(_, count)| count).sum();
    functions.extend((others > 0).then_some(("(others)", others)));
    writeln!(out, "instructions run: {}", grouped(total))?;
    table(out, "by cause", causes, total)?;
    table(out, "by function", functions, total)
}

/// The register through which sealed code reaches its private memory.
fn private_base(claims: &Claims) -> Option<Reg> {
    let base = Value::constant(claims.canon.as_ref()?.private.base);
    claims.types.iter().flat_map(|landing| &landing.registers).find(|(_, value)| *value == base).map(|(reg, _)| *reg)
}

fn table(out: &mut Sink, heading: &str, counts: BTreeMap<&str, u64>, total: u64) -> io::Result<()> {
    let mut rows = Vec::from_iter(counts);
    rows.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let width = widest([grouped(total).as_str()]);
    writeln!(out, "{heading}")?;
    for (name, count) in rows {
        let share = 100.0 * count as f64 / total as f64;
        writeln!(out, "  {:>width$}  {share:5.1}%  {}", grouped(count), visible(name))?;
    }
    Ok(())
}
