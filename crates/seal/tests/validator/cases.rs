//! The programs, by the module that checks them. The comparison with the proof's validator runs them too.

use super::draft::*;
use aliasproof_isa::StatusChange::{Replace, Set};
use aliasproof_isa::{Address, Alu, Combine, Compare, Condition, Control, Data, Isa, Op, Other, Reg, Role, Target};
use aliasproof_seal::Cause::{self, Access, Claims, Entry, Instruction, Landing};
use aliasproof_seal::{Map, NO_LABEL, Numbers, Stretch, Type, Value, handlers};

/// A name, a program, and why it is refused.
pub type Case = (&'static str, Draft, Option<Cause>);

pub fn all() -> Vec<Case> {
    [recipes(), claims(), walks(), accesses(), cells(), windows(), tables(), jumps(), traps(), calls()]
        .into_iter()
        .flatten()
        .collect()
}

const WORD: Data = Data::Word(DATA);
const BYTE: Data = Data::Byte { reg: DATA, signed: false };
const DOUBLE: Data = Data::Double { lower: Reg::float(0), upper: Reg::float_upper(0) };
const DEVICE: u32 = 0x1000_0000;

fn mips() -> Draft {
    Draft::new(Isa::NAMED[0].1)
}

fn riscv() -> Draft {
    Draft::new(Isa::NAMED[2].1)
}

fn openrisc() -> Draft {
    Draft::new(Isa::OpenRisc)
}

fn accepted(name: &'static str, draft: Draft) -> Case {
    (name, draft.end(), None)
}

fn refused(name: &'static str, draft: Draft, cause: Cause) -> Case {
    (name, draft.end(), Some(cause))
}

fn constants(base: u32, free: u32) -> Value {
    Value::Constant(Numbers { base, free })
}

fn recipes() -> Vec<Case> {
    let with = |name, change: &dyn Fn(&mut aliasproof_seal::Canon)| refused(name, riscv().canon(change), Claims);
    let shifted = |left, by| aliasproof_seal::Step { alu: Alu::ShiftRight, left, right: Value::constant(by) };
    vec![
        accepted("an empty loop", riscv()),
        accepted("a spare step", riscv().canon(|canon| canon.steps.insert(0, shifted(constants(0, 0xc), 2)))),
        with("no step", &|canon| canon.steps.clear()),
        with("more steps than have an index", &|canon| canon.steps = vec![canon.steps[0]; 256]),
        with("a step on any calculation", &|canon| canon.steps[0].right = Value::Number(Numbers::exactly(4))),
        with("a step on itself", &|canon| canon.steps[0].left = Value::Step(0)),
        with("a step that is not reversible", &|canon| canon.steps[0].alu = Alu::And),
        with("a shift that loses high bits", &|canon| canon.steps[0].left = constants(TABLE + 4, 0x8000_003c)),
        with("a shift that loses low bits", &|canon| canon.steps.insert(0, shifted(constants(0, 0xc), 3))),
        with("a shift of numbers that wrap", &|canon| canon.steps.insert(0, shifted(constants(!3, 0xc), 2))),
        with("a digit that overlaps the window", &|canon| canon.digit = constants(TABLE + 4, 0x7c)),
        with("a digit that is not aligned", &|canon| canon.digit = constants(TABLE + 4, 0x3e)),
        with("a digit of any calculation", &|canon| canon.digit = Value::Number(Numbers::exactly(0))),
        with("a barred number that is no window", &|canon| canon.barred += 4),
        with("cells that are not aligned", &|canon| canon.private.start += 2),
        with("doublewords that are not aligned", &|canon| canon.private.wide_end += 4),
        with("doublewords over the cells", &|canon| canon.private.wide_end += 16),
        refused("a region over a cell", riscv().region(PRIVATE + CELLS + 7, PRIVATE + 0x100), Claims),
        accepted("a region past the cells", riscv().region(PRIVATE + CELLS + 8, PRIVATE + 0x100)),
    ]
}

fn claims() -> Vec<Case> {
    let stretch = |start| move |draft: &mut Draft| draft.claims.code.push(Stretch { start, labels: vec![NO_LABEL] });
    let map = |free, label| {
        move |draft: &mut Draft| draft.claims.maps.push(Map { addresses: Numbers { base: CODE, free }, label })
    };
    let entries = |draft: Draft, ops: &[Op]| {
        let entry: Vec<u8> = ops.iter().flat_map(|op| draft.encode(*op)).collect();
        draft.edit(|draft| draft.table = entry.repeat(16))
    };
    let back = through(BACK, Some(SCRATCH));
    let branches = |draft: &mut Draft| {
        let at = |address| draft.isa.encode(branch(Compare::Eq, DATA, BACK, TABLE), address).unwrap().to_vec();
        draft.table = (TABLE..).step_by(4).take(16).flat_map(at).collect();
    };
    let wrapping = riscv().canon(|canon| canon.table = Numbers { base: 0x8000_0000 + TABLE, free: 0x8000_0000 });
    vec![
        refused("stretches that overlap", riscv().edit(stretch(CODE)), Claims),
        refused("a stretch to the end of memory", riscv().edit(stretch(!3)), Claims),
        refused("a map over what is no landing", riscv().op(Op::Nop).edit(map(4, ENTRY)), Claims),
        refused(
            "a map without a label",
            riscv().edit(map(0, NO_LABEL)).edit(|draft| draft.claims.maps[0].addresses.base = 0),
            Claims,
        ),
        refused("a label without a type", riscv().op(Op::Nop).label(9).blame(), Claims),
        refused("no table and no clearing", riscv().edit(|draft| draft.claims.canon = None), Claims),
        refused("a table that is no code", riscv().edit(|draft| draft.table.clear()), Instruction),
        refused("a table with one other entry", riscv().edit(|draft| draft.table[62] ^= 1), Claims),
        refused("a table of branches", riscv().edit(branches), Claims),
        refused("a table that loads", entries(mips(), &[back, load(WORD, POINTER, 0)]), Claims),
        accepted("a table that calculates", entries(mips(), &[back, calc(Alu::ShiftLeft, DATA, SCRATCH, 4)])),
        refused("a table that links its target", entries(mips(), &[through(BACK, Some(BACK)), Op::Nop]), Instruction),
        refused(
            "a table that wraps",
            wrapping.edit(|draft| draft.more.push((0x8000_0000 + TABLE, draft.table.clone()))),
            Claims,
        ),
        refused("a start that is no landing", riscv().label(NO_LABEL), Entry),
        refused("a start that assumes a register", riscv().landing(&[(DATA, Value::Canonical)], false), Entry),
        refused("a start that assumes the cells", riscv().landing(&[], true), Entry),
        refused(
            "a declared entry that is no landing",
            riscv().op(Op::Nop).edit(|draft| draft.declarations.entries.push(CODE + 4)),
            Entry,
        ),
        refused(
            "unchecked code at a fixed vector",
            mips().edit(|draft| draft.more.push((0x8000_0180, vec![0; 4]))),
            Entry,
        ),
        accepted("an entry at a fixed vector", mips().entries_at(0x8000_0180, 1)),
    ]
}

fn walks() -> Vec<Case> {
    let seven = [(DATA, Value::constant(7))];
    let semihosting = [0x01f0_1013u32, 0x0010_0073, 0x4070_5013].map(u32::to_le_bytes);
    let debugged = |draft: Draft| semihosting.iter().fold(draft, |draft, word| draft.bytes(word));
    let atomic = Op::Atomic {
        dst: DATA,
        src: DATA,
        address: Address { base: SCRATCH, offset: 0.into() },
        combine: Combine::Add,
    };
    vec![
        ("running off the end", riscv().op(Op::Nop).blamed(Op::Nop), Some(Landing)),
        (
            "a slot past the end",
            mips().blamed(goto(CODE)).edit(|draft| draft.more.push((CODE + 4, vec![0; 4]))),
            Some(Instruction),
        ),
        accepted("running into a type that holds", riscv().number(DATA, 7).landing(&seven, false)),
        refused("running into a type that fails", riscv().number(DATA, 8).landing(&seven, false).blame(), Landing),
        refused(
            "a sum is no constant",
            riscv().number(DATA, 6).op(calc(Alu::Add, DATA, DATA, 1)).landing(&seven, false).blame(),
            Landing,
        ),
        refused("a landing forgets", riscv().canonical().label(ENTRY).blamed(load(WORD, SCRATCH, 0)), Access),
        accepted("code that never runs", riscv().end().op(load(WORD, POINTER, 0))),
        refused("what does not decode", riscv().blame().bytes(&[0xff; 4]), Instruction),
        refused("a compressed instruction", riscv().blame().bytes(&[1, 0, 1, 0]), Instruction),
        refused("an atomic access", riscv().canonical().blamed(atomic), Instruction),
        refused("a landing in a delay slot", mips().blamed(goto(CODE)).label(ENTRY).op(Op::Nop), Instruction),
        refused("a jump in a delay slot", mips().blamed(goto(CODE)).op(goto(CODE)), Instruction),
        refused("a system call in a delay slot", mips().blamed(goto(CODE)).op(Op::SystemCall), Instruction),
        refused("an access in a delay slot", mips().blamed(goto(CODE)).op(load(WORD, POINTER, 0)), Access),
        accepted("semihosting", debugged(riscv())),
        refused("a register after semihosting", debugged(riscv().canonical()).blamed(load(WORD, SCRATCH, 0)), Access),
        refused(
            "a register after a trap",
            riscv().canonical().op(Op::Trap(Condition::Always)).blamed(load(WORD, SCRATCH, 0)),
            Access,
        ),
    ]
}

fn accesses() -> Vec<Case> {
    let masked = |mask: u32| riscv().clearing().op(calc(Alu::And, SCRATCH, POINTER, mask));
    let device = || riscv().region(DEVICE, DEVICE + 8).number(POINTER, DEVICE);
    let cleared = |draft: Draft| draft.op(calc(Alu::And, SCRATCH, POINTER, POINTER));
    let chosen = Op::Select {
        dst: SCRATCH,
        condition: Condition::Compare(Compare::Eq, DATA, Reg::ZERO.into()),
        then: POINTER,
        otherwise: SCRATCH,
    };
    let counter = Op::Other(Other::Insert { dst: SCRATCH, src: DATA, mask: 4 });
    vec![
        accepted("a canonical word", riscv().canonical().op(load(WORD, SCRATCH, 0)).op(store(WORD, SCRATCH, 0))),
        accepted("a canonical word with delay slots", mips().canonical().op(load(WORD, SCRATCH, 0))),
        refused("a load through any pointer", riscv().blamed(load(WORD, POINTER, 0)), Access),
        refused("a store through any pointer", riscv().blamed(store(WORD, POINTER, 0)), Access),
        refused("a canonical base and an offset", riscv().canonical().blamed(load(WORD, SCRATCH, 4)), Access),
        refused("a canonical byte", riscv().canonical().blamed(load(BYTE, SCRATCH, 0)), Access),
        refused("a canonical doubleword", riscv().canonical().blamed(load(DOUBLE, SCRATCH, 0)), Access),
        refused("a canonical part of a word", mips().canonical().blamed(load(Data::Left(DATA), SCRATCH, 0)), Access),
        refused(
            "a canonical base and an index",
            mips().canonical().blamed(load(Data::Word(Reg::float(0)), SCRATCH, DATA)),
            Access,
        ),
        refused(
            "a base that was loaded over",
            riscv().canonical().op(load(Data::Word(SCRATCH), SCRATCH, 0)).blamed(load(WORD, SCRATCH, 0)),
            Access,
        ),
        refused("a base that was selected", mips().canonical().op(chosen).blamed(load(WORD, SCRATCH, 0)), Access),
        refused("a base with an inserted bit", mips().canonical().op(counter).blamed(load(WORD, SCRATCH, 0)), Access),
        accepted("a private word", riscv().private().op(store(WORD, POINTER, 0x80))),
        accepted(
            "a private doubleword, and its first word",
            riscv().private().op(store(DOUBLE, POINTER, WIDE)).op(load(WORD, POINTER, WIDE)),
        ),
        refused("a word past the barred window", riscv().private().blamed(store(WORD, POINTER, 0x84)), Access),
        refused("a private word that is not aligned", riscv().private().blamed(store(WORD, POINTER, 0x7e)), Access),
        refused("a private byte", riscv().private().blamed(store(BYTE, POINTER, 0x80)), Access),
        refused("a doubleword among the words", riscv().private().blamed(store(DOUBLE, POINTER, 0x78)), Access),
        refused("a doubleword's second word", riscv().private().blamed(load(WORD, POINTER, WIDE + 4)), Access),
        refused(
            "a doubleword half outside the window",
            riscv()
                .canon(|canon| (canon.private.start, canon.private.wide_end) = (PRIVATE + 0x88, PRIVATE + 0x88))
                .private()
                .blamed(load(DOUBLE, POINTER, 0x80)),
            Access,
        ),
        refused(
            "a private word from a sum",
            riscv().private().op(calc(Alu::Add, POINTER, POINTER, 4)).blamed(load(WORD, POINTER, 0x7c)),
            Access,
        ),
        accepted("a region's last byte", device().op(store(BYTE, POINTER, 7))),
        refused("a word past a region's end", device().blamed(store(WORD, POINTER, 5)), Access),
        refused("a byte before a region", device().blamed(store(BYTE, POINTER, u32::MAX)), Access),
        refused(
            "an index that leaves a region",
            device()
                .op(calc(Alu::And, DATA, DATA, 8))
                .op(calc(Alu::Add, POINTER, POINTER, DATA))
                .blamed(load(BYTE, POINTER, 0)),
            Access,
        ),
        refused(
            "an index that wraps out of a region",
            riscv().region(!15, !0).op(calc(Alu::And, POINTER, DATA, 16)).blamed(load(BYTE, POINTER, !15)),
            Access,
        ),
        accepted("a cleared base", cleared(riscv().clearing()).op(load(BYTE, SCRATCH, 3))),
        accepted("a mask that keeps the top bit clears", masked(!3).op(load(WORD, SCRATCH, 0))),
        refused("a mask that is a bound does not", masked(0xff).blamed(load(WORD, SCRATCH, 0)), Access),
        accepted("a constant is clean", mips().clearing().private().op(load(Data::Left(DATA), POINTER, 1))),
        refused(
            "a base from another operation",
            riscv().clearing().op(calc(Alu::Xor, SCRATCH, POINTER, DATA)).blamed(load(WORD, SCRATCH, 0)),
            Access,
        ),
        refused(
            "a cleared base beside a table",
            cleared(riscv().edit(|draft| draft.declarations.clears = Some(aliasproof_isa::Clears::And)))
                .blamed(load(WORD, SCRATCH, 0)),
            Access,
        ),
    ]
}

fn cells() -> Vec<Case> {
    let used = |draft: Draft| draft.private().op(load(WORD, POINTER, CELLS + 4)).blamed(load(WORD, DATA, 0));
    let second_alone = riscv().canonical().private().op(store(Data::Word(SCRATCH), POINTER, CELLS + 4));
    vec![
        accepted("a cell that was written", used(riscv().cells())),
        accepted(
            "a cell past a landing and a trap",
            used(riscv().cells().landing(&[], true).op(Op::Trap(Condition::Always))),
        ),
        refused("a cell that was not written", used(riscv()), Access),
        refused("a cell that was written out of turn", used(second_alone), Access),
        refused("a cell past an entry", used(riscv().cells().label(ENTRY)), Access),
        refused(
            "a wrong value in a cell",
            riscv().private().number(DATA, 8).blamed(store(WORD, POINTER, CELLS)),
            Access,
        ),
        refused(
            "a landing before all cells are written",
            riscv().private().number(DATA, 7).op(store(WORD, POINTER, CELLS)).landing(&[], true).blame(),
            Landing,
        ),
    ]
}

fn windows() -> Vec<Case> {
    let used = |draft: Draft| draft.blamed(load(WORD, SCRATCH, 0));
    let (barred, barred_on_mips) = (riscv().barred(), mips().barred());
    let tested = |draft: Draft, barred| draft.steps().number(BACK, barred);
    let equal = branch(Compare::Eq, SCRATCH, BACK, CODE);
    let digit_first = || riscv().canon(|canon| canon.digit_first = true);
    let stepped_again = calc(Alu::ShiftLeft, SCRATCH, DIGIT, 4);
    let longer = riscv().canon(|canon| {
        canon.steps.push(aliasproof_seal::Step { alu: Alu::Add, left: Value::Step(0), right: Value::constant(0) })
    });
    let after_flag = |between: Op| {
        let compared = openrisc().number(BACK, 134).op(calc(Alu::Set(Compare::Eq), Reg::FLAG, DATA, BACK)).op(between);
        compared
            .jump(branch(Compare::Ne, Reg::FLAG, Reg::ZERO, CODE))
            .landing(&[(DATA, Value::Screened(1))], false)
            .blame()
    };
    vec![
        refused("a window that may be the barred one", used(riscv().steps().sum()), Access),
        refused(
            "a window tested against another number",
            used(riscv().steps().unless(SCRATCH, barred + 0x40).sum()),
            Access,
        ),
        refused(
            "a window that is the barred one",
            used(tested(riscv(), barred).op(branch(Compare::Ne, SCRATCH, BACK, CODE)).sum()),
            Access,
        ),
        refused(
            "a window that the delay slot replaces",
            used(tested(mips(), barred_on_mips).op(equal).op(stepped_again).sum()),
            Access,
        ),
        refused("a step that is not the last", used(longer.canonical()), Access),
        accepted(
            "a sum that starts with its digit, as is claimed",
            used(tested(digit_first(), barred).op(equal).op(calc(Alu::Add, SCRATCH, DIGIT, SCRATCH))),
        ),
        refused("a sum that does not, though that is claimed", used(digit_first().canonical()), Access),
        refused(
            "the sum the other way round",
            used(tested(riscv(), barred).op(equal).op(calc(Alu::Add, SCRATCH, DIGIT, SCRATCH))),
            Access,
        ),
        refused(
            "a digit that is no constant",
            used(tested(riscv(), barred).op(equal).op(calc(Alu::Add, DIGIT, DIGIT, Reg(1))).sum()),
            Access,
        ),
        accepted("a flag from the last instruction", after_flag(calc(Alu::Set(Compare::Eq), Reg::FLAG, DATA, BACK))),
        refused("a flag about an older value", after_flag(calc(Alu::Add, DATA, DATA, 1)), Landing),
    ]
}

fn tables() -> Vec<Case> {
    let visit = |draft: Draft, slot| draft.choose_entry().op(through(SCRATCH, Some(BACK))).op(slot);
    let added_to = |second| {
        let window = visit(mips().adding(|index| 4 * index), Op::Const { dst: SCRATCH, value: 0 });
        let window = window.op(calc(Alu::ShiftLeft, DIGIT, SCRATCH, 4)).unless(DIGIT, 0);
        visit(window, Op::Copy { dst: SCRATCH, src: second }).blamed(load(WORD, SCRATCH, 0))
    };
    let aimed = || riscv().margin().choose_entry().op(Op::Copy { dst: DATA, src: SCRATCH });
    let step =
        |draft: Draft, by: i32| draft.op(calc(Alu::Add, DATA, DATA, by as u32)).blamed(through(DATA, Some(BACK)));
    let beside = |draft: Draft, by| {
        draft.blamed(Op::Jump { condition: Condition::Always, target: Target::Indirect(DATA, by), link: Some(BACK) })
    };
    let strict = |draft: &mut Draft| {
        draft.claims.types.push(Type { registers: vec![(DIGIT, Value::Canonical)], ready: false });
        draft.claims.code[1..].iter_mut().for_each(|stretch| stretch.labels.fill(2));
        draft.claims.canon.as_mut().unwrap().margin.label = 2;
    };
    vec![
        accepted("a digit that an entry adds to a window", added_to(DIGIT)),
        refused("a digit that an entry adds to any number", added_to(POINTER), Access),
        refused("an entry that adds no digit", mips().adding(|index| 4 * index + index / 15), Claims),
        accepted("steps to both ends of the margin", step(step(step(aimed(), 8), 8), -8)),
        refused("a step past the upper margin", step(aimed(), 12), Landing),
        refused("a step past the lower margin", step(aimed(), -12), Landing),
        refused("a step between the entries", step(aimed(), 2), Landing),
        refused("a step with no margin", step(aimed().canon(|canon| canon.margin.bytes = 0), 4), Landing),
        refused("two steps with no jump between", step(aimed().op(calc(Alu::Add, DATA, DATA, 8)), 8), Landing),
        refused("a step that the margin's type forbids", step(aimed().edit(strict), 4), Landing),
        accepted("jumps beside an entry", step(beside(beside(aimed(), 8), -8), 8)),
        refused("a jump too far beside an entry", beside(aimed(), 12), Landing),
        refused(
            "a margin with a gap",
            riscv().margin().edit(|draft| draft.claims.code[2].labels[1] = NO_LABEL),
            Claims,
        ),
        refused("a margin wider than its landings", riscv().margin().canon(|canon| canon.margin.bytes = 12), Claims),
        refused("a margin below address 0", riscv().margin().canon(|canon| canon.margin.bytes = TABLE + 4), Claims),
    ]
}

fn jumps() -> Vec<Case> {
    let seven = [(DATA, Value::constant(7))];
    let sets = Op::Const { dst: DATA, value: 7 };
    let mapped = |mask| {
        let draft =
            riscv().op(calc(Alu::And, DATA, POINTER, mask)).number(BACK, 0x4_0000).op(calc(Alu::Add, DATA, DATA, BACK));
        let map = Map { addresses: Numbers { base: 0x4_0000, free: 0xc }, label: ENTRY };
        draft.blamed(through(DATA, None)).entries_at(0x4_0000, 4).edit(|draft| draft.claims.maps.push(map))
    };
    let inserted = |first: Op, mask| {
        let draft = mips().op(first).op(Op::Other(Other::Insert { dst: DATA, src: POINTER, mask }));
        let map = Map { addresses: Numbers { base: 0x4_0000, free: 0x18 }, label: ENTRY };
        draft.blame().jump(through(DATA, None)).entries_at(0x4_0000, 8).edit(|draft| draft.claims.maps.push(map))
    };
    let start = |value| Op::Const { dst: DATA, value };
    let unequal = branch(Compare::Ne, POINTER, BACK, CODE);
    vec![
        refused("a jump to no landing", riscv().blamed(goto(CODE + 4)), Landing),
        refused("a jump to any address", riscv().blamed(through(POINTER, None)), Landing),
        refused("a jump to a type that fails", riscv().blamed(goto(CODE + 4)).landing(&seven, false), Landing),
        accepted("a type that the delay slot makes true", mips().op(goto(CODE + 8)).op(sets).landing(&seven, false)),
        refused(
            "a type that the link makes false",
            mips().op(sets).number(BACK, CODE + 20).blame().jump(through(BACK, Some(DATA))).landing(&seven, false),
            Landing,
        ),
        accepted("a slot that always runs", mips().op(unequal).op(sets).landing(&seven, false)),
        refused("a slot that is skipped", mips().likely(unequal).op(sets).landing(&seven, false).blame(), Landing),
        accepted("a jump into a map", mapped(0xc)),
        refused("a jump past a map", mapped(0x1c), Landing),
        accepted("a bound on hardware that clears", mapped(0xc).clearing()),
        accepted("bits inserted into a map's address", inserted(start(0x4_0000), 0x18)),
        refused("too many bits inserted", inserted(start(0x4_0000), 0x38), Landing),
        refused("bits inserted into any number", inserted(Op::Nop, 0x18), Landing),
        refused("a jump between a map's landings", mapped(0xe), Landing),
        refused(
            "a table that does not come back",
            riscv().choose_entry().blamed(through(SCRATCH, Some(DATA))),
            Landing,
        ),
        refused(
            "a way back that the delay slot changes",
            mips().choose_entry().blamed(through(SCRATCH, Some(BACK))).op(calc(Alu::Add, BACK, BACK, 4)),
            Landing,
        ),
        accepted("linking the target, with no delay slot", riscv().number(DATA, CODE).op(through(DATA, Some(DATA)))),
        refused(
            "linking the target, with a delay slot",
            mips().number(DATA, CODE).blame().jump(through(DATA, Some(DATA))),
            Instruction,
        ),
    ]
}

fn traps() -> Vec<Case> {
    let vectored = |base| mips().entries_at(base, 0x200 / 4).write(Role::TrapVector, base);
    let returning = |draft: Draft, to| draft.write(Role::TrapReturn, to).blamed(Op::ExceptionReturn);
    let indexed = |draft: Draft, mask| {
        let access =
            Control { dst: Reg::ZERO, number: 0, index: POINTER, change: Replace, src: DATA.into(), holds_flags: true };
        draft.op(calc(Alu::ShiftRight, POINTER, POINTER, mask)).blamed(Op::Other(Other::Control(access)))
    };
    let assuming = |registers: &[(Reg, Value)]| returning(riscv(), CODE + 16).landing(registers, false);
    vec![
        accepted("a vector at an entry", riscv().write(Role::TrapVector, CODE)),
        refused("a vector at no entry", riscv().write(Role::TrapVector, CODE + 4), Entry),
        refused("a vector at any address", riscv().blame().control(Role::TrapVector, Replace), Entry),
        refused("bits set in the vector", riscv().number(DATA, CODE).blame().control(Role::TrapVector, Set), Entry),
        refused(
            "a vector that selects another mode",
            riscv().entries_at(0x4_0002, 1).write(Role::TrapVector, 0x4_0002),
            Entry,
        ),
        accepted("all vectors at entries", vectored(0x8004_0000)),
        refused(
            "a last vector at no entry",
            mips().entries_at(0x8004_0000, 0x1fc / 4).write(Role::TrapVector, 0x8004_0000),
            Entry,
        ),
        refused("a base that the hardware moves", vectored(0x4_0000), Entry),
        refused("a register that redirects", riscv().write(Role::Redirecting, 0), Entry),
        accepted("an index that stays harmless", indexed(openrisc(), 29)),
        refused("an index that may choose the vector", indexed(openrisc(), 28), Entry),
        refused("an index of any number", indexed(openrisc(), 1), Entry),
        refused(
            "a return after an indexed write",
            indexed(openrisc().write(Role::TrapReturn, CODE), 29).blamed(Op::ExceptionReturn),
            Landing,
        ),
        accepted("a return to a landing", assuming(&[])),
        refused(
            "a return to a landing that assumes a register",
            assuming(&[(DATA, Value::Number(Numbers::exactly(CODE + 16)))]),
            Landing,
        ),
        accepted("a return out of the seal", returning(riscv(), 0x9_0000)),
        refused("a return to no landing", returning(riscv(), CODE + 4), Landing),
        refused("a return into the table", returning(riscv(), TABLE + 8), Landing),
        refused("a return to any address", riscv().blamed(Op::ExceptionReturn), Landing),
        refused("a return with only one of its two registers set", returning(mips(), CODE), Landing),
        refused(
            "a return of another mode",
            riscv().write(Role::TrapReturn, CODE).blame().bytes(&0x1020_0073u32.to_le_bytes()),
            Instruction,
        ),
    ]
}

fn calls() -> Vec<Case> {
    let (number, record, indirect, first) = (Reg(17), Reg(11), Reg(2), Reg(4));
    let call = |draft: Draft| draft.blamed(Op::SystemCall);
    let screen = |draft: Draft, reg, count| {
        handlers(draft.isa).calls[..count].iter().fold(draft, |draft, call| draft.unless(reg, *call))
    };
    let action = |handler, offset| {
        let prepared = riscv().clearing().number(number, 134).number(record, PRIVATE).number(DATA, handler);
        prepared.op(store(WORD, record, offset))
    };
    let status = |draft: Draft| {
        let read = draft.isa.control(
            DATA,
            draft.isa.control_register(Role::Status).unwrap(),
            aliasproof_isa::StatusChange::Keep,
            Reg::ZERO.into(),
        );
        draft.op(read)
    };
    vec![
        accepted("a known harmless call", call(riscv().number(number, 64))),
        refused("any call", call(riscv()), Entry),
        refused("a return from a signal", call(riscv().number(number, 139)), Entry),
        accepted("any call, where there is no kernel", call(status(riscv()))),
        refused("any call, where the status is read later", call(status(riscv().op(Op::Nop))), Entry),
        accepted("a screened call", call(screen(riscv(), number, 2))),
        refused("a call that is half screened", call(screen(riscv(), number, 1)), Entry),
        accepted("a screened indirect call", call(screen(mips(), first, 6).number(indirect, 4000))),
        refused("any indirect call", call(mips().number(indirect, 4000)), Entry),
        accepted("no new action", call(riscv().number(number, 134).number(record, 0))),
        accepted("a signal that is ignored", call(action(1, 0))),
        accepted("a handler at an entry", call(action(CODE, 0))),
        refused("a handler at no entry", call(action(CODE + 4, 0)), Entry),
        refused("an entry in another field", call(action(CODE, 4)), Entry),
        refused("a handler that was stored earlier", call(action(CODE, 0).op(Op::Nop)), Entry),
        refused("any record", call(riscv().number(number, 134)), Entry),
        refused(
            "a register after a call",
            riscv().canonical().number(number, 64).op(Op::SystemCall).blamed(load(WORD, SCRATCH, 0)),
            Access,
        ),
    ]
}
