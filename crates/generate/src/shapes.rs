//! Programs that reach a row of objects by roundabout ways, each of which has misled a checker.
//!
//! One to three routes with random distances and counts each end in an access. They may or may not meet; only a run tells.

use crate::program::{Code, Data, Label, Line, Source, add};
use aliasproof_isa::{Address, Alu, Compare, Condition, Data as Moved, Isa, Op, Operand, Reg, Target};
use fastrand::Rng;

/// The objects of the row, and the bytes of each.
const OBJECTS: u32 = 8;
const SIZE: u32 = 16;

type Route = fn(&mut Writer);

/// The routes by name.
pub(crate) const SHAPES: &[(&str, Route)] = &[
    ("shape: known distances through memory", Writer::through_memory),
    ("shape: a walk that starts outside", Writer::biased_walk),
    ("shape: an index that goes round", Writer::wrapping_index),
    ("shape: steps from null", Writer::steps_from_null),
    ("shape: a pointer's bits", Writer::bits),
    ("shape: a walk to a zero", Writer::walk_to_zero),
    ("shape: a walk of unknown length", Writer::uncounted_walk),
    ("shape: a cursor in memory", Writer::cursor),
    ("shape: an unwritten word", Writer::unwritten_word),
    ("shape: a walk in carved space", Writer::carved_walk),
    ("shape: a loader's word", Writer::loaders_word),
];

pub(crate) struct Writer {
    rng: Rng,
    program: Source,
    labels: usize,
    /// The first byte of the row, which may be in the frame.
    row: Reg,
    /// The entry stack pointer.
    top: Reg,
    pointer: Reg,
    count: Reg,
    other: Reg,
}

/// A program of some routes, and the name of the first.
pub(crate) fn shaped_program(isa: Isa, rng: &mut Rng) -> (Source, &'static str) {
    let abi = isa.abi();
    let [row, top, pointer, count] = [0, 1, 2, 3].map(|index| abi.arguments[index]);
    let mut free = (1..32)
        .map(Reg)
        .filter(|reg| !abi.preserved.union(abi.reserved).union(abi.inputs).contains(*reg) && *reg != abi.link);
    let [other, spare] = [(); 2].map(|()| free.next().expect("every ISA has two temporaries"));
    let mut data = Data::at(0x1000_0010);
    for _ in 0..OBJECTS {
        let object = data.reserve(SIZE, 4);
        (object..object + SIZE).step_by(4).for_each(|word| data.write(isa, word, 4, u32::from(rng.u32(..6) != 0)));
    }
    let (lines, entry, tables) = (vec![Line::Function(Label(0))], Label(0), Data::at(0x0800_0010));
    let program =
        Source { isa, lines, entry, allocator: None, trusted: 0, spare, tables, data, alias_free: Vec::new() };
    let mut writer = Writer { rng: rng.fork(), program, labels: 0, row, top, pointer, count, other };
    writer.start();
    let routes: Vec<_> = (0..writer.rng.u32(1..=2)).map(|_| SHAPES[writer.rng.usize(..SHAPES.len())]).collect();
    writer.plain_access();
    routes.iter().for_each(|(_, route)| route(&mut writer));
    writer.plain_access();
    writer.emit(Op::Copy { dst: abi.stack, src: top });
    writer.jump(Op::Jump { condition: Condition::Always, target: Target::Indirect(abi.link, 0), link: None }.into());
    (writer.program, routes[0].0)
}

fn at(base: Reg, offset: i32) -> Address {
    Address { base, offset: Operand::Imm(offset as u32) }
}

impl Writer {
    fn emit(&mut self, op: Op) {
        self.program.lines.push(Line::Code(op.into()));
    }

    fn jump(&mut self, jump: Code) {
        self.program.lines.push(Line::Code(jump));
        if self.program.isa.has_delay_slots() {
            self.emit(Op::Nop);
        }
    }

    fn constant(&mut self, dst: Reg, value: u32) {
        self.program.isa.constant(dst, value).into_iter().for_each(|op| self.emit(op));
    }

    fn calc(&mut self, alu: Alu, dst: Reg, left: Reg, right: impl Into<Operand>) {
        self.emit(Op::Calc { dst, alu, left, right: right.into() });
    }

    fn label(&mut self) -> Label {
        self.labels += 1;
        Label(self.labels)
    }

