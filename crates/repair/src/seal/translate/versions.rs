//! The fast code of a busy function has a *version* of a block for each set of facts with which it is reached.
//!
//! So no fact is lost where ways meet, and a loop runs in copies until its facts come round again. A fact that the
//! function's [`Outlook`](crate::seal::outlook::Outlook) has no use for is dropped, which keeps the versions few.
//! [`super::traces`] writes them.

use super::facts::Facts;
use super::worth::Demand;
use crate::seal::assembler::Spot;
use crate::seal::survey::Survey;
use rustc_hash::FxHashMap;
use std::ops::RangeInclusive;

/// How many instructions a further version of a block must save, by the number that it has with the same phases.
const LEAST_GAINS: [f32; 12] = [0.0, 0.8, 1.8, 1.8, 3.8, 3.8, 5.8, 5.8, 5.8, 5.8, 5.8, 5.8];
/// In a loop of so many units it must save twice that, since each version leads to more.
const DEARER_UNITS: f32 = 200.0;
/// Outside a loop, a block has no more versions than this with any phases.
const MOST_OUTSIDE: usize = 3;
/// Where a block has more versions than this and the budget is spent, even forked phases are given up.
const MOST_FORKED: usize = 64;
/// A function gets new versions until they have so many units, and so many more for each of its own.
const SPARE_UNITS: usize = 5000;
const UNITS_PER_UNIT: usize = 3;

pub(super) struct Version {
    pub address: u32,
    pub spot: Spot,
    pub facts: Facts,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// It starts a block.
    Block,
    /// The same, and the gates of a head lead to it.
    Gated,
    /// The same, and only one place leads to it. Its facts are as they were there.
    Private,
    /// It lacks what its loop wants prepared, and goes on to one that has that.
    Unprepared,
    /// It is one way of a fork, in a block of a loop with so many units.
    Fork(usize),
}

pub(super) enum Choice {
    Known(Spot),
    New(Facts),
}

/// The versions of the function that is being translated.
pub(super) struct Versions {
    /// Its first and its last unit.
    pub units: RangeInclusive<u32>,
    pub all: Vec<Version>,
    by_address: FxHashMap<u32, Vec<usize>>,
    by_spot: FxHashMap<Spot, usize>,
    unwritten: Vec<usize>,
    /// A bound on the bytes of the code before them.
    pub start: u32,
    /// How many more units may be written.
    pub budget: usize,
    /// The units of the innermost loop around the code that is being written.
    pub loop_units: Option<usize>,
}

impl Versions {
    /// None yet, for a function with these units whose code starts after so many bytes.
    pub fn new(units: &[u32], start: u32) -> Versions {
        let (all, by_address, by_spot, unwritten) = Default::default();
        let (budget, units) = (SPARE_UNITS + UNITS_PER_UNIT * units.len(), units[0]..=units[units.len() - 1]);
        Versions { units, all, by_address, by_spot, unwritten, start, budget, loop_units: None }
    }

    pub fn add(&mut self, address: u32, spot: Spot, facts: Facts, kind: Kind) -> Spot {
        let id = self.all.len();
        if !matches!(kind, Kind::Fork(_) | Kind::Private) {
            self.by_address.entry(address).or_default().push(id);
        }
        self.by_spot.insert(spot, id);
        self.unwritten.push(id);
        self.all.push(Version { address, spot, facts, kind });
        spot
    }

    pub fn at(&self, address: u32) -> impl Iterator<Item = &Version> + Clone {
        self.by_address.get(&address).into_iter().flatten().map(|id| &self.all[*id])
    }

    /// The version of a block for code with these facts. Once there are many, a new one has only what all others have too,
    /// so their number is bounded.
    pub fn choose(&self, address: u32, kind: Kind, demand: Demand, facts: Facts) -> Choice {
        let rivals = self.at(address).filter(|it| (it.kind == Kind::Unprepared) == (kind == Kind::Unprepared));
        if let Some(same) = rivals.clone().find(|it| it.facts == facts) {
            return Choice::Known(same.spot);
        }
        let is_in_loop = demand.prospect.loop_units.is_some();
        // What a fork has learnt is never given up in a loop, or the next round would fork again.
        let is_full = self.budget == 0 && rivals.clone().count() > MOST_FORKED;
        let rivals = rivals.filter(|it| !is_in_loop || is_full || it.facts.forked().eq(facts.forked()));
        let has_room = self.budget > 0 && (is_in_loop || rivals.clone().count() < MOST_OUTSIDE);
        let dearness = 1.0 + demand.prospect.loop_units.unwrap_or(0) as f32 / DEARER_UNITS;
        // What the head of a loop loses, it may lose in every round.
        let dearness = if demand.prospect.heads_loop { dearness / 2.0 } else { dearness };
        let least_gain =
            LEAST_GAINS.get(rivals.clone().count()).filter(|_| has_room).map_or(f32::MAX, |gain| gain * dearness);
        let shares = rivals.map(|it| (it, common(&facts, &it.facts))).map(|(it, both)| (it, demand.worth(&both), both));
        let (worth, mut shares) = (demand.worth(&facts), shares.collect::<Vec<_>>());
        shares.sort_by(|one, other| other.1.total_cmp(&one.1));
        match (shares.iter().find(|(it, _, both)| *both == it.facts), shares.first()) {
            (Some((best, kept, _)), _) if worth - kept < least_gain => Choice::Known(best.spot),
            _ if shares.len() >= 2 * LEAST_GAINS.len() || self.budget == 0 => {
                Choice::New(shares.iter().fold(facts, |so_far, (.., both)| common(&so_far, both)))
            }
            (_, Some((_, kept, both))) if worth - kept < least_gain => Choice::New(both.clone()),
            _ => Choice::New(facts),
        }
    }

    pub fn at_spot(&self, spot: Spot) -> Option<&Version> {
        self.by_spot.get(&spot).map(|id| &self.all[*id])
    }

    /// Takes the next version for writing. The busiest comes first, while there is room for those that it leads to. Only
    /// compact code needs the gates of a loop.
    pub fn take_next(&mut self, survey: &Survey) -> Option<usize> {
        let urgency = |place: &usize| match self.all[self.unwritten[*place]] {
            Version { kind: Kind::Gated, address, .. } => (u8::from(survey.place(address).is_open), 0),
            Version { address, .. } => (2, survey.weight(address)),
        };
        let place = (0..self.unwritten.len()).max_by_key(urgency)?;
        Some(self.unwritten.remove(place))
    }

    /// Takes the version at `spot` for writing, unless it is written.
    pub fn take(&mut self, spot: Spot) -> Option<usize> {
        let id = *self.by_spot.get(&spot)?;
        let place = self.unwritten.iter().position(|other| *other == id)?;
        Some(self.unwritten.remove(place))
    }
}

/// What both have.
fn common(one: &Facts, other: &Facts) -> Facts {
    let mut common = one.clone();
    common.meet(other);
    common
}
