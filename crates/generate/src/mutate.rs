//! Mutants: a safe program with one deviation. A mutant may or may not still be safe; only its run tells.

use crate::program::{Built, Code, Encoding, Label, Line, Role, Source, add};
use aliasproof_isa::{Address, Alu, Condition, Data, Op, Operand, Reg, Target};
use fastrand::Rng;

/// Gives the lines that replace an instruction, if the deviation applies to it.
type Deviation = fn(Code, &mut Choices) -> Option<Vec<Code>>;

/// The deviations by name. The first are mistakes that the logic exists to catch; the last seven are blind.
pub(crate) const DEVIATIONS: &[(&str, Deviation)] = &[
    ("frame popped by an addition", pop_by_addition),
    ("copy faked by arithmetic", fake_copy),
    ("slot written with a recalculated value", recalculate_saved),
    ("return to a label", return_to_label),
    ("push or step made in two", split_addition),
    ("step of another size", other_step),
    ("leap in place of a step", leap),
    ("access from a second base", second_base),
    ("second spelling of an address", second_spelling),
    ("address of another object", other_object),
    ("byte of a wider field", byte_of_field),
    ("store left out", drop_store),
    ("loop bound moved", move_bound),
    ("delay slot annulled", annul),
    ("blind: register", other_register),
    ("blind: number", other_number),
    ("blind: operation", other_operation),
    ("blind: target", other_target),
    ("blind: removed", |_, _| Some(Vec::new())),
    ("blind: doubled", |code, _| Some(vec![code, code])),
    ("blind: bit", |code, choices| Some(vec![Code { encoding: Encoding::Flipped(choices.rng.u8(..32)), ..code }])),
];

/// What a deviation can draw from.
pub(crate) struct Choices<'a> {
    rng: &'a mut Rng,
    program: &'a Source,
    /// The lines round the instruction.
    near: &'a [Line],
}

/// `program` with one deviation, and that deviation's name.
pub fn mutant(program: &Source, rng: &mut Rng) -> (Source, Built, &'static str) {
    const NEAR: usize = 12;
    let mut places: Vec<usize> = (program.trusted..program.lines.len()).collect();
    loop {
        let (name, deviate) = DEVIATIONS[rng.usize(..DEVIATIONS.len())];
        rng.shuffle(&mut places);
        let change = places.iter().find_map(|&place| {
            let Line::Code(code) = program.lines[place] else { return None };
            let near = &program.lines[place.saturating_sub(NEAR)..(place + NEAR).min(program.lines.len())];
            Some((place, deviate(code, &mut Choices { rng, program, near }).filter(|new| *new != [code])?))
        });
        let Some((place, replacement)) = change else { continue };
        let mut mutant = program.clone();
        mutant.lines.splice(place..=place, replacement.into_iter().map(Line::Code));
        if let Some(built) = mutant.build() {
            return (mutant, built, name);
        }
    }
}

impl Choices<'_> {
    fn distance(&mut self) -> i32 {
        [1, 2, 4, 4, 4, 8, 8, 16][self.rng.usize(..8)] * if self.rng.bool() { 1 } else { -1 }
    }

    fn pick<T>(&mut self, from_line: impl Fn(&Line) -> Option<T>) -> Option<T> {
        let lines = if self.rng.u32(..4) == 0 { &self.program.lines[..] } else { self.near };
        self.rng.choice(lines.iter().filter_map(from_line).collect::<Vec<_>>())
    }

    fn label(&mut self) -> Option<Label> {
        self.pick(|line| if let Line::Label(label) | Line::Function(label) = line { Some(*label) } else { None })
    }

    /// A register that the program writes.
    fn register(&mut self) -> Option<Reg> {
        self.pick(|line| if let Line::Code(code) = line { code.op.writes().iter().next() } else { None })
    }
}

/// `code` with each of `ops` in turn.
fn like<const N: usize>(code: Code, ops: [Op; N]) -> Option<Vec<Code>> {
    Some(ops.map(|op| Code { op, ..code }).to_vec())
}

