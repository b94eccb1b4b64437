//! The fast code of a busy function has a *version* of a block for each set of facts with which it is reached.
//!
//! So no fact is lost where ways meet, and a loop runs in copies until its facts come round again. A fact that the
//! function's [`Outlook`](crate::seal::outlook::Outlook) has no use for is dropped, which keeps the versions few. One that is
//! not yet written follows the code that first goes on to it, in place of a jump.

use super::facts::Facts;
use super::flag::FlagPlace;
use super::worth::Demand;
use crate::seal::assembler::Spot;
use crate::seal::outlook::Prospect;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::Op;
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
/// It gets none once they take this share of the distance that one jump reaches.
const SHARE_OF_REACH: u32 = 2;

pub(super) struct Version {
    address: u32,
    spot: Spot,
    facts: Facts,
    kind: Kind,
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

enum Choice {
    Known(Spot),
    New(Facts),
}

/// The versions of the function that is being translated.
pub(super) struct Versions {
    /// Its first and its last unit.
    units: RangeInclusive<u32>,
    all: Vec<Version>,
    by_address: FxHashMap<u32, Vec<usize>>,
    by_spot: FxHashMap<Spot, usize>,
    unwritten: Vec<usize>,
    /// A bound on the bytes of the code before them.
    start: u32,
    /// How many more units may be written.
    pub budget: usize,
    /// The units of the innermost loop around the code that is being written.
    pub loop_units: Option<usize>,
}

impl Versions {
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

    fn at(&self, address: u32) -> impl Iterator<Item = &Version> + Clone {
        self.by_address.get(&address).into_iter().flatten().map(|id| &self.all[*id])
    }

