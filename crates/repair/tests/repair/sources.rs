//! Edits to assembly source.

use crate::support::*;
use aliasproof_isa::Isa;
use aliasproof_load::{Declarations, LoadOptions};
use aliasproof_machine::{End, Memory};
use aliasproof_repair::{FixedSource, Input, fix_source};
use aliasproof_report::Code;

fn fixed(name: &str, bytes: &[u8]) -> FixedSource {
    with_input(name, bytes, |_| Declarations::default(), fix_source).unwrap()
}

fn assert_becomes(name: &str, before: &str, after: &str) {
    let fixed = fixed(name, before.as_bytes());
    assert_eq!(String::from_utf8(fixed.bytes).unwrap(), after);
    assert_eq!(fixed.outcome.findings, []);
    // The edits say the same as the text.
    let mut lines: Vec<String> = before.lines().map(str::to_owned).collect();
    for edit in fixed.edits.iter().rev() {
        let first = edit.line as usize - 1;
        assert_eq!(
            lines.splice(first..first + edit.removed.len(), edit.inserted.clone()).collect::<Vec<_>>(),
            edit.removed
        );
        assert!(!edit.findings.is_empty());
    }
    assert_eq!(lines, after.lines().collect::<Vec<_>>());
}

#[test]
fn a_leaf_keeps_the_stack_pointer_in_a_register() {
    let before = "\
        .globl  leaf
leaf:   addiu   $sp, $sp, -16   # make room
        lw      $v0, 32($sp)    # the fifth argument
        sw      $v0, 0($sp)
        addiu   $sp, $sp, 16    # and give it back
        jr      $ra
";
    let after = "\
        .globl  leaf
leaf:   move    $t0, $sp
        addiu   $sp, $sp, -16   # make room
        lw      $v0, 16($t0)    # the fifth argument
        sw      $v0, 0($sp)
        move    $sp, $t0        # and give it back
        jr      $ra
";
    assert_becomes("leaf.s", before, after);
}

#[test]
fn a_caller_keeps_it_in_a_new_slot_and_its_unwinding_stays_true() {
    let text = |push: &str, size: u32, save: u32, pop: &str| {
        format!(
            "\t.globl\tf\n\t.set\tnoreorder\nf:\n\t.cfi_startproc\n{push}\t.cfi_def_cfa_offset {size}\n\tsw\t$ra,20($sp)\n\
             \t.cfi_offset 31, -{save}\n\tjal\tg\n\tnop\n\tlw\t$ra,20($sp)\n\tjr\t$ra\n\t{pop}\n\t.cfi_endproc\n"
        )
    };
    let before = text("\taddiu\t$sp,$sp,-24\n", 24, 4, "addiu\t$sp,$sp,24");
    let after = text("\tmove\t$t0,$sp\n\taddiu\t$sp,$sp,-32\n\tsw\t$t0,24($sp)\n", 32, 12, "lw\t$sp,24($sp)");
    assert_becomes("caller.s", &before, &after);
}

#[test]
fn a_frame_made_in_a_delay_slot_leaves_one_instruction_there() {
    let before = ".globl f\n.set noreorder\nf: beqz $a0,1f\n   addiu $sp,$sp,-8\n   sw $a0,0($sp)\n1: jr $ra\n   addiu $sp,$sp,8\n";
    let after = ".globl f\n.set noreorder\nf: move $t0,$sp\n   beqz $a0,1f\n   addiu $sp,$sp,-8\n   sw $a0,0($sp)\n1: jr $ra\n   move $sp,$t0\n";
    assert_becomes("slot.s", before, after);
}

#[test]
fn a_leap_becomes_steps_in_the_papers_notation() {
    let text = |walk: &str| {
        format!(
            "main:\r\n  li a0 <text>\r\n  sb zero 0(a0)\r\n  addiu a0 a0 1\r\n  addiu a0 a0 1\r\n  sb a0 0(a0)\r\n  li a1 <text>\r\n{walk}\
             \x20 lb v0 0(a1)\r\n  addiu v0 v0 2\r\n  jr ra\r\ntext: .space 8"
        )
    };
    let (before, after) = (text("  addiu a1 a1 2 # third\r\n"), text("  addiu a1 a1 1\r\n  addiu a1 a1 1 # third\r\n"));
    assert_becomes("leap.risc", &before, &after);
    assert_eq!(run(&fixed("leap.risc", after.as_bytes()).image, Memory::Exact).0.end, End::Exit(0));
}

