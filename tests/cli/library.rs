//! The library's public interface. Its example runs as a documentation test.

use crate::support::{Desk, each};
use aliasproof::{End, ErrorKind, Memory, Options, RunOptions, Verdict};

#[test]
fn a_report_agrees_with_the_command() {
    let desk = Desk::new();
    let program = aliasproof::load(&[desk.path("frames.risc")], &Options::default()).unwrap();
    let report = aliasproof::check(&program).unwrap();
    let printed = desk.run("check frames.risc --format json").json();
    assert_eq!((report.verdict, &report.certificate), (Verdict::Refused, &None));
    assert_eq!(
        Vec::from_iter(report.functions.iter().map(|function| function.verdict)),
        [Verdict::Blocked, Verdict::Refused]
    );
    assert_eq!(
        Vec::from_iter(report.findings.iter().map(|finding| &finding.message)),
        each(&printed["findings"], "message")
    );
    assert_eq!(program.instruction(report.findings[0].address), "addiu sp sp 8");
    assert_eq!(program.source_line(report.findings[0].address), Some((desk.path("frames.risc"), 25)));
}

#[test]
fn errors_tell_bad_input_from_a_false_certificate() {
    let desk = Desk::new();
    let mut options = Options::default();
    let [safe, other] =
        ["countdown.risc", "frames.risc"].map(|name| aliasproof::load(&[desk.path(name)], &options).unwrap());
    let certificate = aliasproof::check(&safe).unwrap().certificate.unwrap();
    assert_eq!(aliasproof::verify(&other, &certificate).unwrap_err().kind(), ErrorKind::InvalidCertificate);
    assert_eq!(aliasproof::verify(&safe, "{").unwrap_err().kind(), ErrorKind::BadInput);
    options.isa = Some("vax".to_owned());
    assert_eq!(aliasproof::load_bytes("a.bin", [0; 4], &options).unwrap_err().to_string(), "there is no ISA `vax`");
}

#[test]
fn an_executable_is_repaired_and_run_in_memory() {
    let desk = Desk::new();
    desk.build_greet();
    let run = |bytes: &[u8], memory| {
        let program = aliasproof::load_bytes("greet.elf", bytes, &Options::default()).unwrap();
        let (mut options, mut output) = (RunOptions::default(), Vec::new());
        options.memory = memory;
        let run = aliasproof::run(&program, &options, &mut std::io::empty(), &mut output, &mut std::io::sink());
        (run.end, run.stale_load.is_some(), output)
    };
    let original = desk.bytes("greet.elf");
    let fixed = aliasproof::fix("greet.elf", &original, &Options::default()).unwrap();
    assert!(fixed.repaired && fixed.obstacles.is_empty());
    assert!(matches!(run(&original, Memory::Exact), (End::StaleLoad, true, _)));
    assert_eq!(run(&original, Memory::Plain), (End::Exit(0), false, b"Hello, aliases!\n".to_vec()));
    assert_eq!(run(&fixed.bytes, Memory::Wild), run(&original, Memory::Plain));
}
