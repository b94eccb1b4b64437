//! What a load can give, and the check that the solution holds it all.

use super::{Index, Placement, Pool, Touch, Unmet};
use crate::{Effect, Extent, Fact, Form, Root, Shape, Solution, Var};
use rustc_hash::FxHashSet;

/// The most initial words that one load is followed through.
const MOST_WORDS: i64 = 1 << 12;

/// What `load` may get from `store`, if anything. The form may have variables.
pub fn passes(store: &Touch, load: &Touch) -> Option<Form> {
    let is_outside = matches!(load.object, Some(Root::Outside { .. }));
    match &store.access.effect {
        _ if !store.overlaps(load) || (store.is_checked_slot() && load.is_checked_slot()) => None,
        Effect::Load(_) => None,
        // What outside code stores in its own objects is no different from what was there.
        Effect::Lend if is_outside => None,
        Effect::Store(Some(value)) if store.is_in_step_with(load) => Some(value.clone()),
        _ => Some(Form::unknown(store.access.site)),
    }
}

impl Pool<'_> {
    /// What `load` may get from bytes that this program has not stored to.
    pub fn initial(&self, load: &Touch) -> Vec<Form> {
        let site = load.access.site;
        let field = || Some(load.address.base_and_offset().1 as i32);
        let outside = |origin, place, field| Form::new(Shape::Root(Root::Outside { origin, place, field }), site);
        match load.object {
            _ if load.access.extent != Extent::Bytes(4) && !matches!(load.object, Some(Root::Frame(_))) => {
                vec![Form::unknown(site)]
            }
            None => self.initial_words(load).unwrap_or_else(|| vec![Form::unknown(site)]),
            Some(Root::Outside { origin, place, .. }) => vec![outside(origin, place, field())],
            Some(Root::Frame(function))
                if load.bytes.end > 0 && !load.is_checked_slot() && self.entered.contains(&function) =>
            {
                vec![super::stack_argument(self.program, function)]
            }
            Some(Root::Fresh(_)) => vec![Form::new(Shape::Const(0), site)],
            Some(Root::Frame(_) | Root::Carved { .. }) => Vec::new(),
        }
    }

    fn initial_words(&self, load: &Touch) -> Option<Vec<Form>> {
        let (image, site, bytes) = (self.program.image, load.access.site, &load.bytes);
        let start = u32::try_from(bytes.start).ok()?;
        let object = self.program.object(start).start as u32;
        let field = Some(load.address.base_and_offset().1 as i32);
        let outside = Form::new(Shape::Root(Root::Outside { origin: object, place: None, field }), site);
        if image.import(start).is_some_and(|import| bytes.end <= import.range.end.into()) {
            return Some(vec![outside]);
        }
        if self.program.region(bytes).is_some_and(|region| region.device) {
            return None;
        }
        if !load.stride.is_multiple_of(4) && !image.isa.faults_on_misaligned() {
            return None;
        }
        let stride = if load.stride.is_multiple_of(4) { load.stride.max(4) } else { 4 };
        let phase = if load.stride.is_multiple_of(4) { load.phase } else { 0 };
        let first = bytes.start + (phase - bytes.start).rem_euclid(stride.into());
        let segment =
            image.segment(start).filter(|segment| bytes.end <= i64::from(segment.start) + i64::from(segment.size))?;
        let contents_end = i64::from(segment.start) + segment.bytes.len() as i64;
        let end = (bytes.end - 3).min(contents_end.max(first) + i64::from(stride) + 1);
        if (end - first) / i64::from(stride) > MOST_WORDS {
            return None;
        }
        let mut words =
            (first..end).step_by(stride as usize).map(|at| image.word(at as u32)).collect::<Option<Vec<_>>>()?;
        words.sort_unstable();
        words.dedup();
        let symbols = &image.symbols[image.symbols.partition_point(|symbol| symbol.address < object)..];
        let is_exported =
            || symbols.iter().take_while(|symbol| symbol.address <= start).take(64).any(|symbol| symbol.exported);
        let is_shared =
            self.program.is_library() && segment.writable && self.program.constant(start, 4).is_none() && is_exported();
        Some(
            words
                .into_iter()
                .map(|word| Form::new(Shape::Const(word), site))
                .chain(is_shared.then_some(outside))
                .collect(),
        )
    }

    /// Each variable that the solution says anything of holds all that can flow into it.
    pub(super) fn check_flows(&self, solution: &Solution, placement: &Placement, stores: &Index) -> Result<(), Unmet> {
        let bounded: rustc_hash::FxHashMap<Var, (&[Form], FxHashSet<&Form>)> = (solution.iter())
            .filter(|(_, forms)| !forms.iter().any(Form::is_anything))
            .map(|(var, forms)| (*var, (&forms[..], forms.iter().collect())))
            .collect();
        let require = |var: Var, inflow: &Form| {
            let Some((forms, exact)) = bounded.get(&var) else { return Ok(()) };
            let is_held = |form: &Form| exact.contains(form) || forms.iter().any(|held| held.covers(form));
            match inflow.grounded(solution, self.program.follows_rebuilt).iter().all(is_held) {
                true => Ok(()),
                false => Err(Unmet::Variable(var)),
            }
        };
        let loaded = |effect: &Effect| match *effect {
            Effect::Load(var) => var.filter(|var| bounded.contains_key(var)),
            _ => None,
        };
        for fact in self.facts() {
            if let Fact::Flow(var, form) = fact {
                require(*var, form)?;
            }
        }
        let wild_store = placement.anywhere.iter().find(|access| !matches!(access.effect, Effect::Load(_)));
        for load in &placement.touches {
            let Some(var) = loaded(&load.access.effect) else { continue };
            let stored = stores.near(load).filter_map(|store| passes(&placement.touches[store], load));
            let wild = wild_store.filter(|_| self.is_exposed(load)).map(|store| Form::unknown(store.site));
            self.initial(load).into_iter().chain(stored).chain(wild).try_for_each(|inflow| require(var, &inflow))?;
        }
        let mut unplaced = placement.anywhere.iter().chain(placement.strays.iter().map(|(access, _)| access));
        unplaced.try_for_each(|access| {
            loaded(&access.effect).map_or(Ok(()), |var| require(var, &Form::unknown(access.site)))
        })
    }

    /// Whether an access that may reach any object may reach these bytes.
    pub fn is_exposed(&self, touch: &Touch) -> bool {
        let Some(Root::Frame(function)) = touch.object else { return true };
        let narrow = |offset: i64| offset.clamp(i32::MIN.into(), i32::MAX.into()) as i32;
        self.frame(function).is_none_or(|frame| frame.exposes(&(narrow(touch.bytes.start)..narrow(touch.bytes.end))))
    }
}
