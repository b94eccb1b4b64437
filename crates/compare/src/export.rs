//! A loaded program as the record of `proof/model/Program.v`.

use aliasproof_isa::{Control, Isa, Op, Other, Reg, StatusChange, handlers, vectors};
use aliasproof_load::{Declarations, Image};
use aliasproof_seal::Numbers;
use anyhow::{Result, bail};
use std::fmt::Debug;

/// How many instructions the oracle asks for at once.
const BLOCK: u32 = 64;

/// All but the facts that the oracle asks for one by one.
pub fn program(image: &Image, declarations: &Declarations) -> impl Debug {
    let regions = declarations.regions.iter().map(|region| (region.range.start, region.range.end, region.device));
    let (entry, clears) = (image.entry.unwrap_or_default(), declarations.clears.map(|clears| clears.alu()));
    (isa(image.isa), entry, declarations.entries.clone(), regions.collect::<Vec<_>>(), clears)
}

fn isa(isa: Isa) -> impl Debug {
    let (vectors, abi) = (vectors(isa), &isa.abi().system_call);
    let returns = isa.usual_return_registers();
    let (base, last) = vectors.bases.clone().into_inner();
    let bases = Numbers { base, free: (last - base) & vectors.alignment.wrapping_neg() };
    let fixed: Vec<u32> = vectors.fixed_addresses().collect();
    let registers = (abi.number, abi.arguments[0], abi.arguments[1]);
    (isa.big_endian(), isa.jump_mask() & 1 == 0, returns, bases, vectors.offsets, fixed, registers, handlers(isa))
}

pub fn fact(image: &Image, question: &str, number: u32) -> Result<String> {
    Ok(match question {
        "code" => {
            format!("[{}]", Vec::from_iter((0..BLOCK).map(|index| instruction(image, number + 4 * index))).join(", "))
        }
        "executable" => is_executable(image, number).to_string(),
        "role" => {
            let (none, change) = (Reg::ZERO, StatusChange::Keep);
            let access = Control { dst: none, number, index: none, change, src: none.into(), holds_flags: false };
            format!("{:?}", image.isa.role(access))
        }
        _ => bail!("the oracle asks for `{question}`"),
    })
}

fn is_executable(image: &Image, address: u32) -> bool {
    image.segment(address).is_some_and(|segment| segment.executable)
}

/// The model's operations differ in four ways: semihosting is one of them, a return from a trap names its control
/// registers, an insertion is a calculation like any other, and of the rest only the registers that they write are kept.
fn instruction(image: &Image, address: u32) -> String {
    let bytes = image.bytes_from(address);
    let Some(instruction) = image.instruction(address) else {
        let is_call = image.isa.semihosting(bytes).is_some() && is_executable(image, address);
        return if is_call { "Some((Semihosting, 4, None))" } else { "None" }.to_owned();
    };
    let written = || instruction.op.writes();
    let op = match instruction.op {
        Op::ExceptionReturn => format!("ExceptionReturn({:?})", image.isa.return_registers(bytes)),
        Op::Other(Other::Control(access)) => {
            format!("Control({access:?}, {:?})", Vec::from(written().without(access.dst)))
        }
        Op::Other(Other::Insert { dst, src, mask }) => format!("Calc({dst:?}, Insert({mask}), {dst:?}, Reg({src:?}))"),
        Op::Other(_) => format!("Other({:?})", Vec::from(written())),
        op => format!("{op:?}"),
    };
    format!("Some(({op}, {}, {:?}))", instruction.size, instruction.delay)
}