/// The same number in `dst` as in `src`, by another calculation.
fn detour(dst: Reg, src: Reg) -> [Op; 2] {
    [add(dst, src, -8), add(dst, dst, 8)]
}

fn addition(code: Code) -> Option<(Reg, Reg, i32)> {
    let Op::Calc { dst, alu: Alu::Add, left, right: Operand::Imm(distance) } = code.op else { return None };
    code.label.is_none().then_some((dst, left, distance as i32))
}

/// What a load or a store moves, with its base and offset.
fn access(code: Code) -> Option<(Data, Reg, i32)> {
    let (Op::Load { data, address } | Op::Store { data, address }) = code.op else { return None };
    let Operand::Imm(offset) = address.offset else { return None };
    Some((data, address.base, offset as i32))
}

/// Another load if `code` is one, or else another store.
fn remake(code: Code, data: Data, base: Reg, offset: i32) -> Op {
    let address = Address { base, offset: Operand::Imm(offset as u32) };
    if matches!(code.op, Op::Load { .. }) { Op::Load { data, address } } else { Op::Store { data, address } }
}

fn register_of(data: Data) -> Option<Reg> {
    if let Data::Byte { reg, .. } | Data::Half { reg, .. } | Data::Word(reg) = data { Some(reg) } else { None }
}

fn pop_by_addition(code: Code, _: &mut Choices) -> Option<Vec<Code>> {
    let (Role::Pop(size), Op::Copy { dst, .. }) = (code.role, code.op) else { return None };
    like(code, [add(dst, dst, size as i32)])
}

fn fake_copy(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (Role::Pointer | Role::Pop(_), Op::Copy { dst, src }) = (code.role, code.op) else { return None };
    match choices.rng.u32(..3) {
        0 => like(code, [Op::Calc { dst, alu: Alu::And, left: src, right: src.into() }]),
        1 => like(code, [Op::Calc { dst, alu: Alu::Sub, left: src, right: Reg::ZERO.into() }]),
        _ => like(code, detour(dst, src)),
    }
}

fn recalculate_saved(code: Code, _: &mut Choices) -> Option<Vec<Code>> {
    let Op::Store { data: Data::Word(reg), .. } = code.op else { return None };
    let [away, back] = detour(reg, reg);
    like(code, [code.op, away, back, code.op])
}

fn return_to_label(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (Role::Return, Op::Jump { target: Target::Indirect(dst, _), .. }) = (code.role, code.op) else { return None };
    let label = Some(choices.label()?);
    Some(vec![Code { label, ..Op::Const { dst, value: 0 }.into() }, Code { label, ..add(dst, dst, 0).into() }, code])
}

fn in_two(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (dst, left, distance) = addition(code)?;
    let first = if choices.rng.bool() { distance / 2 } else { choices.distance() };
    like(code, [add(dst, left, first), add(dst, dst, distance - first)])
}

fn split_addition(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    matches!(code.role, Role::Push | Role::Step).then(|| in_two(code, choices))?
}

fn second_spelling(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    matches!(code.role, Role::Address(_)).then(|| in_two(code, choices))?
}

fn other_step(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (dst, left, step) = addition(code).filter(|_| code.role == Role::Step)?;
    like(code, [add(dst, left, [2 * step, step / 2, -step][choices.rng.usize(..3)])])
}

/// An access reaches into the next element or the last by its offset.
fn leap(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (data, base, offset) = access(code).filter(|_| code.role == Role::Field)?;
    let step = choices.near.iter().find_map(|line| match *line {
        Line::Code(step @ Code { role: Role::Step, .. }) => addition(step).filter(|(dst, ..)| *dst == base),
        _ => None,
    });
    like(code, [remake(code, data, base, offset + step?.2 * if choices.rng.bool() { 1 } else { -1 })])
}

