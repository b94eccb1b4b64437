//! Writes the [versions](super::versions) of a function in *traces*: one that is not yet written follows the code that
//! first goes on to it, in place of a jump.

use super::flag::FlagPlace;
use super::versions::{Choice, Kind, Version, Versions};
use super::worth::Demand;
use crate::seal::assembler::Spot;
use crate::seal::outlook::Prospect;
use crate::seal::stand::At;
use crate::seal::writer::Writer;
use aliasproof_isa::{Condition, Isa, MipsLevel, Op, Target};

/// A function gets no new versions once they take this share of the distance that one jump reaches.
const SHARE_OF_REACH: u32 = 2;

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
        let (survey, mut versions) = (self.survey, Versions::new(units, self.asm.most_bytes()));
        for &unit in units.iter().rev() {
            if let Some((spot, facts)) = self.behind_gates(unit) {
                versions.add(unit, spot, facts, Kind::Gated);
            }
        }
        (self.translation.function, self.translation.versions) = (units[0], Some(versions));
        while let Some(id) = self.versions().take_next(survey) {
            let mut next = Some((id, false));
            while let Some((id, falls_in)) = next {
                next = self.write_version(id, falls_in);
            }
            self.write_window_misses(false);
        }
        self.translation.versions = None;
        self.translation.counts.fast += units.len();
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

    /// Goes on at the start of a block, once the bases that its loop wants are prepared.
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
        let other = branch.filter(|_| follower.is_none()).and_then(|other| versions.at_spot(other));
        if let Some(&Version { address, spot: target, kind, .. }) = other {
            let own = versions.at_spot(spot).map_or(0, |version| survey.weight(version.address));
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

    /// The target of a jump that is left out, because the code there can follow. An early MIPS may need the jump as a gap,
    /// such as that between two products.
    pub(super) fn can_follow(&self, jump: Op) -> Option<u32> {
        let Op::Jump { condition: Condition::Always, target: Target::Direct(goal), link: None } = jump else {
            return None;
        };
        let needs_gaps = matches!(self.isa, Isa::Mips(mips) if mips.level < MipsLevel::Release1);
        self.prospect(goal).filter(|_| !needs_gaps).map(|_| goal)
    }
}
