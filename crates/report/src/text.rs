//! Calculations and objects, written out for messages.

use aliasproof_isa::{Alu, Reg};
use aliasproof_load::Image;
use aliasproof_rules::{Checkable, Count, Form, Place, Root, SPACE, Shape, UNBOUNDED, Var};
use std::ops::Range;

/// The most repetitions of a step that are spelt out one by one.
const LONGEST_CHAIN: u32 = 3;

/// A calculation, with brackets that show its order.
pub fn calculation(program: &Checkable, form: &Form) -> String {
    let operand = |part: &Form| match part.shape() {
        Shape::Step { .. } | Shape::Calc(..) | Shape::Either(_) => format!("({})", calculation(program, part)),
        _ => calculation(program, part),
    };
    match *form.shape() {
        Shape::Const(number) => constant(program, number),
        Shape::Root(root) => base(program, root),
        Shape::Entry(at) => place(program, at),
        Shape::Var(Var::Parameter { place: at, .. }) => place(program, at),
        Shape::Var(var) => format!("value at {:#x}", var.site()),
        Shape::Step { ref from, by, count: Count::ONCE } if let Some(name) = halves(program, from, by) => {
            format!("%hi({name}) + %lo({name})")
        }
        Shape::Step { ref from, by, count: Count { min, max, open } } => {
            let (from, by, max) = (operand(from), signed(by), if open { UNBOUNDED } else { max });
            match max {
                _ if min == max && (1..=LONGEST_CHAIN).contains(&max) => {
                    (1..max).fold(format!("{from} + {by}"), |chain, _| format!("({chain}) + {by}"))
                }
                _ if min == max => format!("{from} + {by}, {min} times"),
                UNBOUNDED => format!("{from} + {by}, {min} or more times"),
                _ => format!("{from} + {by}, {min} to {max} times"),
            }
        }
        Shape::Calc(Alu::Add, _, ref right)
            if let (Shape::Const(_), Some(global)) = (right.shape(), program.abi.global) =>
        {
            program.image.isa.reg_name(global).into()
        }
        Shape::Calc(alu, ref left, ref right) => format!("{} {} {}", operand(left), operator(alu), operand(right)),
        Shape::Rebuilt(ref input) => format!("rebuilt({})", calculation(program, input)),
        Shape::Either(ref all) => all.iter().map(operand).collect::<Vec<_>>().join(" or "),
        Shape::Unknown { .. } | Shape::Unwritten | Shape::Lost => "?".into(),
    }
}

