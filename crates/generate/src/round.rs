//! Many programs, and the count of what became of them.

use crate::watch::Contradiction;
use crate::{Case, Verdict};
use aliasproof_machine::End;
use rayon::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::ops::Range;
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

/// Thousands of times what a program takes.
const PATIENCE: Duration = Duration::from_secs(5);

/// How many seeds are remembered of each kind.
const EXAMPLES: usize = 3;

/// What became of some programs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Count {
    /// How many there were.
    pub programs: u64,
    /// Those that certified.
    pub certified: u64,
    /// Those that certified with `--strict` too.
    pub strict: u64,
    /// Those that were refused, and whose runs made a stale load or read an unwritten slot.
    pub caught: u64,
    /// Those that certified, and went wrong after they had broken an assumption.
    pub excused: u64,
}

impl Count {
    /// The share that certified.
    pub fn share_certified(&self) -> f64 {
        self.certified as f64 / self.programs.max(1) as f64
    }

    fn add(&mut self, other: Count) {
        self.programs += other.programs;
        self.certified += other.certified;
        self.strict += other.strict;
        self.caught += other.caught;
        self.excused += other.excused;
    }
}

/// How many programs were of one kind, and the lowest of their seeds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Examples {
    /// How many there were.
    pub count: u64,
    /// The first few.
    pub seeds: Vec<u64>,
}

impl Examples {
    fn add(&mut self, other: Examples) {
        self.count += other.count;
        self.seeds.extend(other.seeds);
        self.seeds.sort_unstable();
        self.seeds.truncate(EXAMPLES);
    }
}

/// The tables of [`Tally::counts`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Table {
    SafeByIsa,
    MutantsByIsa,
    SafeByFeature,
    MutantsByDeviation,
}

/// The lists of [`Tally::examples`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum List {
    SafeAndRefused,
    Excused,
    Defects,
}

/// The result of a round. It is the same at any number of threads.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The rows of each table.
    pub counts: BTreeMap<(Table, &'static str), Count>,
    /// The programs that want a look, by cause.
    pub examples: BTreeMap<(List, String), Examples>,
    /// How many instructions were generated.
    pub instructions: u64,
    /// How many states were held to their types.
    pub states: u64,
    /// How many certificates were put to the verifier.
    pub certificates: u64,
}

/// Generates and judges the program of each seed. One that seems to hang is named on standard error.
pub fn round(seeds: Range<u64>) -> Tally {
    let (running, (finished, waiting)) = (&Mutex::new(BTreeSet::new()), mpsc::channel::<()>());
    let running = move || running.lock().unwrap_or_else(PoisonError::into_inner);
    let judged = |tally: Tally, seed| {
        running().insert(seed);
        let case = Case::new(seed);
        let tally = tally.with(&case, case.judge());
        running().remove(&seed);
        tally
    };
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let mut earlier = BTreeSet::new();
            while waiting.recv_timeout(PATIENCE) == Err(mpsc::RecvTimeoutError::Timeout) {
                let now = running().clone();
                now.intersection(&earlier).for_each(|seed| eprintln!("seed {seed} is still running"));
                earlier = now;
            }
        });
        let _finished = finished;
        seeds.into_par_iter().fold(Tally::default, judged).reduce(Tally::default, Tally::merged)
    })
}

