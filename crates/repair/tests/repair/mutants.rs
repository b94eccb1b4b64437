//! The rules prove the rebuilding code, and take nothing on trust from the repair.

use crate::support::*;
use aliasproof_infer::analyse;
use aliasproof_isa::{Alu, Op, Operand, Reg};
use aliasproof_load::{Declarations, Image};
use aliasproof_machine::{End, Memory};

/// Operations to put in the place of `op`, which may bring the input's own calculation into the result, or its low
/// bits into the path, or give two addresses one entry.
fn changes(op: Op, input: Reg) -> Vec<Op> {
    // Without one of its jumps the routine runs on into other code, which may well be safe.
    let mut changes = Vec::from_iter((!matches!(op, Op::Jump { .. })).then_some(Op::Nop));
    if let Op::Const { dst, .. } | Op::Calc { dst, .. } = op {
        let from_input = |alu, right| Op::Calc { dst, alu, left: input, right };
        changes.extend([Op::Copy { dst, src: input }, from_input(Alu::Xor, Operand::Reg(dst))]);
    }
    if let Op::Calc { dst, alu, left, right: Operand::Imm(number) } = op {
        let with = |alu, number| Op::Calc { dst, alu, left, right: Operand::Imm(number) };
        changes.extend([with(alu, number ^ 1), with(alu, number ^ 4), with(Alu::Xor, number), with(Alu::Add, number)]);
    }
    changes.retain(|change| *change != op);
    changes
}

fn patch(image: &mut Image, address: u32, bytes: &[u8]) {
    let segment = image.segments.iter_mut().rfind(|segment| segment.start <= address).unwrap();
    segment.bytes[(address - segment.start) as usize..][..bytes.len()].copy_from_slice(bytes);
}

#[test]
fn a_change_to_one_instruction_is_refused_or_harmless() {
    for target in [MIPS, RV32IM, OR1K] {
        let fixed = fix(&compile(target, "aliases.c", "-O2"));
        assert_succeeded(&fixed, target.compiler);
        let (mut image, declarations) = (fixed.image, Declarations::default());
        let rebuilder = analyse(&image, &declarations, &|_| {}).unwrap().program().rebuilder.clone().unwrap();
        let (good, output) = run(&image, Memory::Exact);
        // All of the routine, and the table entries that ran most.
        let mut ran: Vec<(u32, u64)> = good
            .counts
            .iter()
            .copied()
            .filter(|(at, _)| rebuilder.reached.iter().any(|range| range.contains(at)))
            .collect();
        ran.sort_by_key(|(address, count)| (*address < rebuilder.entry, std::cmp::Reverse(*count)));
        let (mut tried, mut harmful) = (0, 0);
        for (address, _) in ran.into_iter().take(20) {
            let (instruction, original) =
                (image.instruction(address).unwrap(), image.bytes_from(address)[..4].to_vec());
            for change in changes(instruction.op, rebuilder.input) {
                let Some(bytes) = image.isa.encode(change, address) else { continue };
                patch(&mut image, address, &bytes);
                let (run, printed) = run_for(&image, Memory::Exact, 2 * good.steps);
                if (&run.end, &printed) != (&good.end, &output) {
                    let findings = analyse(&image, &declarations, &|_| {}).unwrap().outcome().findings.len();
                    assert_ne!(findings, 0, "{change:?} at {address:#x} is certified, and ends with {:?}", run.end);
                    harmful += 1;
                }
                tried += 1;
            }
            patch(&mut image, address, &original);
        }
        assert!(harmful >= 30 && harmful < tried, "{harmful} of {tried}");
    }
}

/// The numbers stay right here, so only the calculation tells the result from a safe program.
#[test]
fn an_address_that_is_masked_instead_of_rebuilt_is_stale_and_refused() {
    let fixed = fix(&compile(RV32IM, "aliases.c", "-O2"));
    let (mut image, declarations) = (fixed.image, Declarations::default());
    let rebuilder = analyse(&image, &declarations, &|_| {}).unwrap().program().rebuilder.clone().unwrap();
    let masked = Op::Calc { dst: rebuilder.output, alu: Alu::And, left: rebuilder.input, right: Operand::Imm(!3) };
    let is_call =
        |op| matches!(op, Op::Jump { target: aliasproof_isa::Target::Direct(target), .. } if target == rebuilder.entry);
    let counts = run(&image, Memory::Exact).0.counts;
    let calls: Vec<u32> =
        counts.iter().map(|(at, _)| *at).filter(|at| is_call(image.instruction(*at).unwrap().op)).collect();
    let mut stale = 0;
    for call in calls {
        let (original, bytes) = (image.bytes_from(call)[..4].to_vec(), image.isa.encode(masked, call).unwrap());
        patch(&mut image, call, &bytes);
        if run(&image, Memory::Exact).0.end == End::StaleLoad {
            assert_ne!(
                analyse(&image, &declarations, &|_| {}).unwrap().outcome().findings,
                [],
                "the call at {call:#x}"
            );
            stale += 1;
        }
        patch(&mut image, call, &original);
    }
    assert!(stale >= 3, "{stale}");
}