fn second_base(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (data, base, offset) = access(code)?;
    let other = if let Op::Load { .. } = code.op { register_of(data)? } else { choices.program.spare };
    let distance = if offset != 0 && choices.rng.bool() { offset } else { choices.distance() };
    like(code, [add(other, base, distance), remake(code, data, other, offset - distance)])
}

fn other_object(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (Role::Address(address), Some((dst, left, distance))) = (code.role, addition(code)) else { return None };
    let other = choices.rng.choice(&choices.program.data.objects)?.start;
    like(code, [add(dst, left, distance + other.wrapping_sub(address) as i32)])
}

fn byte_of_field(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (data, base, offset) = access(code).filter(|(data, ..)| data.width() > 1)?;
    let within = choices.rng.u32(..data.width()) as i32;
    like(code, [remake(code, Data::Byte { reg: register_of(data)?, signed: false }, base, offset + within)])
}

fn drop_store(code: Code, _: &mut Choices) -> Option<Vec<Code>> {
    matches!(code.op, Op::Store { .. }).then(|| like(code, [Op::Nop]))?
}

fn move_bound(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    (code.role == Role::Bound).then(|| other_number(code, choices))?
}

fn annul(code: Code, _: &mut Choices) -> Option<Vec<Code>> {
    let Op::Jump { condition: Condition::Compare(..), .. } = code.op else { return None };
    let encoding = if code.encoding == Encoding::Likely { Encoding::Usual } else { Encoding::Likely };
    Some(vec![Code { encoding, ..code }])
}

fn other_register(mut code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    fn in_data(data: &mut Data) -> Option<&mut Reg> {
        if let Data::Byte { reg, .. } | Data::Half { reg, .. } | Data::Word(reg) = data { Some(reg) } else { None }
    }
    let registers = match &mut code.op {
        Op::Const { dst, .. } => vec![dst],
        Op::Copy { dst, src } | Op::Select { dst, then: src, .. } => vec![dst, src],
        Op::Calc { dst, left, right: Operand::Reg(right), .. } => vec![dst, left, right],
        Op::Calc { dst, left, .. } => vec![dst, left],
        Op::Load { data, address } | Op::Store { data, address } => vec![in_data(data)?, &mut address.base],
        Op::Jump { condition: Condition::Compare(_, reg, _), .. }
        | Op::Jump { target: Target::Indirect(reg, _), .. } => {
            vec![reg]
        }
        _ => return None,
    };
    let changed = choices.rng.choice(registers)?;
    *changed = choices.register()?;
    Some(vec![code])
}

fn other_number(mut code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    let (Op::Const { value: number, .. }
    | Op::Calc { right: Operand::Imm(number), .. }
    | Op::Load { address: Address { offset: Operand::Imm(number), .. }, .. }
    | Op::Store { address: Address { offset: Operand::Imm(number), .. }, .. }) = &mut code.op
    else {
        return None;
    };
    *number = number.wrapping_add_signed(choices.distance());
    code.label.is_none().then(|| vec![code])
}

fn other_operation(mut code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    const OPERATIONS: [Alu; 6] = [Alu::Add, Alu::Sub, Alu::And, Alu::Or, Alu::Xor, Alu::ShiftLeft];
    match &mut code.op {
        Op::Calc { alu, .. } if code.label.is_none() => *alu = choices.rng.choice(OPERATIONS)?,
        Op::Jump { condition: Condition::Compare(compare, ..), .. } => *compare = compare.negated(),
        Op::Load { data, .. } | Op::Store { data, .. } => {
            let (reg, signed) = (register_of(*data)?, false);
            *data = choices.rng.choice([Data::Byte { reg, signed }, Data::Half { reg, signed }, Data::Word(reg)])?;
        }
        _ => return None,
    }
    Some(vec![code])
}

fn other_target(code: Code, choices: &mut Choices) -> Option<Vec<Code>> {
    code.label?;
    Some(vec![Code { label: Some(choices.label()?), ..code }])
}