    fn branch(&mut self, compare: Compare, left: Reg, right: Reg, label: Label) {
        let ops = self.program.isa.branch(compare, left, right.into(), Some(self.program.spare), 0);
        for op in ops.expect("every ISA can branch, given a scratch register") {
            if matches!(op, Op::Jump { .. }) {
                self.jump(Code { label: Some(label), ..op.into() })
            } else {
                self.emit(op)
            }
        }
    }

    /// Loads `reg` from, or stores it to, the word at `address`.
    fn word(&mut self, stores: bool, reg: Reg, address: u32) {
        let (spare, data) = (self.program.spare, Moved::Word(reg));
        self.constant(spare, address);
        self.emit(if stores {
            Op::Store { data, address: at(spare, 0) }
        } else {
            Op::Load { data, address: at(spare, 0) }
        });
    }

    /// A new word of data.
    fn new_word(&mut self, number: u32) -> u32 {
        let address = self.program.data.reserve(4, 4);
        self.program.data.write(self.program.isa, address, 4, number);
        address
    }

    /// Gives `reg` a number that the code does not show.
    fn hidden(&mut self, reg: Reg, number: u32) {
        let address = self.new_word(number);
        self.word(false, reg, address);
    }

    /// Runs `body` a hidden number of times, with `count` going down to 1.
    fn repeat(&mut self, times: u32, body: impl FnOnce(&mut Self)) {
        let again = self.label();
        self.hidden(self.count, times);
        self.program.lines.push(Line::Label(again));
        body(self);
        self.emit(add(self.count, self.count, -1));
        self.branch(Compare::Ne, self.count, Reg::ZERO, again);
    }

    /// Runs `body` unless `left` and `right` compare so.
    fn unless(&mut self, compare: Compare, left: Reg, right: Reg, body: impl FnOnce(&mut Self)) {
        let after = self.label();
        self.branch(compare, left, right, after);
        body(self);
        self.program.lines.push(Line::Label(after));
    }

    fn access(&mut self, base: Reg, offset: i32) {
        let address = at(base, offset);
        let data = Moved::Word(self.program.spare);
        let stored = Moved::Word(if self.rng.bool() { Reg::ZERO } else { self.row });
        let op = if self.rng.bool() { Op::Load { data, address } } else { Op::Store { data: stored, address } };
        self.emit(op);
    }

    /// The distance of a word of the row.
    fn any_word(&mut self) -> i32 {
        4 * self.rng.u32(..OBJECTS * SIZE / 4) as i32
    }

    /// Points `pointer` at the start of one of the first objects.
    fn point_at_object(&mut self) {
        let distance = (SIZE * self.rng.u32(..OBJECTS / 2)) as i32;
        self.emit(add(self.pointer, self.row, distance - 4 * SIZE as i32));
        self.emit(add(self.pointer, self.pointer, 4 * SIZE as i32));
    }

    fn start(&mut self) {
        let stack = self.program.isa.abi().stack;
        self.emit(Op::Copy { dst: self.top, src: stack });
        self.emit(add(stack, stack, -((OBJECTS * SIZE) as i32) - 16));
        if self.rng.u32(..4) == 0 {
            return self.emit(add(self.row, stack, 8));
        }
        self.constant(self.row, self.program.data.start);
    }

    fn plain_access(&mut self) {
        let distance = self.any_word();
        self.access(self.row, distance);
    }

    fn through_memory(&mut self) {
        let (word, step) = (self.new_word(0), 4 * self.rng.i32(1..=4));
        self.point_at_object();
        for _ in 0..self.rng.u32(1..10) {
            self.word(true, self.pointer, word);
            if self.rng.u32(..8) == 0 {
                self.access(self.pointer, 0);
            }
            self.emit(add(self.pointer, self.pointer, step));
        }
        self.word(false, self.pointer, word);
        self.access(self.pointer, 0);
    }

    fn biased_walk(&mut self) {
        let (rounds, used) = (self.rng.u32(5..20), self.rng.u32(1..4));
        let compare = [Compare::Gt, Compare::Ne, Compare::GtUnsigned][self.rng.usize(..3)];
        self.point_at_object();
        self.hidden(self.other, used);
        self.repeat(rounds, |this| {
            this.unless(compare, this.count, this.other, |this| this.access(this.pointer, 0));
            this.emit(add(this.pointer, this.pointer, 4));
        });
    }

