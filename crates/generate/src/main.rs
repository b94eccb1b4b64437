//! Long rounds of generated programs. `scripts/soundness` builds and runs this.

use aliasproof_generate::{Case, Tally, round};
use clap::Parser;
use std::process::ExitCode;
use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// How many programs are judged between two lines of progress.
const BATCH: u64 = 50_000;

/// Checks and runs generated programs. The exit status is 1 if one shows a defect.
#[derive(Parser)]
#[command(name = "scripts/soundness")]
struct Arguments {
    /// How many programs
    #[arg(default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    programs: u64,
    /// The first seed
    #[arg(long, default_value_t = 0)]
    from: u64,
    /// Only print the verdicts and listings of these seeds, shrunk if they go wrong
    #[arg(long, num_args = 1.., value_name = "SEED", conflicts_with_all = ["programs", "from"])]
    show: Vec<u64>,
    /// Do not shrink what is printed
    #[arg(long)]
    whole: bool,
}

fn main() -> ExitCode {
    let Arguments { programs, from, show, whole } = Arguments::parse();
    let report = |seed| println!("{}", Case::new(seed).report(!whole));
    if !show.is_empty() {
        show.into_iter().for_each(report);
        return ExitCode::SUCCESS;
    }
    let (started, end, mut tally) = (Instant::now(), from.saturating_add(programs), Tally::default());
    for first in (from..end).step_by(BATCH as usize) {
        let last = first.saturating_add(BATCH).min(end);
        tally = tally.merged(round(first..last));
        let (seconds, defects) = (started.elapsed().as_secs(), tally.defects().collect::<Vec<_>>());
        eprintln!("{} programs in {seconds} s; seeds with defects: {defects:?}", last - from);
    }
    println!("{tally}");
    tally.defects().for_each(report);
    if tally.defects().next().is_none() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
