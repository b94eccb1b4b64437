//! `check`, as text and JSON.

use crate::support::{Desk, LENGTH, each, find, items, unsafe_functions};

#[test]
fn a_certified_program_gets_its_reach_stack_bound_and_assumptions() {
    let desk = Desk::new();
    let text = desk.run("check countdown.risc").exits(0);
    let text = text.says(&[
        "certified: countdown.risc",
        "3 certified",
        "34 instructions, 100%",
        "at most 20 bytes",
        "assumes",
    ]);
    let report = desk.run("check countdown.risc --format json").exits(0).json();
    assert!(report["schema"] == 1 && report["verdict"] == "certified" && report["stack_bound"] == 20);
    assert_eq!(each(&report["functions"], "name"), ["main", "print", "put"]);
    text.says(&each(&report["assumptions"], "message")).says(&["at countdown.risc:", "put+"]);
}

#[test]
fn a_finding_shows_its_place_its_calculations_and_its_repair() {
    let desk = Desk::new();
    let report = desk.run("check frames.risc --format json").exits(1).json();
    let [finding] = items(&report["findings"]) else { panic!("{report}") };
    assert!(finding["function"] == "put" && finding["source"]["line"] == 25, "{finding}");
    let text = desk.run("check frames.risc").exits(1);
    let text =
        text.says(&["error[stack-restored-by-arithmetic]", "--> frames.risc:25, put+0x14", "addiu sp sp 8", "^^^"]);
    let mut text = text.says(&[
        "= help: copy the stack pointer",
        "25 -     addiu sp sp 8",
        "+     move sp ",
        "refused: frames.risc",
    ]);
    let calculations: Vec<_> =
        items(&finding["related"]).iter().filter_map(|place| place["calculation"].as_str()).collect();
    assert_eq!(calculations.len(), 2);
    for calculation in calculations {
        text = text.says(&[calculation]);
    }
    assert_eq!(each(&report["functions"], "verdict"), ["blocked", "refused"]);
    assert_eq!(report["functions"][0]["blocked_by"], "put");
}

#[test]
fn compiled_code_is_refused_at_the_add_that_undoes_a_frame() {
    let desk = Desk::new();
    desk.build_greet();
    let report = desk.run("check greet.elf --format json").exits(1).json();
    let finding = find(&report["findings"], "function", "put");
    assert_eq!(finding["code"], "stack-restored-by-arithmetic");
    let instruction = finding["instruction"].as_str().unwrap();
    assert!(instruction.strip_prefix("addiu sp,sp,").is_some_and(|size| size.parse::<u32>().is_ok()), "{instruction}");
    desk.run("check greet.elf").exits(1).says(&["--> greet.c:", "put+", instruction]);
}

#[test]
fn code_that_is_not_reached_shows_in_the_share() {
    let desk = Desk::with("half.risc", "main:\njr ra\nunused:\njr ra\n");
    desk.run("check half.risc").exits(0).says(&["1 instruction, 50% of 8 bytes"]);
}

#[test]
fn a_library_gets_a_summary_then_the_first_findings_then_signatures() {
    let desk = Desk::with("bad.s", unsafe_functions(0..50));
    desk.write("good.s", LENGTH);
    desk.tool("for name in good bad; do mips-linux-gnu-as $name.s -o $name.o; done; ar rc lib.a good.o bad.o");
    let errors = |arguments: &str| desk.run(arguments).exits(1).out.matches("error[").count();
    assert_eq!(
        ["check lib.a", "check lib.a --all", "check lib.a --function f41 --function f7"].map(errors),
        [3, 50, 2]
    );
    let summary =
        ["findings  functions  cause", "50         50  stack-restored-by-arithmetic", "error[", "bad.o", "47 more"];
    desk.run("check lib.a")
        .says(&summary)
        .says(&["certified  length  a0: string, step 1, read", "1 certified, 50 refused"]);

    let one = desk.run("check good.o bad.o --function length --format json").exits(1).json();
    assert_eq!((each(&one["functions"], "verdict"), items(&one["findings"]).len()), (vec!["certified"], 0));
    desk.run("check lib.a --function lenght").exits(2).complains(&["did you mean `length`?"]);
}

#[test]
fn a_declaration_that_is_used_is_an_assumption_and_a_misspelt_one_an_error() {
    let desk = Desk::with("port.risc", "main:\nli t0 0x90000000\nsw a0 0(t0)\nlb v0 1(t0)\njr ra\n");
    let board = "version = 1\n[[device]]\nname = \"uart\"\nstart = 0x90000000\nsize = 16\n";
    desk.write("board.toml", board);
    desk.run("check port.risc").exits(1);
    desk.run("check port.risc --config board.toml --certificate proof").exits(0).says(&[
        "assumes",
        "uart",
        "at port.risc:3",
    ]);
    desk.run("verify port.risc proof --config board.toml").exits(0).says(&["uart"]);
    desk.write("board.toml", board.replace("16", "32"));
    desk.run("verify port.risc proof --config board.toml").exits(1).says(&["other declarations"]);
    desk.write("board.toml", board.replace("size", "sise"));
    desk.run("check port.risc --config board.toml").exits(2).complains(&["board.toml", "sise"]);
}

#[test]
fn output_is_the_same_at_any_thread_count() {
    let desk = Desk::new();
    let [libc, resolver] = ["libc.so.6", "libresolv.so.2"].map(|name| desk.glibc(name));
    for command in
        [format!("check {libc} --format json"), format!("check {resolver} --all"), format!("annotate {resolver}")]
    {
        let [one, many] = [1, 5].map(|jobs| desk.run(&format!("{command} --jobs {jobs}")).exits(1).out);
        assert!(one == many && one.len() > 10_000, "{command}");
    }
}

#[test]
fn a_recursion_that_reaches_ever_further_up_the_stack_is_refused_quickly() {
    let code = "main:\nmove t0 sp\naddiu sp sp -4\nlw t1 32000(t0)\njal main\n";
    Desk::with("far.risc", code).run("check far.risc").exits(1).says(&["error[too-complex]", "recursion"]);
}

#[test]
fn a_recursion_at_two_heights_of_the_stack_is_refused_quickly() {
    // It reads an argument, pushes on one path, and calls itself: each level gives the read another calculation.
    let code = "main:\nlw t1 20(sp)\nbeqz t2 again\naddiu sp sp -16\nsw ra 12(sp)\nagain:\njal main\n";
    Desk::with("heights.risc", code).run("check heights.risc").exits(1).says(&["error[too-complex]"]);
}