    fn wrapping_index(&mut self) {
        let (shift, spare) = (self.rng.u32(25..31), self.program.spare);
        self.constant(self.other, 0);
        self.repeat((1 << (32 - shift)) + 1, |this| {
            this.calc(Alu::ShiftLeft, this.pointer, this.other, 2);
            this.unless(Compare::Ne, this.pointer, Reg::ZERO, |this| {
                this.calc(Alu::Add, this.pointer, this.row, this.pointer);
                this.access(this.pointer, 0);
            });
            this.constant(spare, 1 << (shift - 2));
            this.calc(Alu::Add, this.other, this.other, spare);
        });
    }

    fn steps_from_null(&mut self) {
        let (word, parts, distance) = (self.new_word(0), 1 << self.rng.u32(..4), self.any_word());
        self.constant(self.pointer, 0);
        self.constant(self.other, 0x1000_0000 / parts);
        self.repeat(parts, |this| this.calc(Alu::Add, this.pointer, this.pointer, this.other));
        self.word(true, self.pointer, word);
        self.word(false, self.pointer, word);
        self.access(self.pointer, 16 + distance);
    }

    fn bits(&mut self) {
        self.point_at_object();
        if self.rng.bool() {
            self.calc(Alu::ShiftRight, self.pointer, self.pointer, 2);
            self.calc(Alu::ShiftLeft, self.pointer, self.pointer, 2);
        } else {
            self.constant(self.other, 0x7fff_fffc);
            self.calc(Alu::And, self.pointer, self.pointer, self.other);
        }
        self.access(self.pointer, 0);
    }

    fn walk_to_zero(&mut self) {
        let again = self.label();
        self.point_at_object();
        self.program.lines.push(Line::Label(again));
        self.emit(Op::Load { data: Moved::Word(self.other), address: at(self.pointer, 0) });
        if self.rng.bool() {
            self.access(self.pointer, 0);
        }
        self.emit(add(self.pointer, self.pointer, 4));
        self.branch(Compare::Ne, self.other, Reg::ZERO, again);
    }

    fn uncounted_walk(&mut self) {
        let (rounds, step, offset) = (self.rng.u32(1..7), 4 * self.rng.i32(-1..3), 4 * self.rng.i32(-1..2));
        self.point_at_object();
        self.repeat(rounds, |this| {
            this.access(this.pointer, offset);
            if step != 0 {
                this.emit(add(this.pointer, this.pointer, step));
            }
        });
    }

    fn cursor(&mut self) {
        let (word, rounds, is_used) = (self.new_word(0), self.rng.u32(1..12), self.rng.bool());
        self.point_at_object();
        self.word(true, self.pointer, word);
        self.repeat(rounds, |this| {
            this.word(false, this.pointer, word);
            if is_used {
                this.access(this.pointer, 0);
            }
            this.emit(add(this.pointer, this.pointer, 4));
            this.word(true, this.pointer, word);
        });
        self.word(false, self.pointer, word);
        self.access(self.pointer, 0);
    }

    fn unwritten_word(&mut self) {
        let (word, stack) = (self.new_word(0), self.program.isa.abi().stack);
        self.word(true, stack, word);
        self.word(false, self.pointer, word);
        self.emit(Op::Load { data: Moved::Word(self.other), address: at(self.pointer, 4) });
        self.emit(Op::Store { data: Moved::Word(Reg::ZERO), address: at(self.pointer, 4) });
        self.calc(Alu::And, self.other, self.other, Reg::ZERO);
        self.calc(Alu::Add, self.pointer, self.row, self.other);
        self.access(self.pointer, 0);
    }

    fn carved_walk(&mut self) {
        let (stack, words, above) = (self.program.isa.abi().stack, 2 * self.rng.u32(1..4), 8 * self.rng.i32(0..3));
        self.emit(Op::Store { data: Moved::Word(Reg::ZERO), address: at(stack, 0) });
        self.hidden(self.other, 4 * words);
        self.calc(Alu::Sub, stack, stack, self.other);
        self.emit(if above == 0 {
            Op::Copy { dst: self.pointer, src: stack }
        } else {
            add(self.pointer, stack, above)
        });
        self.repeat(words, |this| {
            this.emit(Op::Store { data: Moved::Word(Reg::ZERO), address: at(this.pointer, 0) });
            this.emit(add(this.pointer, this.pointer, 4));
        });
    }

    fn loaders_word(&mut self) {
        let offset = 4 * self.rng.i32(0..8);
        self.emit(Op::Load { data: Moved::Word(self.other), address: at(self.top, offset) });
        if self.rng.bool() {
            self.calc(Alu::Add, self.other, self.other, self.row);
        }
        self.emit(Op::Load { data: Moved::Byte { reg: self.other, signed: false }, address: at(self.other, 0) });
    }
}
