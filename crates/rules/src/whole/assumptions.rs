//! The assumptions of the model that a verdict has used, each with its places.

use super::{Placement, Pool};
use crate::{Assumption, Callee, Effect, Root, Route};
use aliasproof_isa::Service;
use aliasproof_load::{Argument, Contract, Returns};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::ops::Range;

const OUTSIDE: &str = "outside-code";
const DECLARED: &str = "declared";
const USUAL_CONTRACT: &str = "keeps the calling convention, reaches this code's memory only by the calculations that this code \
    uses, and writes it only from the addresses that it is given to the ends of their objects";
const NO_HIDDEN_ADDRESS: &str = "outside code writes through no argument that is not followed, such as one that was put \
    together from bits or bytes";

/// The places of each assumption, by the order of its code and its message.
#[derive(Default)]
struct Used(BTreeMap<(u8, &'static str, String), Vec<u32>>);

impl Used {
    fn everywhere(&mut self, order: u8, code: &'static str, message: impl Into<String>) {
        self.0.entry((order, code, message.into())).or_default();
    }

    fn at(&mut self, order: u8, code: &'static str, message: impl Into<String>, places: impl IntoIterator<Item = u32>) {
        let mut places = places.into_iter().peekable();
        if places.peek().is_some() {
            self.0.entry((order, code, message.into())).or_default().extend(places);
        }
    }
}

impl Pool<'_> {
    pub(super) fn assumptions(&self, placement: &Placement) -> Vec<Assumption> {
        let mut used = Used::default();
        used.everywhere(1, "code-unchanged", "the code is not changed while it runs");
        if self.program.image.relocatable {
            used.everywhere(1, "code-unchanged", "the linker relaxes no instructions and merges no data");
        }
        if self.functions.iter().any(|summary| summary.frame.lowest < 0) {
            let carvings =
                self.functions.iter().flat_map(|summary| summary.frame.carvings.iter().map(|(site, _)| *site));
            used.everywhere(2, "stack-apart", "the stack does not grow into other memory");
            used.at(
                2,
                "stack-apart",
                "a size taken from the stack pointer does not take it round the address space",
                carvings,
            );
        }
        self.about_pointers(placement, &mut used);
        self.about_outside_code(&mut used);
        used.everywhere(
            5,
            "no-interference",
            "interrupt handlers and other threads leave this code's registers and memory as it expects",
        );
        self.about_declarations(placement, &mut used);
        let mut twins: FxHashMap<u32, Vec<u32>> = FxHashMap::default();
        for (kept, twin) in self.functions.iter().flat_map(|summary| &summary.twins) {
            twins.entry(*kept).or_default().push(*twin);
        }
        let assumption = |((_, code, message), mut places): ((u8, &str, String), Vec<u32>)| {
            // An access that is the same as another has no fact of its own, and relies on the same.
            let (mut open, mut seen) = (places.clone(), FxHashSet::default());
            while let Some(site) = open.pop() {
                let others = twins.get(&site).filter(|_| seen.insert(site)).into_iter().flatten();
                places.extend(others.clone());
                open.extend(others);
            }
            places.sort_unstable();
            places.dedup();
            Assumption { code: code.into(), message, places }
        };
        used.0.into_iter().map(assumption).collect()
    }

    fn about_pointers(&self, placement: &Placement, used: &mut Used) {
        let pointers =
            || placement.touches.iter().filter(|touch| touch.access.effect != Effect::Lend && !touch.is_checked_slot());
        let anywhere = || placement.anywhere.iter().map(|access| access.site);
        let carved = |object| matches!(object, Some(Root::Carved { sized: true, .. }));
        let confined = pointers().filter(|touch| touch.confined || carved(touch.object)).map(|touch| touch.access.site);
        let message = "a pointer that is stepped or indexed stays within the object that it was derived from";
        used.at(3, "pointer-in-object", message, confined.chain(anywhere()));
        let message = "a null pointer, which is derived from no object, is not used";
        used.at(3, "pointer-in-object", message, placement.null.iter().copied());
        let given = pointers().filter(|touch| matches!(touch.object, Some(Root::Fresh(_) | Root::Outside { .. })));
        let message =
            "an object that comes from outside or from an allocator holds all the offsets that are used of it";
        used.at(4, OUTSIDE, message, given.map(|touch| touch.access.site));
        let mortal = || {
            pointers()
                .filter(|touch| matches!(touch.object, Some(Root::Frame(_) | Root::Carved { .. } | Root::Fresh(_))))
        };
        let lent = mortal().filter(|touch| touch.access.route == Route::Pointer).map(|touch| touch.access.site);
        used.at(3, "object-alive", "a pointer is not used once its object's life has ended", lent.chain(anywhere()));
        let reads = mortal().filter(|touch| !touch.writes()).map(|touch| touch.access.site);
        let wild_reads = placement.anywhere.iter().filter(|access| matches!(access.effect, Effect::Load(_)));
        let message = "the result does not depend on bytes of a local object that were never written";
        used.at(3, "object-written", message, reads.chain(wild_reads.map(|access| access.site)));
    }

    fn about_outside_code(&self, used: &mut Used) {
        let (program, mut calls) = (self.program, BTreeMap::<_, Vec<u32>>::new());
        for (callee, site, returns) in self.functions.iter().flat_map(|summary| &summary.trusted_calls) {
            calls.entry((*callee, *returns)).or_default().push(*site);
        }
        for ((callee, returns), sites) in calls {
            if !matches!(callee, Callee::Contract(_)) {
                used.at(4, OUTSIDE, NO_HIDDEN_ADDRESS, sites.iter().copied());
            }
            let ending = if returns { "" } else { "; it does not return to these calls" };
            match callee {
                Callee::Contract(index) => {
                    used.at(6, DECLARED, self.contract(&program.declarations.contracts[index]) + ending, sites)
                }
                Callee::Import(address) => {
                    used.at(4, OUTSIDE, format!("{} {USUAL_CONTRACT}{ending}", program.address_name(address)), sites)
                }
                _ => used.at(
                    4,
                    OUTSIDE,
                    format!("a function from outside that is called through a pointer {USUAL_CONTRACT}{ending}"),
                    sites,
                ),
            }
        }
        for &(site, number) in self.functions.iter().flat_map(|summary| &summary.system_calls) {
            let what = match number.and_then(|number| program.abi.system_call.service(number)) {
                Some(Service::Exit) => "does not return",
                Some(Service::Read) => "writes only the buffer that it is given",
                Some(Service::Map) => "returns new memory that holds no pointer, and writes no other",
                Some(_) => "writes no memory",
                None => {
                    used.at(4, OUTSIDE, NO_HIDDEN_ADDRESS, program.is_library().then_some(site));
                    "returns, keeps the thread pointer, starts no code of this program, and writes only from the addresses in its argument registers to the ends of their objects"
                }
            };
            let name = number
                .map_or("a system call whose number is not known".into(), |number| format!("system call {number}"));
            used.at(4, OUTSIDE, format!("{name} {what}"), [site]);
        }
        let supplied = |code: &Range<u32>| {
            program.image.supplied.iter().any(|ours| ours.start < code.end && code.start < ours.end)
        };
        let users = self.functions.iter().filter(|summary| summary.reached.iter().any(supplied));
        let message =
            "the ABI's routines that save and restore registers, which the input leaves undefined, are the usual ones";
        used.at(4, OUTSIDE, message, users.map(|summary| summary.entry));
        if program.is_library() {
            let message = "callers keep the calling convention and each function's signature; the objects that they pass \
                or publish, and those found through them, overlap neither each other nor the library's own";
            used.everywhere(4, OUTSIDE, message);
        } else {
            let message = "the loader passes an aligned stack, whose pointers lead to separate objects outside the program; \
                a return from the entry point ends the run";
            used.at(4, OUTSIDE, message, program.image.entry);
        }
    }

    fn about_declarations(&self, placement: &Placement, used: &mut Used) {
        for &entry in &self.program.declarations.entries {
            used.at(
                6,
                DECLARED,
                format!(
                    "{} is an entry point, and an exception return from it goes back to what it interrupted",
                    self.program.function_name(entry)
                ),
                [entry],
            );
        }
        for touch in placement.touches.iter().filter(|touch| touch.free) {
            let Some(region) = self.program.region(&touch.bytes) else { continue };
            let kind = if region.device { "a device" } else { "free of aliasing" };
            let name = if region.name.is_empty() { "the memory" } else { &region.name };
            let size = if region.range.len() == 1 { "1 byte".into() } else { format!("{} bytes", region.range.len()) };
            let message = format!("{name} at {:#x} ({size}) is {kind}", region.range.start);
            used.at(6, DECLARED, message, [touch.access.site]);
        }
    }

    /// A declared contract in words.
    pub(super) fn contract(&self, contract: &Contract) -> String {
        let name = |index: usize| {
            self.program.abi.arguments.get(index).map_or("?", |reg| self.program.image.isa.reg_name(*reg))
        };
        let how = |written| if written { "written" } else { "read" };
        let arguments = contract.arguments.iter().enumerate().filter_map(|(index, argument)| match *argument {
            Argument::Data => None,
            Argument::String { step, written, .. } => {
                Some(format!("; {}: string, step {step}, {}", name(index), how(written)))
            }
            Argument::Array { size, written, .. } => {
                Some(format!("; {}: array, {size} bytes, {}", name(index), how(written)))
            }
        });
        let result = match contract.returns {
            Returns::Data | Returns::Never => String::new(),
            Returns::Fresh => {
                "; returns null, or a new object that holds no pointer and whose bytes have no owner".into()
            }
            Returns::Argument(index) => format!("; returns {}", name(index.into())),
        };
        format!(
            "{} keeps the calling convention and its contract{}{result}",
            contract.name,
            arguments.collect::<String>()
        )
    }
}
