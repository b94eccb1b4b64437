//! Claiming targets for the jumps that go through pointers, once a solution shows where those can lead.

use aliasproof_rules::{Destination, Fact, Pool, Purpose, Solution, Targets};
use std::collections::BTreeMap;

/// The targets that the solution gives each jump, by function and instruction.
pub(crate) fn targets(pool: &Pool, solution: &Solution) -> BTreeMap<(u32, u32), Targets> {
    let mut all = BTreeMap::new();
    for fact in pool.facts() {
        let Fact::Jump(jump) = fact else { continue };
        if jump.purpose == Purpose::Service {
            continue;
        }
        let nowhere = || Targets { addresses: Default::default(), outside: false };
        let targets = all.entry((jump.function, jump.site)).or_insert_with(nowhere);
        for destination in pool.destinations(jump, solution) {
            match destination {
                // Data that shares a word with a function pointer is no target. The rules will say so.
                Destination::At(address) if pool.program.image.is_code(address) || pool.program.is_trusted(address) => {
                    targets.addresses.insert(address);
                }
                Destination::Outside => targets.outside = true,
                Destination::At(_) | Destination::Unknown(_) => {}
            }
        }
    }
    all.retain(|_, targets| !targets.addresses.is_empty() || targets.outside);
    all
}

/// The claim that covers `found`, if `claim` does not.
pub(crate) fn extended(claim: Option<&Targets>, found: Targets) -> Option<Targets> {
    let Some(claim) = claim else { return Some(found).filter(|found| !found.addresses.is_empty()) };
    let both = Targets { addresses: &claim.addresses | &found.addresses, outside: claim.outside || found.outside };
    Some(both).filter(|both| both != claim)
}
