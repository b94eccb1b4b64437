//! The readings of the code that a person should compare with what the programmer meant.

use crate::outcome::Owners;
use crate::usage::{Usage, origin};
use crate::{Choice, ChoiceKind, Names, reliances};
use aliasproof_rules::{Callee, Checked, Effect, Form, Shape, Span};
use std::collections::{BTreeMap, BTreeSet};

pub(crate) fn of(Checked { pool, placement, .. }: &Checked, owners: &Owners) -> Vec<Choice> {
    let (program, mut usages, mut introductions) = (pool.program, BTreeMap::<u32, Usage>::new(), BTreeSet::new());
    let absolute = placement.constants();
    // The GOT is reached from a sum with the function's own address, and is no choice of the programmer's.
    let chosen = absolute.filter(|touch| touch.reach.stride != 0 || !has_sum(&touch.address));
    for touch in chosen.filter(|touch| touch.access.effect != Effect::Lend && !touch.is_canonical) {
        let origin = origin(program, &touch.address);
        if let Some(address) = Span::of(&origin).ok().and_then(|span| span.constant()) {
            usages.entry(address).or_default().add(touch.access, &touch.address, &origin);
            // A certificate does not say where its pointers were made.
            introductions.insert((
                if origin.site() == 0 && touch.access.address.has_var() { touch.access.site } else { origin.site() },
                address,
            ));
        }
    }

    let constants = introductions.into_iter().map(|(site, address)| {
        let usage = &usages[&address];
        let (kind, article) = if usage.step.is_some() { (ChoiceKind::String, "a") } else { (ChoiceKind::Array, "an") };
        let message = format!("{} is {article} {}", program.address_name(address), usage.discipline());
        Choice { kind, function: owners.of(site).unwrap_or(site), address: site, message }
    });
    let mut choices: Vec<_> = constants.collect();
    for summary in pool.functions() {
        let choice = |kind, address, message| Choice { kind, function: summary.entry, address, message };
        for &(callee, site, _) in &summary.trusted_calls {
            let message = match callee {
                Callee::Contract(index) => reliances::contract(program, &program.declarations.contracts[index]),
                Callee::Import(address) => format!("{} keeps the usual contract", program.address_name(address)),
                _ => continue,
            };
            choices.push(choice(ChoiceKind::Contract, site, message));
        }
        for &(site, count) in &summary.indirect_jumps {
            let message = match summary.targets.get(&site) {
                Some(claim) => {
                    let names = claim.addresses.iter().map(|address| program.address_name(*address));
                    let names: Vec<_> = names.chain(claim.outside.then(|| "code outside the input".into())).collect();
                    format!("it goes to {}", names.join(", "))
                }
                None if count == 1 => "it goes to code outside the input".into(),
                None => format!("it goes to one of {count} addresses in a table"),
            };
            choices.push(choice(ChoiceKind::IndirectJump, site, message));
        }
    }
    choices.sort_by_key(|choice| (choice.address, choice.function));
    choices
}

fn has_sum(address: &Form) -> bool {
    let mut form = address;
    while let Shape::Step { from, .. } = form.shape() {
        if matches!(from.shape(), Shape::Step { by, .. } if (*by as i32).unsigned_abs() > 0x8000) {
            return true;
        }
        form = from;
    }
    matches!(form.shape(), Shape::Calc(..))
}