impl Tally {
    pub(crate) fn with(mut self, case: &Case, verdict: Verdict) -> Tally {
        let (mut count, mut example) = (Count { programs: 1, ..Count::default() }, None);
        match verdict {
            Verdict::Certified { states, is_strict, .. } => {
                (count.certified, count.strict, self.states) = (1, is_strict.into(), self.states + states)
            }
            Verdict::Excused(breach, contradiction) => {
                (count.certified, count.excused) = (1, 1);
                let then = match contradiction {
                    Contradiction::Stale(_) => "a stale load",
                    Contradiction::Unwritten(_) => "a read of unwritten stack",
                    Contradiction::Unclaimed(..) => "an access that is not claimed",
                    Contradiction::Types(..) => "a state against its types",
                };
                example = Some((List::Excused, format!("{breach:?}, then {then}")));
            }
            Verdict::Refused { finding, end } => {
                count.caught = matches!(end, End::StaleLoad | End::UnwrittenLoad { .. }).into();
                example = case.deviation.is_none().then(|| (List::SafeAndRefused, finding.code.name().to_owned()));
            }
            Verdict::Defect(defect) => example = Some((List::Defects, defect.kind().to_owned())),
        }
        let isa = case.built.image.isa.name();
        let rows: Vec<_> = match case.deviation {
            Some(deviation) => vec![(Table::MutantsByIsa, isa), (Table::MutantsByDeviation, deviation)],
            None => case
                .features
                .iter()
                .map(|name| (Table::SafeByFeature, *name))
                .chain([(Table::SafeByIsa, isa)])
                .collect(),
        };
        rows.into_iter().for_each(|row| self.counts.entry(row).or_default().add(count));
        if let Some(kind) = example {
            self.examples.entry(kind).or_default().add(Examples { count: 1, seeds: vec![case.seed] });
        }
        self.instructions += case.program.instructions();
        self.certificates += u64::from(case.is_verified());
        self
    }

    /// The result of two rounds together.
    pub fn merged(mut self, other: Tally) -> Tally {
        other.counts.into_iter().for_each(|(row, count)| self.counts.entry(row).or_default().add(count));
        other.examples.into_iter().for_each(|(kind, examples)| self.examples.entry(kind).or_default().add(examples));
        self.instructions += other.instructions;
        self.states += other.states;
        self.certificates += other.certificates;
        self
    }

    /// The rows of one table.
    pub fn rows(&self, table: Table) -> impl Iterator<Item = (&'static str, Count)> {
        self.counts.iter().filter(move |((of, _), _)| *of == table).map(|((_, name), count)| (*name, *count))
    }

    /// The sum of a table's rows.
    pub fn total(&self, table: Table) -> Count {
        let mut total = Count::default();
        self.rows(table).for_each(|(_, count)| total.add(count));
        total
    }

    /// The seeds that are remembered of programs that show a defect.
    pub fn defects(&self) -> impl Iterator<Item = u64> {
        let defects = self.examples.iter().filter(|((list, _), _)| *list == List::Defects);
        defects.flat_map(|(_, examples)| examples.seeds.iter().copied())
    }
}

impl Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (table, title, has_total) in [
            (Table::SafeByFeature, "safe programs with", false),
            (Table::MutantsByDeviation, "mutants by deviation", false),
            (Table::SafeByIsa, "safe programs", true),
            (Table::MutantsByIsa, "mutants", true),
        ] {
            writeln!(
                out,
                "{title:42}{:>9}{:>19}{:>9}{:>9}{:>9}",
                "programs", "certified", "strict", "caught", "excused"
            )?;
            for (name, count) in self.rows(table).chain(has_total.then(|| ("all", self.total(table)))) {
                let (Count { programs, certified, strict, caught, excused }, share) =
                    (count, 100.0 * count.share_certified());
                writeln!(out, "  {name:40}{programs:9}{certified:10}{share:8.2}%{strict:9}{caught:9}{excused:9}")?;
            }
            writeln!(out)?;
        }
        for (list, title) in [
            (List::SafeAndRefused, "safe and refused, by first finding"),
            (List::Excused, "excused"),
            (List::Defects, "defects"),
        ] {
            let kinds: Vec<_> = self.examples.iter().filter(|((of, _), _)| *of == list).collect();
            writeln!(out, "{title}: {}", kinds.iter().map(|(_, examples)| examples.count).sum::<u64>())?;
            for ((_, kind), Examples { count, seeds }) in kinds {
                writeln!(out, "  {kind:52}{count:7}  seeds {seeds:?}")?;
            }
        }
        let Tally { instructions, states, certificates, .. } = self;
        writeln!(out, "\n{instructions} instructions, {states} states held to their types, {certificates} certificates")
    }
}
