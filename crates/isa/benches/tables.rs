//! How fast MIPS glibc's text is decoded, printed and encoded, beside objdump on the same bytes.

use aliasproof_isa::{Isa, Mips};
use std::hint::black_box;
use std::process::Command;
use std::time::{Duration, Instant};

const ISA: Isa = Isa::Mips(Mips::BIG);

fn tool(name: &str, arguments: &[&str]) -> String {
    let output = Command::new(format!("mips-linux-gnu-{name}")).args(arguments).output();
    let output = output.expect("the MIPS cross tools are missing; scripts/test installs them");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn best_of(rounds: usize, work: impl Fn()) -> Duration {
    let time = |_| {
        let start = Instant::now();
        work();
        start.elapsed()
    };
    (0..rounds).map(time).min().unwrap_or_default()
}

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let raw = format!("{}/text.bin", folder.path().display());
    let library = tool("gcc", &["-print-file-name=libc.so.6"]);
    tool("objcopy", &["-Obinary", "-j.text", library.trim(), &raw]);
    let text = std::fs::read(&raw).unwrap();
    let words = || text.chunks_exact(4).zip((0..).step_by(4));

    let objdump = best_of(5, || drop(tool("objdump", &["-d", "-j.text", library.trim()])));
    let report = |name: &str, time: Duration| {
        let each = time.as_nanos() as f64 / words().count() as f64;
        println!("{name:18} {each:7.1} ns a word, {:.4} of objdump's time", time.div_duration_f64(objdump));
    };
    let each_word =
        |work: &dyn Fn(&[u8], u32)| best_of(30, || words().for_each(|(bytes, address)| work(bytes, address)));
    report("objdump -d", objdump);
    report("decode", each_word(&|bytes, address| _ = black_box(black_box(ISA).decode(bytes, address))));
    report("text", each_word(&|bytes, address| drop(black_box(ISA.text(bytes, address)))));
    let again = |bytes: &[u8], address| ISA.encode(ISA.decode(bytes, address)?.op, address);
    report("decode and encode", each_word(&|bytes, address| _ = black_box(again(bytes, address))));
}
