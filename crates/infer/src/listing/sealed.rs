//! The listing of sealed code: each instruction, and at each landing the types that are claimed there.

use super::{Cell, Listing, Row};
use aliasproof_isa::{Condition, Op, Target};
use aliasproof_load::Image;
use aliasproof_report::FunctionOutcome;
use aliasproof_seal::{Claims, Numbers, Value};

/// The table of the one of `pieces` that starts at `entry`.
pub(crate) fn listing(image: &Image, claims: &Claims, pieces: &[FunctionOutcome], entry: u32) -> Option<Listing> {
    let position = pieces.binary_search_by_key(&entry, |piece| piece.address).ok()?;
    let stretch = claims.code.iter().find(|stretch| stretch.start <= entry && u64::from(entry) < stretch.end())?;
    let end = pieces.get(position + 1).map_or(u64::from(u32::MAX), |next| next.address.into()).min(stretch.end());
    let code = entry..end as u32;
    let op = |address: u32| image.instruction(address).map(|instruction| instruction.op);
    let row = |address: u32| {
        let label = claims.label(address);
        let cell = |&(reg, value)| Cell {
            place: image.isa.reg_name(reg).into(),
            ty: notation(value).into(),
            changed: true,
            trace: 0,
        };
        let landing = claims.type_of(label);
        let (target, runs_on) = match op(if image.isa.has_delay_slots() { address.wrapping_sub(4) } else { address }) {
            Some(Op::Jump { condition, target, link }) => (
                if let Target::Direct(to) = target { Some(to) } else { None },
                condition != Condition::Always || link.is_some(),
            ),
            _ => (None, true),
        };
        let successors = runs_on.then_some(address.wrapping_add(4)).into_iter().chain(target);
        Row {
            address,
            text: image.text(address),
            stack_op: landing.map_or(String::new(), |_| format!("landing {label}")),
            after: landing
                .iter()
                .flat_map(|landing| &landing.registers)
                .filter(|(reg, _)| reg.is_general())
                .map(cell)
                .collect(),
            successors: successors.filter(|next| code.contains(next)).collect(),
            events: Vec::new(),
        }
    };
    let rows = code.clone().step_by(4).map(row).collect();
    Some(Listing { name: pieces[position].name.clone(), address: entry, entry: Vec::new(), rows })
}

fn notation(value: Value) -> String {
    let set = |Numbers { base, free }| if free == 0 { format!("{base:#x}") } else { format!("{base:#x}+&{free:#x}") };
    match value {
        Value::Number(numbers) => format!("number {}", set(numbers)),
        Value::Constant(numbers) => format!("constant {}", set(numbers)),
        Value::Step(index) => format!("step {index}"),
        Value::Window => "window".into(),
        Value::Canonical => "canonical".into(),
        Value::Landing(label) => format!("landing {label}"),
        Value::Screened(calls) => format!("screened {calls}"),
    }
}
