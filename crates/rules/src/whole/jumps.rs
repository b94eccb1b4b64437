//! The check that jumps through pointers go where they are claimed to.

use super::Pool;
use crate::annotation::ANY_OUTSIDE;
use crate::report::Report;
use crate::{Callee, Code, Fact, Form, Jump, Root, Solution, Span, text};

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
        for target in jump.target.grounded(solution, self.program.follows_rebuilt) {
            match Span::of(&target) {
                Ok(span)
                    if jump.is_call
                        && span.is_single()
                        && span.offset == 0
                        && matches!(span.root, Some(Root::Outside { .. })) =>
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
            Callee::Import(_) if jump.is_call => Some(Destination::Outside),
            _ if address == 0 && !self.program.image.is_code(0) => None,
            _ => Some(Destination::At(address)),
        }
    }

    pub(super) fn check_jumps(&self, solution: &Solution) -> Vec<Report> {
        let jumps = self.facts().filter_map(|fact| if let Fact::Jump(jump) = fact { Some(jump) } else { None });
        jumps.filter_map(|jump| self.check_jump(jump, solution)).collect()
    }

    fn check_jump(&self, jump: &Jump, solution: &Solution) -> Option<Report> {
        let claim = self.summaries.get(&jump.function)?.targets.get(&jump.site).unwrap_or(&ANY_OUTSIDE);
        let (code, subject) = match jump.is_call {
            true if self.program.is_library() => (Code::UnknownCallee, "call"),
            true => (Code::UnresolvedJump, "call"),
            false => (Code::UnresolvedJump, "jump"),
        };
        let report = |message: String| Report::new(jump.function, jump.site, code, message);
        let destinations = self.destinations(jump, solution);
        if let Some(Destination::Unknown(cause)) = destinations.iter().find(|to| matches!(to, Destination::Unknown(_)))
        {
            let report = report(format!("the targets of this {subject} are not all known"));
            let target = text::calculation(self.program, &jump.target.base_and_offset().0);
            return Some(report.with(cause.site(), "the value that is not followed comes from here", Some(target)));
        }
        let unclaimed = destinations.iter().find_map(|destination| match destination {
            Destination::At(address) if !claim.addresses.contains(address) => Some(self.program.address_name(*address)),
            Destination::Outside if !claim.outside => Some("code outside the input".into()),
            _ => None,
        });
        match unclaimed {
            Some(name) => Some(report(format!("this {subject} can go to {name}, which was not checked from here"))),
            None => {
                (!jump.is_call && claim.addresses.is_empty()).then(|| report("this jump has no known target".into()))
            }
        }
    }
}

/// The numbers of a span, and perhaps some between them, if they are few constants.
fn numbers(span: &Span) -> Option<impl Iterator<Item = u32> + use<>> {
    let ((below, above), stride, offset) = (span.reach(), i64::from(span.stride().max(1)), span.offset);
    let is_few =
        span.root.is_none() && span.unstable.is_none() && !span.is_unbounded() && (above - below) / stride < MOST_STEPS;
    is_few.then(|| (below..=above).step_by(stride as usize).map(move |distance| offset.wrapping_add(distance as u32)))
}