/// The name of the address that two instructions make, if it has one.
fn halves(program: &Checkable, upper: &Form, lower: u32) -> Option<String> {
    let Shape::Const(upper) = *upper.shape() else { return None };
    let address = upper.wrapping_add(lower);
    let is_split =
        is_upper_half(program, upper) && !program.image.is_code(address) && program.image.isa.split(address).0 == upper;
    is_split.then(|| symbol_at(program, address))?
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

fn constant(program: &Checkable, number: u32) -> String {
    let is_data = program.image.section(number).is_some() && !program.image.is_code(number);
    // The upper half of an address may fall on any symbol, and is clearer as a number.
    if is_data && !is_upper_half(program, number) && program.image.name(number).is_some() {
        program.address_name(number)
    } else {
        signed(number)
    }
}

/// Whether a constant looks like the first of two instructions that make an address.
pub fn is_upper_half(program: &Checkable, number: u32) -> bool {
    let is_far = (0x1_0000..0xffff_0000).contains(&number);
    number != 0
        && number & 0xfff == 0
        && if is_far {
            program.image.isa != aliasproof_isa::Isa::Paper
        } else {
            takes_two(program.image, number | 0x804)
        }
}

/// Whether one instruction cannot make this constant.
fn takes_two(image: &Image, number: u32) -> bool {
    image.isa.constant(Reg(1), number).len() > 1
}

/// A register's name, or a word of the caller's frame.
pub fn place(program: &Checkable, place: Place) -> String {
    match place {
        Place::Reg(reg) => program.image.isa.reg_name(reg).into(),
        Place::Slot(offset) => format!("{offset}({})", program.image.isa.reg_name(program.abi.stack)),
    }
}

pub(crate) fn base(program: &Checkable, root: Root) -> String {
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
pub(crate) fn object(program: &Checkable, root: Option<Root>, offset: i64) -> String {
    match root {
        None => program.address_name(offset as u32),
        Some(Root::Frame(function)) => format!("the frame of {}", program.function_name(function)),
        Some(Root::Carved { site, .. }) => format!("the stack space made at {site:#x}"),
        Some(Root::Fresh(site)) => format!("the memory allocated at {site:#x}"),
        Some(Root::Outside { origin, .. }) if Some(origin) == program.image.entry => "a string from the loader".into(),
        Some(root @ Root::Outside { origin, place: Some(_), .. }) if program.image.is_code(origin) => {
            format!("what {} points to in a call of {}", base(program, root), program.function_name(origin))
        }
        Some(root) => format!("what {} points to", base(program, root)),
    }
}

/// A number of bytes, with its unit.
pub(crate) fn bytes(count: i64) -> String {
    if count == 1 { "1 byte".into() } else { format!("{count} bytes") }
}

/// What stands at `address` in place of an instruction, if more can be said of it than that.
pub(crate) fn undecoded(image: &Image, address: u32) -> Option<String> {
    let name = image.foreign_encoding(address & !1).or_else(|| image.unsupported(address))?;
    Some(format!("control reaches {name} code, which is not supported"))
}

/// What the places of a program are called.
pub trait Names {
    /// A function's name, made up if it has none.
    fn function_name(&self, entry: u32) -> String;
    /// An address as a symbol and a distance, as an entry of the GOT, or else as a number.
    fn address_name(&self, address: u32) -> String;
    /// The symbol with a size that holds `address`, or else all that lies between such symbols and the ends of sections.
    fn object(&self, address: u32) -> Range<i64>;
}

impl Names for Checkable<'_> {
    fn function_name(&self, entry: u32) -> String {
        self.image.name(entry).map_or_else(|| format!("sub_{entry:x}"), str::to_owned)
    }

    fn address_name(&self, address: u32) -> String {
        let name = || {
            let target =
                self.image.word(address).filter(|_| self.image.section(address).is_some_and(|it| it.name == ".got"))?;
            Some(format!("the GOT entry for {}", symbol_at(self, target).unwrap_or_else(|| format!("{target:#x}"))))
        };
        let in_section = || {
            let section =
                self.image.section(address).filter(|it| it.name.starts_with('.') && !self.image.is_code(address))?;
            Some(format!("{address:#x} in {}", section.name))
        };
        name().or_else(|| symbol_at(self, address)).or_else(in_section).unwrap_or_else(|| format!("{address:#x}"))
    }

    fn object(&self, address: u32) -> Range<i64> {
        let wide = |range: &Range<u32>| i64::from(range.start)..i64::from(range.end);
        let import = || self.image.import(address).map(|import| &import.range);
        let region = || self.region(&(address.into()..i64::from(address) + 1)).map(|region| &region.range);
        if let Some(object) = self.sized_object(address).or_else(import) {
            return wide(object);
        }
        let (sections, objects) = (&self.image.sections, self.objects());
        let around = match self.image.section(address).map(|section| &section.range).or_else(region) {
            Some(range) => wide(range),
            None => {
                let after = sections.partition_point(|section| section.range.start <= address);
                let start = sections[..after].last().map_or(0, |section| section.range.end.into());
                start..sections.get(after).map_or(SPACE, |section| section.range.start.into())
            }
        };
        let after = objects.partition_point(|object| object.start <= address);
        let start = objects[..after].last().map_or(0, |object| object.end.into());
        around.start.max(start)..around.end.min(objects.get(after).map_or(SPACE, |object| object.start.into()))
    }
}

fn symbol_at(program: &Checkable, address: u32) -> Option<String> {
    let (image, start) = (program.image, program.sized_object(address).map_or(address, |object| object.start));
    let symbols = &image.symbols[image.symbols.partition_point(|symbol| symbol.address < start)..];
    let sized = symbols.iter().take_while(|symbol| symbol.address == start).find(|symbol| symbol.size > 0);
    let import = image.import(address).filter(|import| import.address == address);
    let name =
        sized.map(|symbol| symbol.name.as_str()).or(import.map(|it| it.name.as_str())).or_else(|| image.name(start))?;
    Some(if start == address { name.to_owned() } else { format!("{name}+{}", address - start) })
}