    /// The version of a block for code with these facts. Once there are many, a new one has only what all others have too,
    /// so their number is bounded.
    fn choose(&self, address: u32, kind: Kind, demand: Demand, facts: Facts) -> Choice {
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

    /// Takes the version at `spot` for writing, unless it is written.
    fn take(&mut self, spot: Spot) -> Option<usize> {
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

impl<'a> Writer<'a> {
    pub(super) fn versions(&mut self) -> &mut Versions {
        self.translation.versions.as_mut().expect("only a function with versions asks for them")
    }

    /// The prospect at `address`, if a block starts there that fast code can have a version of.
    pub(super) fn prospect(&self, address: u32) -> Option<&'a Prospect> {
        let versions = self.translation.versions.as_ref()?;
        self.plan.outlook.at(address).filter(|_| versions.units.contains(&address))
    }

    /// Translates a function with these units.
    pub(super) fn write_versions(&mut self, units: &[u32]) {
        let (all, by_address, by_spot, unwritten) = Default::default();
        let (budget, range) = (SPARE_UNITS + UNITS_PER_UNIT * units.len(), units[0]..=units[units.len() - 1]);
        let start = self.asm.most_bytes();
        let mut versions =
            Versions { units: range, all, by_address, by_spot, unwritten, start, budget, loop_units: None };
        for &unit in units.iter().rev() {
            if let Some((spot, facts)) = self.behind_gates(unit) {
                versions.add(unit, spot, facts, Kind::Gated);
            }
        }
        (self.translation.function, self.translation.versions) = (units[0], Some(versions));
        while let Some(id) = self.next_version() {
            let mut next = Some((id, false));
            while let Some((id, falls_in)) = next {
                next = self.write_version(id, falls_in);
            }
            self.write_window_misses(false);
        }
        self.translation.versions = None;
        self.translation.counts.fast += units.len();
    }

    /// The busiest comes first, while there is room for the versions that it leads to. Only compact code needs the gates
    /// of a loop.
    fn next_version(&mut self) -> Option<usize> {
        let (survey, Versions { all, unwritten, .. }) = (self.survey, self.versions());
        let urgency = |place: &usize| match all[unwritten[*place]] {
            Version { kind: Kind::Gated, address, .. } => (u8::from(survey.place(address).is_open), 0),
            Version { address, .. } => (2, survey.weight(address)),
        };
        let place = (0..unwritten.len()).max_by_key(urgency)?;
        Some(unwritten.remove(place))
    }

    /// It gives the version that must follow, if any, and whether control comes to that from the code before it.
    fn write_version(&mut self, id: usize, falls_in: bool) -> Option<(usize, bool)> {
        let Version { mut address, spot, ref facts, kind } = self.versions().all[id];
        let facts = facts.clone();
        if kind == Kind::Gated {
            self.enter_head(address, falls_in);
        } else {
            self.stand_at_head(address);
            if matches!(kind, Kind::Fork(_)) {
                self.translation.flag = FlagPlace::Memory;
                self.stand(At::Old(address));
            }
            self.asm.place(spot);
            self.set_facts(facts);
        }
        match kind {
            Kind::Unprepared => return self.go_on(address),
            Kind::Fork(units) => self.versions().loop_units = Some(units),
            _ => {}
        }
        let is_forked = matches!(kind, Kind::Fork(_));
        for position in 0.. {
            if let Some(prospect) = self.prospect(address) {
                self.versions().loop_units = prospect.loop_units;
            }
            self.write_window_misses(true);
            self.asm.origin(Some(address));
            self.stand(At::Old(address));
            if let Some(last) = (position > 0 || !is_forked).then(|| self.fork(address)).flatten() {
                return self.go_to_version(last);
            }
            let is_near = self.asm.most_bytes() - self.versions().start < self.asm.direct_reach() / SHARE_OF_REACH;
            self.versions().budget = if is_near { self.versions().budget.saturating_sub(1) } else { 0 };
            let (weight, next) = (self.survey.weight(address), self.translate(address, true)?);
            // The copies of a loop share the code after it.
            let is_exit = 4 * self.survey.weight(next) <= weight && !self.is_flag_live(next);
            let place = self.survey.place(next);
            address = next;
            if place.is_head || !place.on_main_line || (is_exit && self.prospect(next).is_some()) {
                break;
            }
        }
        self.go_on(address)
    }

    fn go_on(&mut self, address: u32) -> Option<(usize, bool)> {
        self.save();
        self.write_window_misses(true);
        self.place_flag_for(address);
        self.translation.is_flag_needed = false;
        let wanted = self.prospect(address).map(|_| self.wanted_prepared(address)).unwrap_or_default();
        wanted.into_iter().for_each(|wanted| self.prepare(wanted, At::Old(address).into(), None));
        let spot = self.edge(address);
        match self.inside_gate(address, spot).and_then(|inside| self.versions().take(inside)) {
            Some(id) => Some((id, true)),
            None => self.go_to_version(spot),
        }
    }

    /// Goes on at `spot`. If that takes a jump, the branch before it is turned round where that saves one.
    fn go_to_version(&mut self, mut spot: Spot) -> Option<(usize, bool)> {
        let (survey, branch, versions) = (self.survey, self.asm.last_branch(), self.versions());
        let mut follower = versions.take(spot);
        if let Some(&other) = branch.filter(|_| follower.is_none()).and_then(|other| versions.by_spot.get(&other)) {
            let Version { address, spot: target, kind, .. } = versions.all[other];
            let own = versions.by_spot.get(&spot).map_or(0, |id| survey.weight(versions.all[*id].address));
            follower = (kind != Kind::Gated).then(|| versions.take(target)).flatten();
            if follower.is_some() || own > survey.weight(address) {
                self.asm.invert_branch(std::mem::replace(&mut spot, target), self.last_stand);
                (!matches!(kind, Kind::Fork(_))).then(|| self.stand_at_head(address));
            }
        }
        follower.is_none().then(|| self.goto(spot));
        follower.map(|id| (id, false))
    }

    /// The version for code that goes on at `address`, unless it had better go through the head's gates.
    pub(super) fn version_at(&mut self, address: u32) -> Option<Spot> {
        let (prospect, gated) = (self.prospect(address)?, self.behind_gates(address));
        let (wanted, now) = (self.wanted_prepared(address), self.facts().clone());
        if gated.as_ref().is_some_and(|(_, facts)| facts.knows_return && !now.knows_return) {
            return None;
        }
        if prospect.goes_on && self.versions().budget > 0 && self.plan.clears.is_none() {
            let label = self.boundary();
            let spot = self.asm.spot(label);
            return Some(self.versions().add(address, spot, now, Kind::Private));
        }
        let is_prepared = wanted.iter().all(|wanted| self.is_prepared(*wanted));
        let (kind, demand) =
            (if is_prepared { Kind::Block } else { Kind::Unprepared }, Demand { plan: self.plan, prospect });
        let mut facts = match self.versions().choose(address, kind, demand, demand.useful(&now, &wanted)) {
            Choice::Known(spot) => return Some(spot),
            Choice::New(facts) => facts,
        };
        let (before, label) = (facts.clone(), self.label_for(&mut facts));
        // With no label left, it has lost its clean registers.
        if facts != before {
            let known = self.versions().at(address).find(|it| it.facts == facts).map(|it| it.spot);
            if gated.is_some() || known.is_some() {
                return known.filter(|_| gated.is_none());
            }
        }
        let spot = self.asm.spot(label);
        Some(self.versions().add(address, spot, facts, kind))
    }

    /// Whether a jump is left out, because the code that it goes to can follow.
    pub(super) fn can_follow(&self, jump: Op) -> Option<u32> {
        use aliasproof_isa::{Condition::Always, Target::Direct};
        let Op::Jump { condition: Always, target: Direct(goal), link: None } = jump else { return None };
        self.prospect(goal).map(|_| goal)
    }
}
