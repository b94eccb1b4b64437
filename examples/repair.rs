//! A program is refused, seen to fail, repaired, certified and run.

use aliasproof::{End, Options, RunOptions, Verdict};

const SOURCE: &str = "
main:   move s0 sp
        addiu sp sp -8
        sw ra 0(sp)
        jal leaf
        lw ra 0(sp)
        move sp s0
        jr ra
leaf:   addiu sp sp -8
        addiu sp sp 8
        jr ra
";

fn main() -> Result<(), aliasproof::Error> {
    let options = Options::default();
    let end = |program: &aliasproof::Program| {
        let (mut input, mut output, mut errors) = (std::io::empty(), std::io::stdout(), std::io::stderr());
        aliasproof::run(program, &RunOptions::default(), &mut input, &mut output, &mut errors).end
    };

    let program = aliasproof::load_bytes("leaf.risc", SOURCE, &options)?;
    let report = aliasproof::check(&program)?;
    assert_eq!(report.findings[0].code, "stack-restored-by-arithmetic");
    assert_eq!(end(&program), End::StaleLoad);

    let fixed = aliasproof::fix("leaf.risc", SOURCE, &options)?;
    let program = aliasproof::load_bytes("safe.risc", &fixed.bytes, &options)?;
    let certificate = aliasproof::check(&program)?.certificate.expect("the repaired program certifies");
    assert_eq!(aliasproof::verify(&program, &certificate)?.verdict, Verdict::Certified);
    assert_eq!(end(&program), End::Exit(0));
    Ok(())
}
