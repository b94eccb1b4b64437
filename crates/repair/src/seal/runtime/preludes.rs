//! Preludes: the instructions that lead up to the call of an access routine, shared by all accesses that have the same.
//!
//! A translation calls the prelude, which sets some operands and jumps on to the routine.

use super::{Accessor, Part, Routine};
use crate::seal::assembler::Spot;
use crate::seal::interpret::Coverage;
use crate::seal::writer::Writer;
use aliasproof_isa::{Address, Isa, Op, Reg};
use rustc_hash::FxHashMap;

/// A prelude costs about as many bytes as it saves so many accesses.
const LEAST_USES: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::seal) struct Prelude {
    pub accessor: Accessor,
    pub address: Option<Address>,
    /// The register that is stored, or that a load merges with.
    pub source: Option<Reg>,
}

#[derive(Default)]
pub(in crate::seal) struct Preludes {
    /// How many accesses could use each.
    uses: FxHashMap<Prelude, usize>,
    spots: FxHashMap<Prelude, Spot>,
    /// Those that are called, in the order of their first calls.
    called: Vec<Prelude>,
}

impl Prelude {
    /// Those that would shorten an access with all of these operands, best first.
    fn parts(self, isa: Isa) -> impl Iterator<Item = Prelude> {
        // On MIPS the address is made in the call's delay slot, at no cost.
        let whole = (!matches!(isa, Isa::Mips(_))).then_some(self);
        whole.into_iter().chain(self.source.map(|_| Prelude { address: None, ..self }))
    }

    fn of(op: Op) -> Option<Prelude> {
        let (Op::Load { data, address } | Op::Store { data, address }) = op else { return None };
        let ((part, reg), is_store) = (Part::of(data)?, matches!(op, Op::Store { .. }));
        let accessor = if is_store { Accessor::Store(part) } else { Accessor::Load(part) };
        let source = (is_store || part.merges()).then_some(reg);
        reg.is_general().then_some(Prelude { accessor, address: Some(address), source })
    }
}

impl Writer<'_> {
    pub fn count_preludes(&mut self, coverage: &Coverage) {
        let (survey, isa) = (self.survey, self.isa);
        let units = survey.units.iter().filter(|unit| coverage.is_translated(survey, **unit));
        let accesses = units.flat_map(|unit| survey.unit(*unit)).filter_map(|(_, op)| Prelude::of(op));
        for prelude in accesses.flat_map(|access| access.parts(isa)) {
            *self.preludes.uses.entry(prelude).or_default() += 1;
        }
    }

    /// Makes an access with these operands through a prelude, if one pays. It says whether it did.
    pub fn call_prelude(&mut self, accessor: Accessor, address: Address, source: Option<Reg>) -> bool {
        let pays = |prelude: &Prelude| self.preludes.uses.get(prelude).is_some_and(|uses| *uses >= LEAST_USES);
        let Some(prelude) = Prelude { accessor, address: Some(address), source }.parts(self.isa).find(pays) else {
            return false;
        };
        // The commit of the instruction before must not move into the call's slot.
        self.asm.pin();
        prelude.address.is_none().then(|| self.set_address(address, 0));
        self.routine(Routine::Preludes);
        let spot = *self.preludes.spots.entry(prelude).or_insert_with(|| {
            self.preludes.called.push(prelude);
            self.asm.spot(self.labels.routine)
        });
        self.call_spot(spot, self.regs.link, self.labels.plain);
        true
    }

    pub(super) fn write_preludes(&mut self) {
        for prelude in std::mem::take(&mut self.preludes.called) {
            self.asm.place(self.preludes.spots[&prelude]);
            prelude.address.into_iter().for_each(|address| self.set_address(address, 0));
            prelude.source.into_iter().for_each(|source| self.fetch_into(self.regs.value, source));
            self.go_to_routine(Routine::Access(prelude.accessor));
        }
    }
}
