//! Calculations and objects, written out for messages.

use crate::{Form, Place, Program, Root, Shape, UNBOUNDED};
use aliasproof_isa::{Alu, Reg};
use aliasproof_load::Image;

/// The most repetitions of a step that are spelt out one by one.
const LONGEST_CHAIN: u32 = 3;

/// A calculation, with brackets that show its order.
pub fn calculation(program: &Program, form: &Form) -> String {
    let operand = |part: &Form| match part.shape() {
        Shape::Step { .. } | Shape::Calc(..) | Shape::Either(_) => format!("({})", calculation(program, part)),
        _ => calculation(program, part),
    };
    match *form.shape() {
        Shape::Const(number) => constant(program, number),
        Shape::Root(root) => base(program, root),
        Shape::Entry(at) => place(program, at),
        Shape::Var(var) => format!("value at {:#x}", var.site()),
        Shape::Step { ref from, by, min: 1, max: 1 } if let Some(name) = halves(program, from, by) => {
            format!("%hi({name}) + %lo({name})")
        }
        Shape::Step { ref from, by, min, max } => {
            let (from, by) = (operand(from), signed(by));
            match max {
                _ if min == max && (1..=LONGEST_CHAIN).contains(&max) => {
                    (1..max).fold(format!("{from} + {by}"), |chain, _| format!("({chain}) + {by}"))
                }
                _ if min == max => format!("{from} + {by}, {min} times"),
                UNBOUNDED => format!("{from} + {by}, {min} or more times"),
                _ => format!("{from} + {by}, {min} to {max} times"),
            }
        }
        Shape::Calc(alu, ref left, ref right) => format!("{} {} {}", operand(left), operator(alu), operand(right)),
        Shape::Rebuilt(ref input) => format!("rebuilt({})", calculation(program, input)),
        Shape::Either(ref all) => all.iter().map(operand).collect::<Vec<_>>().join(" or "),
        Shape::Unknown { .. } | Shape::Lost => "?".into(),
    }
}

/// The name of the address that two instructions make, if it has one.
fn halves(program: &Program, upper: &Form, lower: u32) -> Option<String> {
    let Shape::Const(upper) = *upper.shape() else { return None };
    let address = upper.wrapping_add(lower);
    let name = (is_upper_half(program, upper)
        && !program.image.is_code(address)
        && program.image.isa.split(address).0 == upper)
        .then(|| program.address_name(address))?;
    Some(name).filter(|name| !name.starts_with("0x"))
}

fn operator(alu: Alu) -> String {
    let symbol = match alu {
        Alu::Add => "+",
        Alu::Sub => "-",
        Alu::And => "&",
        Alu::Or => "|",
        Alu::Xor => "^",
        Alu::ShiftLeft => "<<",
        Alu::ShiftRight => ">>",
        Alu::Mul => "*",
        other => return format!("{other:?}").to_lowercase(),
    };
    symbol.into()
}

fn signed(number: u32) -> String {
    if (number as i32).unsigned_abs() <= 0xffff { (number as i32).to_string() } else { format!("{number:#x}") }
}

fn constant(program: &Program, number: u32) -> String {
    let is_data = program.image.section(number).is_some() && !program.image.is_code(number);
    // The upper half of an address may fall on any symbol, and is clearer as a number.
    if is_data && !is_upper_half(program, number) && program.image.name(number).is_some() {
        program.address_name(number)
    } else {
        signed(number)
    }
}

/// Whether a constant looks like the first of two instructions that make an address.
pub(crate) fn is_upper_half(program: &Program, number: u32) -> bool {
    let is_far = (0x1_0000..0xffff_0000).contains(&number);
    number != 0
        && number & 0xfff == 0
        && if is_far { program.splits_constants } else { takes_two(program.image, number | 0x804) }
}

/// Whether one instruction cannot make this constant.
pub(crate) fn takes_two(image: &Image, number: u32) -> bool {
    image.isa.constant(Reg(1), number).len() > 1
}

/// A register's name, or a word of the caller's frame.
pub fn place(program: &Program, place: Place) -> String {
    match place {
        Place::Reg(reg) => program.image.isa.reg_name(reg).into(),
        Place::Slot(offset) => format!("{offset}({})", program.image.isa.reg_name(program.abi.stack)),
    }
}

fn base(program: &Program, root: Root) -> String {
    match root {
        Root::Frame(_) => program.image.isa.reg_name(program.abi.stack).into(),
        Root::Carved { site, .. } => format!("alloca@{site:#x}"),
        Root::Fresh(site) => format!("new@{site:#x}"),
        Root::Outside { origin, place: at, field } => {
            let name = at.map_or_else(|| format!("*{}", program.address_name(origin)), |at| place(program, at));
            field.map_or(name.clone(), |field| format!("{name}->{field}"))
        }
    }
}

/// The memory at `offset` from `root`, or at that address.
pub(crate) fn object(program: &Program, root: Option<Root>, offset: i64) -> String {
    match root {
        None => program.address_name(offset as u32),
        Some(Root::Frame(function)) => format!("the frame of {}", program.function_name(function)),
        Some(Root::Carved { site, .. }) => format!("the stack space made at {site:#x}"),
        Some(Root::Fresh(site)) => format!("the memory allocated at {site:#x}"),
        Some(root @ Root::Outside { origin, place: Some(_), .. }) if program.image.is_code(origin) => {
            format!("what {} points to in a call of {}", base(program, root), program.function_name(origin))
        }
        Some(root) => format!("what {} points to", base(program, root)),
    }
}
