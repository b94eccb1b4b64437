//! Programs that are safe by construction.
//!
//! Every object has a [`Layout`], which fixes how each of its bytes is reached from its base, and one calculation of
//! that base. Pointers are only ever copied, and are used as their layouts say. Every object is written whole before
//! its pointer is handed on, and no pointer outlives its object. Within those rules, statements are drawn at random.

mod body;
mod call;
mod control;
mod frame;
mod function;
mod layout;
mod pointer;
mod walk;

use crate::program::{Data, Label, Line, Source};
use aliasproof_isa::{Isa, Reg, RegSet};
use fastrand::Rng;
use function::{Function, Recursion, Signature};
use layout::{Global, Layout};
use std::collections::BTreeSet;
use std::rc::Rc;

/// How many statements a program has, beside those that it takes to use each object and parameter.
const STATEMENTS: std::ops::Range<u32> = 2..8;
/// How many functions may be under way at once.
const DEEPEST: u32 = 4;
const TABLES: u32 = 0x0800_0010;
/// Data starts at one of these. The last two lie just before an address where the upper half changes.
const DATA: [u32; 3] = [0x1000_0010, 0x1000_07e0, 0x1000_7fe0];

/// What a program has in it, by name.
pub type Features = BTreeSet<&'static str>;

/// A program that is being generated.
struct Plan<'r> {
    rng: &'r mut Rng,
    program: Source,
    features: Features,
    /// Registers that hold nothing from one statement to the next.
    scratch: [Reg; 3],
    /// The other registers that a call may change, apart from those for arguments and results.
    temporaries: Vec<Reg>,
    saved: Vec<Reg>,
    compressed: bool,
    labels: usize,
    statements_left: u32,
    depth: u32,
    layouts: Vec<Rc<Layout>>,
    globals: Vec<Global>,
    /// The functions that are finished. Only these are called, so all recursion is meant.
    functions: Vec<Rc<Function>>,
}

/// A safe program for `isa`.
pub fn safe_program(isa: Isa, rng: &mut Rng) -> (Source, Features) {
    let abi = isa.abi();
    let special = [Some(Reg::ZERO), Some(abi.stack), Some(abi.link), abi.global, abi.callee_address];
    let taken = special.into_iter().flatten().fold(abi.reserved, RegSet::with);
    let taken = taken.union(RegSet::of(abi.arguments)).union(RegSet::of(abi.results));
    let mut usable: Vec<Reg> = (0..32).map(Reg).filter(|reg| !taken.contains(*reg)).collect();
    rng.shuffle(&mut usable);
    let (saved, mut temporaries): (Vec<Reg>, _) = usable.into_iter().partition(|reg| abi.preserved.contains(*reg));
    let scratch = [0, 1, 2].map(|index| temporaries[index]);
    temporaries.drain(..scratch.len());
    let (tables, data) = (Data::at(TABLES), Data::at(DATA[rng.usize(..DATA.len())]));
    let mut plan = Plan {
        program: Source {
            isa,
            lines: Vec::new(),
            entry: Label(0),
            allocator: None,
            trusted: 0,
            spare: scratch[2],
            tables,
            data,
            alias_free: Vec::new(),
        },
        features: Features::new(),
        scratch,
        temporaries,
        saved,
        compressed: isa.alignment() < 4 && rng.bool(),
        labels: 0,
        statements_left: rng.u32(STATEMENTS),
        depth: 0,
        layouts: Vec::new(),
        globals: Vec::new(),
        functions: Vec::new(),
        rng,
    };
    plan.program.entry = plan.function(Signature::default(), Recursion::None).label;
    (plan.program, plan.features)
}

impl Plan<'_> {
    fn label(&mut self) -> Label {
        self.labels += 1;
        Label(self.labels)
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count) == 0
    }

    fn any<T>(&mut self, choices: impl IntoIterator<Item = T>) -> Option<T> {
        let choices: Vec<T> = choices.into_iter().collect();
        self.rng.choice(choices)
    }

    /// Takes one statement from the program's allowance, if there is any left.
    fn spend(&mut self) -> bool {
        let can = self.statements_left > 0;
        self.statements_left -= u32::from(can);
        can
    }

    fn note(&mut self, feature: &'static str) {
        self.features.insert(feature);
    }

    /// Adds a function. If the ISA has delay slots they are put in here, some with the instruction before the jump.
    fn add_function(&mut self, label: Label, lines: Vec<Line>) {
        self.program.lines.push(Line::Function(label));
        let lines = if self.program.isa.has_delay_slots() { self.with_delay_slots(lines) } else { lines };
        self.program.lines.extend(lines);
    }
}
