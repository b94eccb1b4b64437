//! The rule for numbers that choose where control goes: all that they can be is known.
//!
//! A jump through a pointer goes only where it is claimed to. A system call whose number comes from a caller is one that
//! writes only through its argument registers, maps nothing, and leaves the thread pointer alone.

use super::Pool;
use crate::annotation::ANY_OUTSIDE;
use crate::{Callee, Evidence, Fact, Form, Jump, Purpose, Root, Rule, Shape, Solution, Span, Violation};
use aliasproof_isa::{Service, Writes};

/// The most targets that one stepped pointer may have.
const MOST_STEPS: i64 = 256;

/// Where a jump can go.
#[derive(Debug, PartialEq, Eq)]
pub enum Destination {
    /// To this address.
    At(u32),
    /// To code outside the input that has no declared contract.
    Outside,
    /// Anywhere, because this part of its calculation is not followed.
    Unknown(Form),
}

impl Pool<'_> {
    /// Each place that `jump` can go to.
    pub fn destinations(&self, jump: &Jump, solution: &Solution) -> Vec<Destination> {
        let mut all = Vec::new();
        let targets = jump.target.grounded(solution, self.program.follows_rebuilt);
        // Nothing is assumed to depend on an unwritten word, but some other must be what is used.
        let is_used = |target: &Form| *target.shape() != Shape::Unwritten;
        if !targets.iter().any(is_used) {
            all.push(Destination::Unknown(Form::unknown(jump.site)));
        }
        for target in targets.into_iter().filter(is_used) {
            match Span::of(&target) {
                Ok(span)
                    if jump.purpose == Purpose::Call
                        && span.is_single()
                        && span.offset == 0
                        && matches!(span.root, Some(Root::Outside { origin, .. }) if Some(origin) != self.program.image.entry) =>
                {
                    all.push(Destination::Outside);
                }
                Ok(span) => match numbers(&span) {
                    Some(numbers) => all.extend(numbers.filter_map(|address| self.destination(jump, address))),
                    None => all.push(Destination::Unknown(span.unstable.unwrap_or(target))),
                },
                Err(cause) => all.push(Destination::Unknown(cause)),
            }
        }
        all
    }

    /// A call through a null pointer goes nowhere, unless there is code at 0.
    fn destination(&self, jump: &Jump, address: u32) -> Option<Destination> {
        match self.program.callee(address) {
            _ if jump.purpose == Purpose::Service => Some(Destination::At(address)),
            Callee::Import(_) if jump.purpose == Purpose::Call => Some(Destination::Outside),
            _ if address == 0 && self.program.runs_nothing_at_null() => None,
            _ => Some(Destination::At(address)),
        }
    }

    pub(super) fn check_jumps(&self, solution: &Solution) -> Vec<Violation<'_>> {
        let jumps = self.facts().filter_map(|fact| if let Fact::Jump(jump) = fact { Some(jump) } else { None });
        let violation = |jump| {
            let (rule, evidence) = self.check_jump(jump, self.destinations(jump, solution))?;
            Some(Violation { rule, function: jump.function, site: jump.site, evidence })
        };
        jumps.filter_map(violation).collect()
    }

    fn check_jump<'p>(&self, jump: &'p Jump, destinations: Vec<Destination>) -> Option<(Rule, Evidence<'p>)> {
        if jump.purpose == Purpose::Service {
            let registers = self.program.abi.system_call.arguments.len();
            let is_plain =
                |writes| matches!(writes, Writes::Through(arguments) if arguments.iter().all(|it| *it < registers));
            let changes_more = |number| {
                matches!(self.program.abi.system_call.service(number), Some(Service::Map | Service::SetThreadArea))
            };
            let is_known = |to: &Destination| matches!(*to, Destination::At(number) if is_plain(self.program.image.isa.writes(number)) && !changes_more(number));
            return (!destinations.iter().all(is_known)).then_some((Rule::KnownSystemCall, Evidence::None));
        }
        if let Some(Destination::Unknown(cause)) = destinations.iter().find(|to| matches!(to, Destination::Unknown(_)))
        {
            return Some((Rule::KnownTargets, Evidence::Target(jump, cause.clone())));
        }
        let claim = self.summaries.get(&jump.function)?.targets.get(&jump.site).unwrap_or(&ANY_OUTSIDE);
        let unclaimed = destinations.iter().find_map(|destination| match *destination {
            Destination::At(address) if !claim.addresses.contains(&address) => Some(Some(address)),
            Destination::Outside if !claim.outside => Some(None),
            _ => None,
        });
        match unclaimed {
            Some(target) => Some((Rule::ClaimedTargets, Evidence::Unclaimed(jump, target))),
            None => (jump.purpose == Purpose::Goto && claim.addresses.is_empty())
                .then_some((Rule::KnownTargets, Evidence::None)),
        }
    }
}

/// The numbers of a span, and perhaps some between them, if they are few constants.
fn numbers(span: &Span) -> Option<impl Iterator<Item = u32> + use<>> {
    let ((lowest, highest), stride) = (span.shown(), i64::from(span.stride().max(1)));
    let is_few = span.root.is_none()
        && span.unstable.is_none()
        && !span.is_endless()
        && (highest - lowest) / stride < MOST_STEPS;
    is_few.then(|| (lowest..=highest).step_by(stride as usize).map(|number| number as u32))
}
