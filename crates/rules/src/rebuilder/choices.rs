//! The joins that choose among rebuilt pointers alone, as a cache of them does.

use crate::{Checkable, Node, Number, Shape, Trace, Value};
use rustc_hash::{FxHashMap, FxHashSet};

/// Where rebuilt pointers are not followed, the joins and varying places that always hold one. A plain choice between
/// outputs of the rebuilder is left out, so that each of them is still checked.
pub(crate) fn rebuilt_choices(program: &Checkable, trace: &Trace) -> FxHashSet<Value> {
    let Some(rebuilder) = program.rebuilder.as_ref().filter(|_| !program.follows_rebuilt && trace.rebuilds > 0) else {
        return FxHashSet::default();
    };
    let values = &trace.values;
    let zero_is_rebuilt = rebuilder.spell(program.image, 0).is_some_and(|zero| *zero.shape() == Shape::Const(0));
    let is_choice = |value: Value| {
        matches!(values.node(value), Node::Join(_) | Node::Varying { .. }) && values.number(value) == Number::Unknown
    };
    let is_rebuilt = |value| matches!(values.node(value), Node::Rebuilt(_));
    let mut users: FxHashMap<Value, Vec<Value>> = FxHashMap::default();
    for choice in values.all().filter(|value| is_choice(*value)) {
        trace.alternatives(choice).for_each(|input| users.entry(input).or_default().push(choice));
    }
    let reached_from = |is_source: &dyn Fn(Value) -> bool| {
        let mut open: Vec<_> = users.keys().filter(|input| is_source(**input)).collect();
        let mut reached = FxHashSet::default();
        while let Some(input) = open.pop() {
            open.extend(users.get(input).into_iter().flatten().filter(|user| reached.insert(**user)));
        }
        reached
    };
    let is_other = |value| !(is_choice(value) || is_rebuilt(value) || (value == Value::ZERO && zero_is_rebuilt));
    let mut choices = &reached_from(&is_rebuilt) - &reached_from(&is_other);
    choices.retain(|choice| {
        matches!(values.node(*choice), Node::Varying { .. }) || !trace.alternatives(*choice).all(is_rebuilt)
    });
    choices
}
