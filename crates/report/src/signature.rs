//! What a function does with its arguments, in words, such as "a0: string, step 1, read; returns a0 + 1".
//!
//! The paper's names are used only where they say just how each access is calculated. Otherwise the calculations are given.

use crate::text;
use crate::usage::{Usage, usages};
use aliasproof_rules::{Access, Checkable, Effect, Fact, Flow, Form, Inputs, Jump, Place, Root, Shape, Summary, Var};
use std::collections::BTreeMap;

/// The most calculations that are given for one argument.
const MOST_SHOWN: usize = 4;

pub(crate) fn describe(program: &Checkable, summary: &Summary) -> String {
    let (abi, function, interface) = (program.abi, summary.entry, &summary.interface);
    let argument = |form: &Form| match *form.shape() {
        Shape::Entry(place) => Some(place),
        Shape::Var(Var::Parameter { function: of, place }) if of == function => Some(place),
        Shape::Root(Root::Outside { origin, place, field: None }) if origin == function => place,
        _ => None,
    };
    let is_parameter = |var| matches!(var, Var::Parameter { function: of, .. } if of == function);
    let facts = summary.signature.facts.iter().chain(&summary.facts);
    let facts =
        facts.filter(|fact| !matches!(fact, Fact::Flow(flow) if is_parameter(flow.var) && !flow.form.has_var()));
    let mut handed_on = Inputs::NONE;
    for fact in facts.clone() {
        let handed = match fact {
            Fact::Access(
                Access { effect: Effect::Store(Some(form)), .. } | Access { effect: Effect::Lend, address: form, .. },
            ) => form,
            Fact::Flow(Flow { form, .. }) | Fact::Jump(Jump { target: form, .. }) => form,
            Fact::Access(_) => continue,
        };
        handed.leaves(&mut |leaf| handed_on = handed_on.union(argument(leaf).map_or(Inputs::NONE, Inputs::of)));
    }
    // The callees of a refused function in a library get their arguments from elsewhere.
    let has_hidden_uses = program.is_library() && summary.is_refused() && !summary.callees.is_empty();
    let leaked = abi.arguments.iter().map(|reg| Place::Reg(*reg)).filter(|place| interface.leaks.contains(*place));
    let how = |place| if handed_on.contains(place) || has_hidden_uses { "handed on" } else { "data" };
    let mut arguments: BTreeMap<Place, String> = leaked.map(|place| (place, how(place).into())).collect();
    for (origin, usage) in usages(program, facts, |origin| argument(origin).is_some()) {
        let is_argument = |place: &Place| {
            ![Some(abi.stack), abi.callee_address].map(|reg| reg.map(Place::Reg)).contains(&Some(*place))
        };
        if let Some(place) = argument(&origin).filter(|place| is_argument(place) && !usage.is_empty()) {
            arguments.insert(place, use_of(program, &usage));
        }
    }
    let mut parts: Vec<_> =
        arguments.iter().map(|(place, how)| format!("{}: {how}", text::place(program, *place))).collect();
    if parts.is_empty() {
        parts.push("no pointer arguments".into());
    }
    match summary.results.iter().find(|(reg, _)| abi.results.first() == Some(reg)) {
        _ if !interface.returns => parts.push("never returns".into()),
        Some((_, form)) if argument(form.start()).is_some() => {
            parts.push(format!("returns {}", text::calculation(program, form)))
        }
        _ => {}
    }
    parts.join("; ")
}

fn use_of(program: &Checkable, usage: &Usage) -> String {
    let how = match (usage.read.is_empty(), usage.written.is_empty()) {
        (false, true) => "read",
        (true, false) => "written",
        _ => "read and written",
    };
    if usage.keeps_discipline() {
        return format!("{}, {how}", usage.discipline());
    }
    let shown: Vec<_> = usage.addresses.iter().take(MOST_SHOWN).map(|form| text::calculation(program, form)).collect();
    let rest = if usage.addresses.len() > MOST_SHOWN { " and others" } else { "" };
    format!("{how} at {}{rest}", shown.join(" and at "))
}
