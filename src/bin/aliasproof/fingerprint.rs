//! Names for findings that stay the same when code moves.
//!
//! A fingerprint is a hash of the finding's code, its function's name and the *shape* of its instruction (the mnemonic
//! and the registers, without numbers or labels), followed by its rank among the findings with that hash. A function
//! without a symbol is named by the shapes of its first instructions. No address, line or message takes part.
//!
//! Users keep fingerprints in baselines, so a change here needs a new [`VERSION`].

use aliasproof_isa::{Condition, Op};
use aliasproof_load::Image;
use aliasproof_report::Finding;
use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

pub const VERSION: u32 = 1;

/// The most instructions that name a function without a symbol.
const OPENING: usize = 24;

/// The fingerprint of each finding, in order.
pub fn fingerprints(image: &Image, findings: &[Finding]) -> Vec<String> {
    let mut names = FxHashMap::default();
    let mut ranks = FxHashMap::default();
    let fingerprint = |finding: &Finding| {
        let function = names.entry(finding.function).or_insert_with(|| lasting_name(image, finding.function));
        let digest = Sha256::digest([finding.code.name(), function, &shape(image, finding.address)].join("\0"));
        let hash = digest[..8].iter().fold(0, |hash, byte| hash << 8 | u64::from(*byte));
        let rank = ranks.entry(hash).and_modify(|rank| *rank += 1).or_insert(1);
        format!("{hash:016x}:{rank}")
    };
    findings.iter().map(fingerprint).collect()
}

fn lasting_name(image: &Image, entry: u32) -> String {
    if let Some(name) = image.name(entry) {
        return name.to_owned();
    }
    // What follows an unconditional jump may belong to another function.
    let next = |address: &u32| {
        let instruction = image.instruction(*address)?;
        let leaves = matches!(instruction.op, Op::Jump { condition: Condition::Always, link: None, .. });
        address.checked_add(instruction.size.into()).filter(|_| !leaves)
    };
    let opening = std::iter::successors(Some(entry), next).take(OPENING);
    opening.map(|address| shape(image, address)).collect::<Vec<_>>().join(";")
}

fn shape(image: &Image, address: u32) -> String {
    let text = image.text(address);
    let (mnemonic, operands) = text.split_once(char::is_whitespace).unwrap_or((&text, ""));
    let words = operands.split(|c: char| !c.is_ascii_alphanumeric());
    let registers = words.filter(|word| word.starts_with(char::is_alphabetic) && image.isa.reg_named(word).is_some());
    std::iter::once(mnemonic).chain(registers).collect::<Vec<_>>().join(" ")
}
