//! The translations of a seal that interprets. They are compact ones that run on into each other, so few are landings.

use crate::seal::assembler::Spot;
use crate::seal::interpret::Coverage;
use crate::seal::runtime::Routine;
use crate::seal::stand::At;
use crate::seal::writer::Writer;

impl Writer<'_> {
    pub(super) fn write_sparse(&mut self, coverage: &Coverage) {
        let survey = self.survey;
        self.count_preludes(coverage);
        let translated = survey.spans.addresses().filter(|address| coverage.is_translated(survey, *address));
        let (mut goes_on, mut off_line) = (None, Vec::new());
        for address in translated {
            if !survey.place(address).on_main_line {
                off_line.push(address);
                continue;
            }
            // A fused constant or a delay slot has taken it in.
            if goes_on.is_some_and(|next| address < next) && !coverage.is_landing(survey, address) {
                continue;
            }
            if goes_on != Some(address) {
                goes_on.take().into_iter().for_each(|next| self.leave_for(next));
                self.write_asides(coverage, &mut off_line, address.into());
            }
            if goes_on.is_some() || coverage.is_landing(survey, address) {
                goes_on = self.translate_sparsely(coverage, address);
            }
        }
        goes_on.into_iter().for_each(|next| self.leave_for(next));
        self.write_asides(coverage, &mut off_line, u64::MAX);
    }

    fn translate_sparsely(&mut self, coverage: &Coverage, address: u32) -> Option<u32> {
        self.translation.counts.addresses += 1;
        self.forget_facts();
        self.asm.origin(self.survey.image.is_code(address).then_some(address));
        self.stand(At::Old(address));
        if coverage.is_landing(self.survey, address) {
            let spot = self.entrance(address);
            self.asm.place(spot);
        }
        self.translate(address, false)
    }

    /// Where no code runs on, writes what belongs near the translations below `end`.
    fn write_asides(&mut self, coverage: &Coverage, off_line: &mut Vec<u32>, end: u64) {
        for address in std::mem::take(off_line) {
            self.translate_sparsely(coverage, address).into_iter().for_each(|next| self.leave_for(next));
        }
        self.write_chains(end);
        self.write_exits();
    }

    /// Writes the ways to the interpreter that code has asked for.
    pub fn write_exits(&mut self) {
        for (address, spot) in std::mem::take(&mut self.translation.exits) {
            self.asm.origin(None);
            self.stand(At::Old(address));
            self.asm.place(spot);
            self.constant(self.regs.address, address);
            self.go_to_routine(Routine::Interpret);
        }
    }

    /// Notes that code goes to `spot` for the address with this number. Unless that is a landing, it leads to the
    /// interpreter.
    pub(super) fn note_exit(&mut self, address: u32, index: usize, spot: Spot) {
        let is_exit = self.plan.coverage.as_ref().is_some_and(|coverage| !coverage.is_landing(self.survey, address));
        if is_exit && !self.translation.written.put(index) {
            self.translation.exits.push((address, spot));
        }
    }

    /// Whether code that runs on from `site` is the only way into the translation of `address`.
    pub(super) fn runs_into(&self, site: super::Site, address: u32) -> bool {
        let (survey, place) = (self.survey, self.survey.place(address));
        match &self.plan.coverage {
            _ if self.plan.watch.compared(survey, address).is_some() => false,
            Some(coverage) => {
                let is_inner = coverage.is_translated(survey, address) && !coverage.is_landing(survey, address);
                is_inner && place.on_main_line && survey.place(site.address).on_main_line
            }
            None => site.fast && place.on_main_line && !place.is_head,
        }
    }
}
