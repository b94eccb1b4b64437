//! On seeded words, the decoder and objdump agree on what is an instruction.

use super::objdump::{Comparison, Line, disassemble};
use super::samples;
use super::tools::{MIPS_FP64, OPENRISC, RISCV, Tools};

/// Holds what decodes against objdump, and returns the rest of what objdump takes for instructions.
fn left_out(tools: &Tools, words: impl IntoIterator<Item = u32>) -> Vec<Line> {
    let instructions = words.into_iter().map(|word| samples::bytes(tools.isa, word));
    let bytes: Vec<_> = instructions.filter(|bytes| !samples::is_too_new(tools.isa, bytes)).flatten().collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &bytes).unwrap();
    // The first jumps reach into one 256 MiB region and the rest into the next.
    let image = ["-D", "-bbinary", "--adjust-vma=0x1ffff000", file.path().to_str().unwrap()];
    let lines = if tools.isa == RISCV.isa {
        let folder = tempfile::tempdir().unwrap();
        let object = tools.object_of(&bytes, &folder, &["-march=rv32gc_zba_zbb_zbs"]);
        disassemble(tools, &["-d", image[2], &object])
    } else {
        disassemble(tools, &[&image, tools.machine].concat())
    };
    assert_eq!(lines.iter().map(|line| line.bytes.len()).sum::<usize>(), bytes.len());
    let mut comparison = Comparison::new(tools);
    let left_out = lines.into_iter().filter(|line| !comparison.add(line) && line.is_instruction()).collect();
    comparison.finish();
    left_out
}

#[track_caller]
fn assert_explained(mut lines: Vec<Line>, explained: impl Fn(&Line) -> bool) {
    lines.retain(|line| !explained(line));
    lines.dedup_by(|a, b| a.mnemonic() == b.mnemonic());
    let examples: Vec<_> = lines.iter().take(40).map(|line| format!("{:02x?} {}", line.bytes, line.text)).collect();
    assert!(examples.is_empty(), "not decoded:\n{}", examples.join("\n"));
}

#[test]
fn mips() {
    let lines = left_out(&MIPS_FP64, samples::everywhere(MIPS_FP64.isa, 100_000));
    // objdump also knows the application-specific extensions and later releases; the assembler tells them apart.
    let beyond = MIPS_FP64.refused_mnemonics(lines.iter().map(Line::mnemonic).collect());
    assert_explained(lines, |line| {
        let (name, operands) = (line.mnemonic(), line.operands());
        let extension = beyond.contains(name) || line.text.contains("$ac") || line.text.contains("$w");
        let defined_by_each_chip = name.starts_with("udi")
            || name.starts_with("bc2")
            || ["c0", "c1", "lwc2", "ldc2", "swc2", "sdc2"].contains(&name);
        let named_only = MIPS_FP64.isa.text(&line.bytes, line.address) == line.text.replace("s8", "fp");
        let inexpressible =
            name == "jalx" || line.text == "sdbbp 0x1" || named_only && (name.ends_with("uxc1") || name.contains(".p"));
        let unpredictable = match name {
            "ctc1" => !["$25", "$26", "$28", "$31"].contains(&operands[1]),
            "clz" | "clo" => line.bytes[1] & 31 != line.bytes[2] >> 3,
            "ext" | "ins" => number(operands[3]) == 0 || number(operands[2]) + number(operands[3]) > 32,
            _ => false,
        };
        extension || defined_by_each_chip || inexpressible || unpredictable
    });
}

#[test]
fn riscv() {
    // With the five lowest bits set, an instruction is longer than a word.
    let words = samples::everywhere(RISCV.isa, 100_000).into_iter().filter(|word| word & 0x1f != 0x1f);
    assert_explained(left_out(&RISCV, words), left_out_on_rv32);
}

#[test]
fn every_compressed_halfword() {
    assert_explained(left_out(&RISCV, (0..0x1_0000).filter(|half| half & 3 != 3)), left_out_on_rv32);
}

fn left_out_on_rv32(line: &Line) -> bool {
    let shift = ["sll", "srl", "sra", "c.slli", "ror", "bclr", "bext", "binv", "bset"]
        .iter()
        .any(|name| line.mnemonic().starts_with(name));
    let withdrawn = ["uret", "hret", "sfence.vm"].contains(&line.mnemonic());
    let zero_immediate = line.bytes == [0, 0] || line.bytes == [0x01, 0x61];
    let semihosting = line.bytes == [0x13, 0x10, 0xf0, 0x01];
    semihosting
        || line.text.ends_with(",unknown")
        || shift && number(line.operands().last().unwrap()) >= 32
        || withdrawn
        || zero_immediate
}

#[test]
fn openrisc() {
    assert_explained(left_out(&OPENRISC, samples::everywhere(OPENRISC.isa, 100_000)), |line| {
        let (name, operands) = (line.mnemonic(), line.operands());
        let forbidden = match name {
            "l.slli" | "l.srli" | "l.srai" | "l.rori" => number(operands[2]) >= 32,
            "l.jalr" => operands == ["r9"],
            "l.mtspr" => return (0x400..0x420).contains(&number(operands[2])),
            _ => false,
        };
        let reads_first = name.contains(".sf")
            || ["l.jr", "l.jalr", "l.muld", "l.muldu", "l.mac", "l.macu", "l.maci", "l.msb", "l.msbu"].contains(&name);
        let writes_r0 = !reads_first && operands[0] == "r0";
        forbidden || writes_r0 || name.ends_with(".d") || name.contains("cust") || name == "lf.rem.s"
    });
}

fn number(hex: &str) -> u64 {
    u64::from_str_radix(hex.trim_start_matches("0x"), 16).unwrap_or_else(|_| panic!("{hex} is no number"))
}
