//! How fast MIPS glibc's text is decoded, printed and encoded, beside objdump on the same bytes.

use aliasproof_isa::{Isa, Mips};
use std::hint::black_box;
use std::process::Command;
use std::time::Duration;

const ISA: Isa = Isa::Mips(Mips::BIG);

fn tool(name: &str, arguments: &[&str]) -> String {
    let output = Command::new(format!("mips-linux-gnu-{name}")).args(arguments).output();
    let output = output.expect("the MIPS cross tools are missing; scripts/test installs them");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// The processor time that one round takes, in this process and its children. Linux counts it in hundredths of a second.
fn cost(rounds: u32, work: impl Fn()) -> Duration {
    let ticks = || {
        let status = std::fs::read_to_string("/proc/self/stat").unwrap();
        let fields = status.rsplit(')').next().unwrap().split_whitespace();
        fields.skip(11).take(4).map(|field| field.parse::<u64>().unwrap()).sum::<u64>()
    };
    let start = ticks();
    (0..rounds).for_each(|_| work());
    Duration::from_millis(10 * (ticks() - start)) / rounds
}

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let raw = format!("{}/text.bin", folder.path().display());
    let library = tool("gcc", &["-print-file-name=libc.so.6"]);
    tool("objcopy", &["-Obinary", "-j.text", library.trim(), &raw]);
    let text = std::fs::read(&raw).unwrap();
    let words = || text.chunks_exact(4).zip((0..).step_by(4));

    let objdump = cost(3, || drop(tool("objdump", &["-d", "-j.text", library.trim()])));
    let report = |name: &str, time: Duration| {
        let each = time.as_nanos() as f64 / words().count() as f64;
        println!("{name:18} {each:7.1} ns a word, {:.4} of objdump's time", time.div_duration_f64(objdump));
    };
    let each_word =
        |rounds, work: &dyn Fn(&[u8], u32)| cost(rounds, || words().for_each(|(bytes, address)| work(bytes, address)));
    report("objdump -d", objdump);
    report("decode", each_word(200, &|bytes, address| _ = black_box(black_box(ISA).decode(bytes, address))));
    report("text", each_word(10, &|bytes, address| drop(black_box(ISA.text(bytes, address)))));
    let again = |bytes: &[u8], address| ISA.encode(ISA.decode(bytes, address)?.op, address);
    report("decode and encode", each_word(10, &|bytes, address| _ = black_box(again(bytes, address))));
}
