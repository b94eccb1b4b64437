//! Small sealed programs, written an operation at a time.

use aliasproof_isa::{Address, Alu, Clears, Compare, Condition, Data, Delay, Instruction, Isa, Op, Operand, Reg};
use aliasproof_isa::{Role, StatusChange, Target};
use aliasproof_load::{Declarations, Image, Region, Segment};
use aliasproof_seal::{Canon, Claims, Label, Margin, NO_LABEL, Numbers, Private, Step, Stretch, Type, Value};

pub const CODE: u32 = 0x1_0000;
pub const TABLE: u32 = 0x2_0000;
/// The private constant. On RISC-V the barred window is the words from `0x44` to `0x80` past it.
pub const PRIVATE: u32 = 0x22_0000;
pub const WIDE: u32 = 0x48;
pub const CELLS: u32 = 0x60;

pub const SCRATCH: Reg = Reg(24);
pub const BACK: Reg = Reg(25);
pub const DIGIT: Reg = Reg(26);
pub const POINTER: Reg = Reg(27);
pub const DATA: Reg = Reg(28);

/// The label of a landing that assumes nothing.
pub const ENTRY: Label = 1;

pub struct Draft {
    pub isa: Isa,
    pub claims: Claims,
    pub declarations: Declarations,
    /// Where the validator is to refuse, if it does.
    pub culprit: u32,
    pub table: Vec<u8>,
    /// Further executable memory.
    pub more: Vec<(u32, Vec<u8>)>,
    code: Vec<u8>,
    next_label: Label,
}

impl Draft {
    /// A program with a link table of 16 entries, or on OpenRISC for hardware that clears.
    pub fn new(isa: Isa) -> Draft {
        let code = vec![Stretch { start: CODE, labels: Vec::new() }];
        let claims = Claims { code, types: vec![Type::default()], maps: Vec::new(), canon: None };
        let declarations = Declarations::default();
        let (table, more, code) = Default::default();
        let mut draft = Draft { isa, claims, declarations, culprit: CODE, table, more, code, next_label: ENTRY };
        if isa == Isa::OpenRisc {
            return draft.clearing();
        }
        let size = if isa.has_delay_slots() { 8 } else { 4 };
        let links = Value::Constant(Numbers { base: TABLE + size, free: 15 * size });
        draft.claims.canon = Some(Canon {
            table: Numbers { base: TABLE, free: 15 * size },
            margin: Margin::default(),
            steps: vec![Step { alu: Alu::ShiftLeft, left: links, right: Value::constant(4) }],
            digit: links,
            digit_first: false,
            barred: (TABLE + size) << 4,
            private: Private {
                base: PRIVATE,
                start: PRIVATE + CELLS,
                cells: vec![Value::constant(7), Value::Canonical],
                wide_end: PRIVATE + 0x58,
            },
        });
        draft.table = [through(BACK, Some(SCRATCH)), Op::Nop][..size as usize / 4]
            .iter()
            .flat_map(|op| draft.encode(*op))
            .collect();
        draft.table = draft.table.repeat(16);
        draft
    }

    /// Gives the table of RISC-V a margin of two entries on each side.
    pub fn margin(mut self) -> Draft {
        for start in [TABLE - 8, TABLE + 64] {
            let jumps = [start, start + 4].map(|at| self.isa.encode(goto(CODE), at).unwrap().to_vec());
            self.more.push((start, jumps.concat()));
            self.claims.code.push(Stretch { start, labels: vec![ENTRY; 2] });
        }
        self.canon(|canon| canon.margin = Margin { bytes: 8, label: ENTRY, distance: 0 })
    }

    /// Gives MIPS a table whose entries add these numbers to `SCRATCH`. A window is 16 times a digit.
    pub fn adding(mut self, added: impl Fn(u32) -> u32) -> Draft {
        let entry = |index| [through(BACK, None), calc(Alu::Add, SCRATCH, SCRATCH, added(index))];
        self.table = (0..16).flat_map(entry).flat_map(|op| self.encode(op)).collect();
        self.canon(|canon| {
            (canon.digit, canon.barred) = (Value::Constant(Numbers { base: 0, free: 0x3c }), 0);
            let copied = Step { alu: Alu::Add, left: Value::constant(0), right: canon.digit };
            canon.steps = vec![copied, Step { left: Value::Step(0), ..canon.steps[0] }];
        })
    }

    pub fn image(&self) -> Image {
        let mut image = Image::new(self.isa);
        let parts = [(CODE, self.code.clone()), (TABLE, self.table.clone())].into_iter().chain(self.more.clone());
        image.segments = parts.map(|(start, bytes)| Segment::new(start, bytes, false, true)).collect();
        image.segments.sort_by_key(|segment| segment.start);
        image.entry = Some(CODE);
        image
    }

    pub fn here(&self) -> u32 {
        CODE + self.code.len() as u32
    }

    pub fn encode(&self, op: Op) -> Vec<u8> {
        self.isa.encode(op, self.here()).unwrap_or_else(|| panic!("{op:?} has no encoding")).to_vec()
    }

    pub fn bytes(mut self, bytes: &[u8]) -> Draft {
        self.code.extend(bytes);
        self.claims.code[0].labels.push(std::mem::replace(&mut self.next_label, NO_LABEL));
        self
    }

    pub fn op(self, op: Op) -> Draft {
        let bytes = self.encode(op);
        self.bytes(&bytes)
    }

    /// The next instruction is where the validator is to refuse.
    pub fn blame(mut self) -> Draft {
        self.culprit = self.here();
        self
    }

    pub fn blamed(self, op: Op) -> Draft {
        self.blame().op(op)
    }

