//! Reads objdump's listings, and holds each line against the decoder and the encoder.

use super::tools::Tools;
use crate::{Isa, Op, Operand};
use std::collections::BTreeSet;

/// One instruction as objdump sees it.
pub struct Line {
    pub address: u32,
    pub bytes: Vec<u8>,
    /// Without symbols and comments, and with one space after the mnemonic.
    pub text: String,
}

impl Line {
    pub fn mnemonic(&self) -> &str {
        self.text.split(' ').next().unwrap()
    }

    pub fn operands(&self) -> Vec<&str> {
        self.text[self.mnemonic().len()..].trim_start().split(',').collect()
    }

    pub fn is_instruction(&self) -> bool {
        !self.text.starts_with(['.', '*'])
    }
}

pub fn disassemble(tools: &Tools, arguments: &[&str]) -> Vec<Line> {
    let listing = tools.run("objdump", [&["-z"], tools.numeric, arguments].concat());
    listing.lines().filter_map(|line| parse(tools.isa, line)).collect()
}

fn parse(isa: Isa, line: &str) -> Option<Line> {
    let (address, rest) = line.split_once(":\t")?;
    let (digits, text) = rest.split_once('\t')?;
    let digits = digits.replace(' ', "");
    let mut bytes: Vec<_> =
        (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect();
    if !isa.big_endian() {
        bytes.reverse();
    }
    let text = text.split(['<', '#']).next()?.split_whitespace().collect::<Vec<_>>().join(" ");
    Some(Line { address: u64::from_str_radix(address.trim(), 16).ok()? as u32, bytes, text })
}

/// Lines that decode, held against the decoder, the printer and the encoder.
pub struct Comparison<'a> {
    tools: &'a Tools,
    /// Our text and objdump's, where they differ.
    synonyms: BTreeSet<(String, String)>,
    pub decoded: usize,
    /// How many have no operand in their spelling, so that the encoder had to find each in the operation.
    pub determined: usize,
}

impl Comparison<'_> {
    pub fn new(tools: &Tools) -> Comparison<'_> {
        Comparison { tools, synonyms: BTreeSet::new(), decoded: 0, determined: 0 }
    }

    /// Whether the line decodes. If so, it has objdump's size, and encodes to the same bits.
    pub fn add(&mut self, line: &Line) -> bool {
        let (isa, Line { address, bytes, text }) = (self.tools.isa, line);
        let Some(instruction) = isa.decode(bytes, *address) else { return false };
        assert_eq!(usize::from(instruction.size), bytes.len(), "{text}");
        let spelling = isa.spelling(bytes, *address).unwrap();
        assert_eq!(isa.encode_as(instruction.op, *address, spelling).as_deref(), Some(&bytes[..]), "{text}");
        self.decoded += 1;
        self.determined += usize::from(spelling.kept_operands() == 0);

        let ours = isa.text(bytes, *address);
        let theirs = if matches!(isa, Isa::Mips(_)) { text.replace("s8", "fp") } else { text.clone() };
        if ours.replace("0x", "") != theirs.replace("0x", "") && !known_difference(instruction.op, &ours, line) {
            assert!(line.is_instruction(), "{bytes:02x?} is `{ours}`, and no instruction to objdump");
            self.synonyms.insert((ours, theirs));
        }
        true
    }

    /// Where the texts differ, they must be two names for one instruction: the assembler gives both the same bits.
    pub fn finish(self) {
        let (ours, theirs): (Vec<_>, Vec<_>) = self.synonyms.into_iter().unzip();
        let (our_code, their_code) = (self.tools.assemble(&ours), self.tools.assemble(&theirs));
        for (index, (ours, theirs)) in ours.iter().zip(&theirs).enumerate() {
            assert_eq!(our_code[4 * index..][..4], their_code[4 * index..][..4], "`{ours}` is not `{theirs}`");
        }
    }
}

fn known_difference(op: Op, ours: &str, line: &Line) -> bool {
    // objdump keeps the compressed name of a hint: a result sent to the zero register, or a shift by 0.
    let hint = line.text.starts_with("c.")
        && line.bytes.len() == 2
        && matches!(op, Op::Nop | Op::Calc { right: Operand::Imm(0), .. });
    // The manual allows any rounding mode in an exact conversion, and objdump only 0.
    let exact_conversion = ours.starts_with("fcvt.d.") && !line.is_instruction();
    // The virtualisation extension has taken this encoding from MIPS I.
    hint || exact_conversion || (ours, &*line.text) == ("rfe", "tlbgp")
}
