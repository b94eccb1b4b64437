//! What a library asks of its callers: the calculations by which it reaches each object that they can reach too.
//!
//! These are the very forms that the rules checked, so a caller that uses no other for the same bytes agrees with it.

use crate::blame::culprit;
use crate::reliances::OUTSIDE;
use crate::{Assumption, Names, text};
use aliasproof_rules::{Checked, Effect, Fact, Form, Pool, Root, Span, Touch};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::collections::{BTreeMap, BTreeSet};

/// One assumption for each shared object that a function which `is_certified` reaches. `own` is [`reachable_data`].
pub(crate) fn shared_objects(
    checked: &Checked,
    own: &FxHashSet<i64>,
    is_certified: impl Fn(u32) -> bool + Sync,
) -> Vec<Assumption> {
    let program = checked.pool.program;
    let mut objects = BTreeMap::<_, Vec<&Touch>>::new();
    let touches = checked.placement.touches().par_iter().with_min_len(4096).filter(|touch| touch.has_calculation());
    for touch in touches.filter(|touch| is_certified(culprit(program, touch.access).0)).collect::<Vec<_>>() {
        let object = match touch.reach.root {
            None => Some(program.object(touch.reach.bytes.start as u32).start)
                .filter(|start| own.contains(start) || program.image.import(*start as u32).is_some()),
            Some(Root::Outside { .. } | Root::Fresh(_)) => Some(0),
            Some(Root::Frame(_) | Root::Carved { .. }) => None,
        };
        object.into_iter().for_each(|start| objects.entry((touch.reach.root, start)).or_default().push(touch));
    }
    let assumption = |((root, start), touches): ((Option<Root>, i64), Vec<&Touch>)| {
        let way = |touch: &&Touch| {
            format!("{} at {}", text::bytes(touch.reach.width.into()), text::calculation(program, &touch.address))
        };
        let ways: Vec<String> = touches.iter().map(way).collect::<BTreeSet<_>>().into_iter().collect();
        let object = text::object(program, root, start);
        let message =
            format!("where this code reaches {object}, callers use the same calculations: {}", ways.join("; "));
        Assumption::new(OUTSIDE, message, &touches.iter().map(|touch| touch.access.site).collect::<Vec<_>>())
    };
    objects.into_iter().map(assumption).collect()
}

/// The starts of the library's own objects that are exported, or whose addresses are returned, stored or lent.
pub(crate) fn reachable_data(pool: &Pool) -> FxHashSet<i64> {
    let program = pool.program;
    let handed_out = pool.facts().filter_map(|fact| match fact {
        Fact::Access(access) if let Effect::Store(value) = &access.effect => value.as_ref(),
        Fact::Access(access) if access.effect == Effect::Lend => Some(&access.address),
        Fact::Flow(flow) => Some(&flow.form),
        _ => None,
    });
    let results = pool.functions().iter().flat_map(|summary| &summary.results);
    let results = results.filter(|(reg, _)| program.abi.results.contains(reg)).map(|(_, form)| form);
    let mut addresses = Vec::new();
    handed_out.chain(results).for_each(|form| addresses_in(form, &mut addresses));
    addresses.extend(program.image.symbols.iter().filter(|symbol| symbol.exported).map(|symbol| symbol.address));
    addresses.extend(program.data_words());
    addresses.sort_unstable();
    addresses.dedup();
    addresses.retain(|address| program.image.section(*address).is_some());
    addresses.into_iter().map(|address| program.object(address).start).collect()
}

fn addresses_in(form: &Form, addresses: &mut Vec<u32>) {
    match Some(form).filter(|form| form.is_ground() && !form.has_entry()).map(Span::of) {
        Some(Ok(span)) => addresses.extend(span.root.is_none().then_some(span.offset)),
        _ => form.shape().parts().for_each(|part| addresses_in(part, addresses)),
    }
}