    pub fn edit(mut self, change: impl FnOnce(&mut Draft)) -> Draft {
        change(&mut self);
        self
    }

    pub fn canon(self, change: impl FnOnce(&mut Canon)) -> Draft {
        self.edit(|draft| change(draft.claims.canon.as_mut().unwrap()))
    }

    pub fn clearing(mut self) -> Draft {
        (self.claims.canon, self.declarations.clears) = (None, Some(Clears::And));
        self
    }

    pub fn region(mut self, start: u32, end: u32) -> Draft {
        self.declarations.regions.push(Region { name: "device".into(), range: start..end, device: true });
        self
    }

    /// The next instruction is a landing with this label.
    pub fn label(mut self, label: Label) -> Draft {
        self.next_label = label;
        self
    }

    /// The next instruction is a landing of a new type.
    pub fn landing(mut self, registers: &[(Reg, Value)], ready: bool) -> Draft {
        self.claims.types.push(Type { registers: registers.to_vec(), ready });
        self.next_label = self.claims.types.len() as Label;
        self
    }

    /// A jump, with nothing in its delay slot.
    pub fn jump(self, op: Op) -> Draft {
        if self.isa.has_delay_slots() { self.op(op).op(Op::Nop) } else { self.op(op) }
    }

    /// A branch that skips its delay slot unless it is taken.
    pub fn likely(self, op: Op) -> Draft {
        let instruction = Instruction { op, size: 4, delay: Delay::IfTaken };
        let bytes = self.isa.encode_instruction(instruction, self.here()).unwrap();
        self.bytes(&bytes)
    }

    /// Goes back to the start.
    pub fn end(self) -> Draft {
        self.jump(goto(CODE))
    }

    pub fn number(self, dst: Reg, number: u32) -> Draft {
        self.isa.constant(dst, number).into_iter().fold(self, Draft::op)
    }

    /// Leaves in `SCRATCH` the address of an entry of the link table, chosen by `POINTER`.
    pub fn choose_entry(self) -> Draft {
        let free = self.claims.canon.as_ref().unwrap().table.free;
        self.op(calc(Alu::And, SCRATCH, POINTER, free)).number(BACK, TABLE).op(calc(Alu::Add, SCRATCH, SCRATCH, BACK))
    }

    /// Leaves a digit in `DIGIT`, and a result of the last step in `SCRATCH`.
    pub fn steps(self) -> Draft {
        let linked = self.choose_entry().jump(through(SCRATCH, Some(BACK)));
        linked.op(Op::Copy { dst: DIGIT, src: SCRATCH }).op(calc(Alu::ShiftLeft, SCRATCH, SCRATCH, 4))
    }

    /// Goes back to the start if `reg` has this number.
    pub fn unless(self, reg: Reg, number: u32) -> Draft {
        self.number(BACK, number).jump(branch(Compare::Eq, reg, BACK, CODE))
    }

    pub fn barred(&self) -> u32 {
        self.claims.canon.as_ref().unwrap().barred
    }

    pub fn sum(self) -> Draft {
        self.op(calc(Alu::Add, SCRATCH, SCRATCH, DIGIT))
    }

    /// Leaves a canonical address in `SCRATCH`.
    pub fn canonical(self) -> Draft {
        let barred = self.barred();
        self.steps().unless(SCRATCH, barred).sum()
    }

    /// Leaves the private constant in `POINTER`.
    pub fn private(self) -> Draft {
        self.number(POINTER, PRIVATE)
    }

    /// Writes both cells.
    pub fn cells(self) -> Draft {
        let first = self.canonical().private().number(DATA, 7).op(store(Data::Word(DATA), POINTER, CELLS));
        first.op(store(Data::Word(SCRATCH), POINTER, CELLS + 4))
    }

    /// Changes the usual control register of this role by `DATA`.
    pub fn control(self, role: Role, change: StatusChange) -> Draft {
        let op = self.isa.control(Reg::ZERO, self.isa.control_register(role).unwrap(), change, DATA.into());
        self.op(op)
    }

    /// Puts a number in the usual control register of this role.
    pub fn write(self, role: Role, number: u32) -> Draft {
        self.number(DATA, number).blame().control(role, StatusChange::Replace)
    }

    /// Makes the program a further stretch at `start`, in which each instruction is an entry.
    pub fn entries_at(mut self, start: u32, count: usize) -> Draft {
        let mut bytes = self.encode(Op::Nop).repeat(count);
        let last = start + bytes.len() as u32;
        bytes.extend(self.isa.encode(goto(last), last).unwrap().iter().chain(&self.encode(Op::Nop)));
        self.more.push((start, bytes));
        self.claims.code.push(Stretch { start, labels: [vec![ENTRY; count + 1], vec![NO_LABEL]].concat() });
        self
    }
}

pub fn calc(alu: Alu, dst: Reg, left: Reg, right: impl Into<Operand>) -> Op {
    Op::Calc { dst, alu, left, right: right.into() }
}

pub fn load(data: Data, base: Reg, offset: impl Into<Operand>) -> Op {
    Op::Load { data, address: Address { base, offset: offset.into() } }
}

pub fn store(data: Data, base: Reg, offset: u32) -> Op {
    Op::Store { data, address: Address { base, offset: offset.into() } }
}

pub fn goto(address: u32) -> Op {
    Op::Jump { condition: Condition::Always, target: Target::Direct(address), link: None }
}

pub fn branch(compare: Compare, left: Reg, right: Reg, address: u32) -> Op {
    Op::Jump { condition: Condition::Compare(compare, left, right.into()), target: Target::Direct(address), link: None }
}

pub fn through(reg: Reg, link: Option<Reg>) -> Op {
    Op::Jump { condition: Condition::Always, target: Target::Indirect(reg, 0), link }
}
