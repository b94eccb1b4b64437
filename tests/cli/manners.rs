//! Help, colour, pipes, and other people's text.

use crate::support::{Desk, each, unsafe_functions};

const COMMANDS: [&str; 8] = ["check", "annotate", "verify", "run", "fix", "explain", "completions", "man"];
const ESCAPE: &str = "\x1b";

/// Runs a shell command on a pseudo-terminal.
fn on_terminal(desk: &Desk, command: &str) -> crate::support::Ran {
    desk.shell(&format!("TERM=xterm script --quiet --return --command '{command}' /dev/null </dev/null"))
}

#[test]
fn every_command_has_examples_in_its_help_and_a_manual_page() {
    let desk = Desk::new();
    desk.run("--help").exits(0).says(&COMMANDS).says(&["Examples:"]);
    desk.run("--version").exits(0).says(&[env!("CARGO_PKG_VERSION")]);
    desk.run("man").exits(0).says(&[".TH aliasproof 1", "EXAMPLES"]);
    desk.run("man --into pages/man1").exits(0);
    for command in COMMANDS {
        desk.run(&format!("{command} --help")).exits(0).says(&["Examples:", &format!("aliasproof {command}")]);
        assert!(desk.read(&format!("pages/man1/aliasproof-{command}.1")).contains(".SH EXAMPLES"));
    }
}

#[test]
fn bash_completes_commands_and_values() {
    let desk = Desk::new();
    let complete = |words: &str, last: &str, before: &str| {
        let state = format!("COMP_WORDS=(aliasproof {words}); COMP_CWORD={}", words.split(' ').count());
        let call = format!("_aliasproof aliasproof {last} {before}; echo ${{COMPREPLY[@]}}");
        desk.tool(&format!("source <(aliasproof completions bash); {state}; {call}"))
    };
    assert_eq!(complete("ann", "ann", "aliasproof"), "annotate\n");
    assert_eq!(complete("check --format sa", "sa", "--format"), "sarif\n");
}

#[test]
fn bad_usage_is_2_except_in_run() {
    let desk = Desk::new();
    desk.run("").exits(2);
    desk.run("check countdown.risc --format yaml").exits(2).complains(&["text, json, sarif"]);
    desk.run("check image.bin --isa mips --base 00400000").exits(2).complains(&["hexadecimal after 0x"]);
    desk.run("run countdown.risc --memory odd").exits(126);
}

#[test]
fn colour_wants_a_terminal_and_no_no_color() {
    let desk = Desk::new();
    desk.run("check frames.risc").never_says(ESCAPE);
    desk.run("check frames.risc --color always").says(&[ESCAPE]);
    on_terminal(&desk, "aliasproof check frames.risc").exits(1).says(&[ESCAPE]);
    on_terminal(&desk, "NO_COLOR=1 aliasproof check frames.risc").exits(1).never_says(ESCAPE);
    on_terminal(&desk, "aliasproof check frames.risc --color never").exits(1).never_says(ESCAPE);
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    let desk = Desk::with("lib.s", unsafe_functions(0..1000));
    for command in ["check lib.s --all", "check lib.s --format sarif", "annotate lib.s", "annotate lib.s --format json"]
    {
        assert_eq!(desk.shell(&format!("aliasproof {command} | head -c 1")).exits(1).err, "");
    }
    desk.write("yes.risc", "main:\nli t0 0xb0000000\nsb t0 0(t0)\nj main\n");
    assert_eq!(desk.shell("aliasproof run yes.risc | head -c 1").exits(126).err, "");
    desk.shell("aliasproof check countdown.risc >/dev/full").exits(2).complains(&["cannot write to standard output"]);
}

#[test]
fn control_characters_in_names_paths_and_source_are_spelt_out() {
    let source = unsafe_functions([0]).replace("f0", "\"f\x1b[2J\"").replace("$sp, 16", "$sp, 16 # \x1b]0;title\x07");
    let desk = Desk::with("\x1b[1m.s", source);
    desk.run("check \x1b[1m.s").exits(1).says(&[r"\u{1b}[1m.s", r"f\u{1b}[2J", r"\u{1b}]0;title\u{7}"]);
    for command in ["check", "annotate", "annotate --trace sp", "check --format sarif", "annotate --format html"] {
        desk.run(&format!("{command} \x1b[1m.s")).exits(1).never_says(ESCAPE);
    }
    desk.run("fix \x1b[1m.s -o \x1b[2m.s").exits(0).never_says(ESCAPE);
    desk.run("check \x1b[3m.s").exits(2).never_says(ESCAPE);
    let report = desk.run("check \x1b[1m.s --format json").never_says(ESCAPE).json();
    assert_eq!(each(&report["functions"], "name"), ["f\x1b[2J"]);
}

#[test]
fn long_work_shows_a_progress_bar_on_a_terminal_only() {
    let desk = Desk::with("lib.s", unsafe_functions(0..1000));
    // A slow reader makes the work long.
    let slow = "aliasproof annotate lib.s | { head -c 1; sleep 1; cat; } >/dev/null";
    on_terminal(&desk, slow).says(&["listing functions [", "/1000"]);
    assert_eq!(desk.shell(slow).err, "");
}