#[test]
fn the_cases_that_small_edits_can_mend_certify_and_the_others_are_untouched() {
    for (name, is_mended) in [
        ("frame-add", true),
        ("frame-of-caller", true),
        ("frame-read-unwritten", true),
        ("delay-slot-add", true),
        ("string-leap", true),
        ("array-byte-of-word", false),
        ("frame-copy", false),
    ] {
        let text = std::fs::read(project(&format!("tests/cases/{name}.s"))).unwrap();
        let fixed = fixed("case.s", &text);
        assert_eq!(fixed.bytes != text, is_mended, "{name}");
        assert_eq!(fixed.outcome.findings.is_empty(), name != "array-byte-of-word", "{name}");
    }
}

#[test]
fn a_macro_is_not_edited() {
    let text = ".macro leave\naddiu $sp,$sp,8\njr $ra\n.endm\n.globl f\nf: addiu $sp,$sp,-8\nleave\n";
    let fixed = fixed("macro.s", text.as_bytes());
    assert_eq!((fixed.bytes, fixed.edits), (text.into(), Vec::new()));
    assert_eq!(fixed.outcome.findings[0].code, Code::StackRestoredByArithmetic);
}

#[test]
fn compiled_source_is_mended_on_every_isa_and_still_runs() {
    let headers = format!("-I{}", project("corpus/rt/include").display());
    for (target, isa) in [(MIPS, "mips"), (RV32IMAC, "rv32"), (OR1K, "or1k")] {
        for level in ["-O0", "-O2"] {
            let text = link(&format!("{} {level} {headers} -S", target.compiler), &[source("frames.c")]);
            let options = LoadOptions {
                isa: Isa::NAMED.iter().find(|(name, _)| *name == isa).map(|(_, isa)| *isa),
                ..LoadOptions::default()
            };
            let fixed = with_input(
                "frames.s",
                &text,
                |_| Declarations::default(),
                |input| fix_source(&Input { options: &options, ..*input }),
            )
            .unwrap();
            assert_eq!(fixed.outcome.findings, [], "{isa} {level}");
            let folder = tempfile::tempdir().unwrap();
            std::fs::write(folder.path().join("frames.s"), fixed.bytes).unwrap();
            let program = compile(target, folder.path().join("frames.s").to_str().unwrap(), level);
            assert_eq!(emulate(target.qemu, &program), emulate(target.qemu, &compile(target, "frames.c", level)));
        }
    }
}

/// Each pair differs in the one thing that makes an edit unsafe.
#[test]
fn what_an_edit_could_break_is_left_alone() {
    let caller = |middle: &str| {
        format!(".globl f\nf: addi sp,sp,-16\nsw ra,12(sp)\ncall g\n{middle}lw ra,12(sp)\naddi sp,sp,16\nret\n")
    };
    let exit = |callee: &str| {
        caller(&format!("beqz a0,1f\ncall {callee}\nlw ra,12(sp)\naddi sp,sp,16\nret\n1:\n"))
            + ".weak hook\nhook: j hook\n"
    };
    let leaf = |pop: &str| format!(".macro undo by\naddi sp,sp,\\by\n.endm\n.globl f\nf: addi sp,sp,-16\n{pop}\nret\n");
    let slot = |early: &str, late: &str| {
        format!(
            ".set noreorder\n.globl f\nf: addiu $sp,$sp,-24\nsw $ra,20($sp)\njal g\nnop\nbnez $v0,2f\nnop\n{early}b 1f\n\
             {late}lw $v0,40($sp)\n1: lw $ra,20($sp)\njr $ra\naddiu $sp,$sp,24\n"
        )
    };
    let skip = |target: &str| {
        format!(
            ".set noreorder\n.globl f\nf: bnez $a0,{target}\nnop\naddiu $sp,$sp,-16\naddiu $sp,$sp,16\n1: jr $ra\nnop\n"
        )
    };
    let sum = |add: &str| format!(".globl f\nf: l.addi r1,r1,-8\nl.addi r1,r1,8\n{add} r11,r0,r0\nl.jr r9\nl.nop\n");
    for (isa, edited, left) in [
        ("rv32", exit("g"), exit("hook")),
        ("rv32", caller(""), caller(".if 0\nret\n.endif\n")),
        ("rv32", leaf("addi sp,sp,16"), leaf("undo 16")),
        ("mips", slot("2: ", ""), slot("", "2: ")),
        ("mips", skip("1f"), skip(".+16")),
        ("or1k", sum("l.add"), sum("l.addc")),
    ] {
        let options =
            LoadOptions { isa: Isa::NAMED.iter().find(|it| it.0 == isa).map(|it| it.1), ..LoadOptions::default() };
        let edits = |text: &str| {
            let fix = |input: &Input| fix_source(&Input { options: &options, ..*input });
            with_input("f.s", text.as_bytes(), |_| Declarations::default(), fix).unwrap().edits
        };
        assert_ne!(edits(&edited), [], "{edited}");
        assert_eq!(edits(&left), [], "{left}");
    }
}
