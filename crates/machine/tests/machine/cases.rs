//! The project's cases and the paper's example.

use crate::support::{MEMORIES, WILD, exact, fed, image, project, succeed, with};
use aliasproof_machine::{End, Machine, Memory, RunOptions};
use std::process::Command;

#[test]
fn every_case_runs_as_its_header_says() {
    for target in ["mips", "mipsel"] {
        let folder = tempfile::tempdir().unwrap();
        succeed(Command::new(project("tests/cases/build")).arg(folder.path()).arg(target));
        let sources = std::fs::read_dir(project("tests/cases")).unwrap().map(|entry| entry.unwrap().path());
        let sources: Vec<_> = sources.filter(|path| path.extension().is_some_and(|end| end == "s")).collect();
        assert!(sources.len() >= 50);
        for source in sources {
            let text = std::fs::read_to_string(&source).unwrap();
            let is_stale = text.contains("; run: stale");
            assert_ne!(is_stale, text.contains("; run: clean"), "{source:?}");
            let image = image(&folder.path().join(source.file_name().unwrap()).with_extension("elf"));
            let run = exact(&image);
            assert_eq!(run.end, if is_stale { End::StaleLoad } else { End::Exit(0) }, "{source:?}");
            assert_eq!(fed(&image, &with(Memory::Plain), b"").0.end, End::Exit(0), "{source:?}");

            let (wild, _) = fed(&image, &RunOptions { max_steps: Some(10_000), ..with(WILD) }, b"");
            assert_eq!(wild.first_stale, run.first_stale, "{source:?}");

            let options = RunOptions::default();
            let mut machine = Machine::new(&image, &options);
            while machine.step().is_none() {}
            assert_eq!((machine.steps(), machine.last_instruction()), (run.steps, run.address), "{source:?}");
            assert_eq!(machine.finish(), run.end, "{source:?}");
        }
    }
}

#[test]
#[ignore = "reads ../shared"]
fn shared_hello_prints_its_line_under_every_memory() {
    let image = image(&project("../shared/paper/hello.risc"));
    for memory in MEMORIES {
        let (run, output) = fed(&image, &with(memory), b"");
        assert_eq!((run.end, run.stale_loads, output.as_slice()), (End::Exit(0), 0, &b"Hello World\n"[..]));
    }
}
