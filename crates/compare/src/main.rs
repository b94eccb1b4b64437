//! Compares the Rust with the definitions that the proofs are about. `scripts/prove` runs it; see `docs/proof.md`.

#[path = "../../seal/tests/validator/cases.rs"]
mod cases;
#[path = "../../seal/tests/validator/draft.rs"]
mod draft;
mod export;
mod forms;
mod model;
mod oracle;
mod programs;
mod validator;

use aliasproof_isa::Clears;
use aliasproof_load::{Board, Declarations, LoadOptions, load};
use aliasproof_seal::Claims;
use anyhow::{Context, Result, ensure};
use clap::{Args, Parser, Subcommand};
use fastrand::Rng;
use oracle::Oracle;
use std::path::{Path, PathBuf};
use validator::{Subject, Tally};

#[derive(Parser)]
#[command(about)]
struct Arguments {
    /// The program that `make build/oracle` builds in proof/.
    oracle: PathBuf,
    /// The first seed.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(subcommand)]
    comparison: Comparison,
}

#[derive(Subcommand)]
enum Comparison {
    /// The validator, on sealed files or else on its unit tests, and on mutants of them.
    Validator {
        /// How many mutants of the code to try. A tenth as many of the claims are tried too.
        #[arg(long, default_value_t = 0)]
        mutants: usize,
        #[command(flatten)]
        hardware: Hardware,
        files: Vec<PathBuf>,
    },
    /// The model against the machine, on random programs.
    Model { programs: u64 },
    /// Reach, covering and the test for a conflict, on random pairs of accesses.
    Forms { pairs: u64 },
}

/// What the files were sealed for.
#[derive(Args)]
struct Hardware {
    #[arg(long, value_parser = |name: &str| named(&Board::NAMED, name))]
    board: Option<Board>,
    #[arg(long, value_parser = |name: &str| named(&[Clears::And, Clears::Xor, Clears::Sll].map(|clears| (clears.name(), clears)), name))]
    clears: Option<Clears>,
}

fn named<T: Copy>(known: &[(&str, T)], name: &str) -> Result<T> {
    known.iter().find(|(other, _)| *other == name).map(|(_, found)| *found).context("no such name is known")
}

fn main() -> Result<()> {
    let Arguments { oracle, seed, comparison } = Arguments::parse();
    let oracle = &mut Oracle::start(&oracle)?;
    match comparison {
        Comparison::Validator { mutants, hardware, files } => {
            compare_validators(oracle, &files, &hardware, mutants, seed)
        }
        Comparison::Forms { pairs } => {
            let mut tally = forms::Tally::new();
            (seed..seed + pairs).try_for_each(|seed| forms::compare(oracle, seed, &mut tally))?;
            let verdicts: Vec<_> = tally.iter().map(|(verdict, count)| format!("{count} {verdict}")).collect();
            println!("rules: the same reaches and verdicts on {pairs} pairs of accesses: {}", verdicts.join(", "));
            Ok(())
        }
        Comparison::Model { programs } => {
            let (pairs, operations) = (programs / 4, model::compare_arithmetic(oracle, seed, programs / 4)?);
            println!("model: the same result from each of {operations} operations, on {pairs} pairs of numbers");
            let mut tally = model::Tally::default();
            (seed..seed + programs).try_for_each(|seed| model::compare(oracle, seed, &mut tally))?;
            let model::Tally { steps, loads, stale } = tally;
            println!(
                "model: the same as the machine on {programs} programs: {steps} steps, {loads} loads, {stale} stale"
            );
            Ok(())
        }
    }
}

fn sealed_file(path: &Path, hardware: &Hardware) -> Result<Subject> {
    let name = path.display().to_string();
    let image = load(&[path], &LoadOptions { board: hardware.board, ..LoadOptions::default() })?;
    let (regions, memories) = hardware.board.map(|board| (board.devices(), board.memories())).unwrap_or_default();
    let declarations = Declarations { regions, memories, clears: hardware.clears, ..Declarations::default() };
    let claims = Claims::find(&image).with_context(|| format!("{name} is not sealed"))?;
    Ok(Subject { name, image, declarations, claims })
}

fn compare_validators(
    oracle: &mut Oracle,
    files: &[PathBuf],
    hardware: &Hardware,
    mutants: usize,
    seed: u64,
) -> Result<()> {
    let mut subjects = files.iter().map(|path| sealed_file(path, hardware)).collect::<Result<Vec<_>>>()?;
    if files.is_empty() {
        subjects.extend(cases::all().into_iter().map(|(name, draft, _)| Subject {
            name: name.into(),
            image: draft.image(),
            declarations: draft.declarations,
            claims: draft.claims,
        }));
    }
    let (mut originals, mut code, mut claims) = (Tally::default(), Tally::default(), Tally::default());
    let (mut rng, share) = (Rng::with_seed(seed), mutants.div_ceil(subjects.len()));
    for subject in &mut subjects {
        let accepted = subject.present(oracle)?;
        ensure!(accepted || files.is_empty(), "{} is refused", subject.name);
        originals.count(accepted);
        for _ in 0..share {
            subject.try_mutant(oracle, &mut rng, &mut code)?;
        }
        for _ in 0..share / 10 {
            subject.try_false_claims(oracle, &mut rng)?.into_iter().for_each(|accepted| claims.count(accepted));
        }
    }
    println!("validator: the same verdict on each program: {originals}");
    if mutants > 0 {
        println!(
            "  with a bit of the code changed: {code}; {} of the refused, and no other, made a stale load",
            code.stale
        );
        println!("  with a bit of the claims changed: {claims}");
    }
    Ok(())
}
