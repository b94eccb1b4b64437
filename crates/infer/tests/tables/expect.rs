//! Comparing what the checker and the machine make of a case with what its table says.

use crate::build::Built;
use crate::forge;
use crate::table::{Case, Mark};
use aliasproof_infer::{Analysis, Cell, Listing, analyse, analyse_as, current};
use aliasproof_machine::{End, Limit, Machine, RunOptions};
use aliasproof_report::{Invalid, Outcome, Rigour, Stored, Watch};

const MOST_STEPS: u64 = 200_000;
const INPUT: &[u8] = b"some input for the system call read";

/// All that differs from the table, a line each.
pub fn check(case: &Case) -> Result<(), String> {
    let built = Built::new(case)?;
    let analysis = analyse(&built.image, &built.declarations, &|_| ()).map_err(|error| error.to_string())?;
    let outcome = analysis.outcome();
    let mut results = vec![findings(case, &built, outcome), run(case, &built, &analysis), verdict(&built, &analysis)];
    results.extend(case.says("strict").map(|expected| strict(expected, &built)));
    results.extend(case.says("function").map(|expected| function(expected, outcome)));
    let bound = outcome.stack_bound.map_or("unbounded".into(), |bytes| bytes.to_string());
    results.extend(case.says("stack").map(|expected| same("the stack's bound", expected, &bound)));
    results.extend(case.says("forge").map(|forgery| forge::check(forgery, &built.image, &analysis.certificate())));
    let marks = case.margin.iter().filter(|mark| mark.key != "finding");
    results.extend(marks.map(|mark| {
        let result =
            if mark.key == "assumes" { assumption(mark, &built, outcome) } else { row(mark, &built, &analysis) };
        result.map_err(|fault| format!("line {}: {fault}", mark.line))
    }));
    let faults: Vec<String> = results.into_iter().filter_map(Result::err).collect();
    if faults.is_empty() { Ok(()) } else { Err(faults.join("\n")) }
}

fn same(what: &str, expected: &str, found: &str) -> Result<(), String> {
    if expected == found { Ok(()) } else { Err(format!("{what}: expected [{expected}], found [{found}]")) }
}

fn findings(case: &Case, built: &Built, outcome: &Outcome) -> Result<(), String> {
    let list = |mut findings: Vec<(usize, &str)>| {
        findings.sort_unstable();
        findings.iter().map(|(line, code)| format!("{line} {code}")).collect::<Vec<_>>().join(", ")
    };
    let expected = case.margin.iter().filter(|mark| mark.key == "finding").map(|mark| (mark.line, &*mark.value));
    let found = outcome.findings.iter().map(|finding| (built.line(finding.address), finding.code.name()));
    let said = || outcome.findings.iter().map(|finding| format!("\n  {}", finding.message)).collect::<String>();
    same("findings", &list(expected.collect()), &list(found.collect())).map_err(|fault| fault + &said())
}

/// Unless the case says otherwise, a refused program goes stale and a certified one runs clean.
fn run(case: &Case, built: &Built, analysis: &Analysis) -> Result<(), String> {
    let outcome = analysis.outcome();
    let usual = match built.image.entry {
        None => "impossible",
        Some(_) if case.margin.iter().any(|mark| mark.key == "finding") => "stale",
        Some(_) => "clean",
    };
    let options = RunOptions {
        max_steps: Some(MOST_STEPS),
        arguments: vec![b"case".to_vec(), b"argument".to_vec()],
        stop_at_unwritten: true,
        ..RunOptions::declared(&built.declarations)
    };
    let (output, errors) = (std::io::sink(), std::io::sink());
    let mut machine = Machine::with_streams(&built.image, &options, INPUT, output, errors);
    let bounds = analysis.bounds().ok().filter(|_| outcome.findings.is_empty());
    let (mut watch, mut unclaimed) = (bounds.as_ref().map(Watch::new), None);
    let end = loop {
        let (Some(watch), site) = (&mut watch, machine.pc()) else { break machine.finish() };
        watch.before(site, |reg| machine.register(reg).number);
        let end = machine.step().cloned();
        unclaimed =
            unclaimed.or(machine.last_access().and_then(|it| watch.unclaimed(site, it.address, it.width.into())));
        if let Some(end) = end {
            break end;
        }
    };
    let found = match end {
        _ if built.image.entry.is_none() => "impossible",
        End::Exit(_) => "clean",
        End::StaleLoad => "stale",
        End::UnwrittenLoad { .. } => "unwritten",
        End::Limit(Limit::Steps) => "endless",
        _ => "fault",
    };
    let is_excused = case.margin.iter().any(|mark| mark.key == "assumes");
    if outcome.findings.is_empty() && matches!(found, "stale" | "unwritten") && !is_excused {
        return Err(format!("UNSOUND: it is certified, and its run is {found}"));
    }
    if let Some(byte) = unclaimed.filter(|_| !is_excused) {
        return Err(format!("UNSOUND: it is certified, and reaches {byte:#x}, which is not claimed"));
    }
    same("the run", case.says("run").next().unwrap_or(usual), found).map_err(|fault| format!("{fault}: {end:?}"))
}

/// The certificate, once stored and read again, gives the same verdict as inference did.
fn verdict(built: &Built, analysis: &Analysis) -> Result<(), String> {
    let stored = Stored::from_json(&analysis.certificate().to_json()).map_err(|error| error.to_string())?;
    match current(&built.image, stored).and_then(|certificate| certificate.verify(&built.image, Rigour::Usual)) {
        Ok(outcome) if outcome.findings.is_empty() && outcome.functions == analysis.outcome().functions => Ok(()),
        Err(Invalid::Refused(_)) if !analysis.outcome().findings.is_empty() => Ok(()),
        // No range is kept for an access that is refused, and it may then be taken to write anywhere.
        Err(Invalid::Claim(claim)) if !analysis.outcome().findings.is_empty() && claim.contains("not claimed for") => {
            Ok(())
        }
        Ok(_) => Err("the certificate verifies, with another outcome".into()),
        Err(error) => Err(format!("the certificate is invalid: {error}")),
    }
}

/// `expected` is `certified` or `refused`.
fn strict(expected: &str, built: &Built) -> Result<(), String> {
    let analysis =
        analyse_as(&built.image, &built.declarations, Rigour::Strict, &|_| ()).map_err(|error| error.to_string())?;
    let findings = &analysis.outcome().findings;
    same("--strict", expected, if findings.is_empty() { "certified" } else { "refused" })
        .map_err(|it| format!("{it}: {findings:?}"))
}

/// `expected` is `NAME VERDICT`, or `NAME VERDICT: SIGNATURE`.
fn function(expected: &str, outcome: &Outcome) -> Result<(), String> {
    let name = expected.split(' ').next();
    let function = outcome.functions.iter().find(|function| Some(&*function.name) == name);
    let function = function.ok_or_else(|| format!("{name:?} is not checked"))?;
    let verdict = format!("{} {}", function.name, format!("{:?}", function.verdict).to_lowercase());
    let found = if expected.contains(':') { format!("{verdict}: {}", function.signature) } else { verdict };
    same("a function", expected, &found)
}

fn assumption(mark: &Mark, built: &Built, outcome: &Outcome) -> Result<(), String> {
    let used =
        outcome.assumptions.iter().filter(|used| used.places.iter().any(|place| built.line(*place) == mark.line));
    let mut codes: Vec<&str> = used.map(|used| &*used.code).collect();
    codes.dedup();
    same("assumptions", &mark.value, &codes.join(" "))
}

/// Checks the stack instructions of a line, the types before its first instruction, or those after its last.
fn row(mark: &Mark, built: &Built, analysis: &Analysis) -> Result<(), String> {
    let is_marked = |address| built.line(address) == mark.line;
    let mut listings = analysis.outcome().functions.iter().filter_map(|function| analysis.listing(function.address));
    let listing = listings.find(|listing| listing.rows.iter().any(|row| is_marked(row.address)));
    let Listing { address, entry, rows, .. } = listing.ok_or("no function reaches it")?;
    let marked: Vec<_> = rows.iter().filter(|row| is_marked(row.address)).collect();
    let (first, last) = (marked[0], marked[marked.len() - 1]);
    match &*mark.key {
        "is" => {
            let mut ops: Vec<&str> = marked.iter().map(|row| &*row.stack_op).collect();
            ops.dedup();
            same("stack instructions", &mark.value, &ops.join("; "))
        }
        "after" => types(mark, &last.after),
        _ if first.address == address => types(mark, &entry),
        _ => match rows.iter().filter(|row| row.successors.contains(&first.address)).collect::<Vec<_>>()[..] {
            [previous] => types(mark, &previous.after),
            _ => Err("paths meet here, so the listing shows no types before it".into()),
        },
    }
}

/// The mark has words `PLACE=TYPE`, where `?` is no known type.
fn types(mark: &Mark, cells: &[Cell]) -> Result<(), String> {
    let places = mark.value.split(' ').map(|word| word.split_once('=').map_or(word, |(place, _)| place));
    let typed = |place: &str| {
        format!("{place}={}", cells.iter().find(|cell| *cell.place == *place).map_or("?", |cell| &cell.ty))
    };
    same(&format!("types {}", mark.key), &mark.value, &places.map(typed).collect::<Vec<_>>().join(" "))
}
