//! The rule for variables: each that has a claim holds all that can flow into it.
//!
//! A load gives the initial words under it, and the value of each store that it overlaps. A claim holds a form by
//! [covering](Form::covers) it, so no distance that the code shows is lost. Only a step from a pointer that has been used
//! may be [absorbed](Form::absorbs) by an open count, which is how a pointer that is stepped in memory gets a finite claim.

use super::{Index, Placement, Pool, Touch};
use crate::{Access, Effect, Extent, Fact, Form, Reach, Root, Route, Shape, Solution, Span, Unmet, Var};
use rustc_hash::FxHashSet;

/// The most initial words that one load is followed through.
const MOST_WORDS: i64 = 1 << 12;

/// What `load` may get from `store`, if anything, and whether that is paced. The form may have variables.
pub fn passes(store: &Touch, load: &Touch) -> Option<(Form, bool)> {
    let is_outside = matches!(load.reach.root, Some(Root::Outside { .. }));
    match &store.access.effect {
        _ if !store.reach.overlaps(&load.reach) || (store.is_checked_slot() && load.is_checked_slot()) => None,
        Effect::Load(_) => None,
        // What outside code stores in its own objects is no different from what was there.
        Effect::Lend if is_outside => None,
        Effect::Store(Some(value)) if store.is_in_step_with(load) => Some((value.clone(), store.access.signs.is_paced)),
        _ => Some((Form::unknown(store.access.site), false)),
    }
}

impl Pool<'_> {
    /// What `load` may get from bytes that this program has not stored to.
    pub fn initial(&self, load: &Touch) -> Vec<Form> {
        let (site, entry, bytes) = (load.access.site, self.program.image.entry, &load.reach.bytes);
        let (leaf, unknown) = (|shape| vec![Form::new(shape, site)], || vec![Form::unknown(site)]);
        match load.reach.root {
            _ if load.is_checked_slot() => Vec::new(),
            Some(Root::Frame(function)) if bytes.end > 0 && self.entered.contains(&function) => {
                let words = if self.is_in_list(load) { bytes.start..bytes.start + 4 } else { bytes.clone() };
                vec![super::stack_argument(self.program, function, words)]
            }
            Some(Root::Frame(_)) if bytes.start >= 0 => Vec::new(),
            Some(Root::Frame(function) | Root::Carved { function, .. }) if self.is_written(function, load) => {
                Vec::new()
            }
            Some(Root::Frame(_) | Root::Carved { .. }) => leaf(Shape::Unwritten),
            _ if load.access.extent != Extent::Bytes(4) => unknown(),
            None => self.initial_words(load).unwrap_or_else(unknown),
            // The loader's strings hold no pointers.
            Some(Root::Outside { origin, .. }) if Some(origin) == entry => unknown(),
            Some(Root::Outside { origin, place, .. }) => {
                let field = Some(load.address.base_and_offset().1 as i32);
                let own = self.handed_out().iter().filter(|(at, _)| field == Some(*at)).map(|(_, form)| form.clone());
                [
                    own.collect(),
                    leaf(Shape::Root(Root::Outside { origin, place, field })),
                    self.thread_words(load).unwrap_or_else(unknown),
                ]
                .concat()
            }
            Some(Root::Fresh(_)) => leaf(Shape::Const(0)),
        }
    }

    /// The pointers to the input's own memory, and the words of its data, that it may store in an object from outside, each
    /// with the store's offset. A caller cannot see what they are, and may pass that object to another function.
    fn handed_out(&self) -> &[(i32, Form)] {
        let is_own = |span: Span| match span.root {
            None => self.is_own_data(span.offset) || (span.offset != 0 && self.escaped.contains(&span.offset)),
            root => matches!(root, Some(Root::Fresh(_))),
        };
        self.handed_out.get_or_init(|| {
            // In a library that is refused already, each would only add findings wherever its offset is used.
            let is_refused = self.functions.iter().any(|it| it.is_refused());
            let accesses = || self.facts().take_while(|_| !is_refused).filter_map(Fact::access);
            let is_fixed = |it: &&Access| it.address.is_ground() && !it.address.mentions(|_| true);
            let loaded = |it: &Access| if let Effect::Load(var) = it.effect { var.map(Form::var) } else { None };
            let (mut all, from_data) =
                (Vec::new(), accesses().filter(is_fixed).filter_map(loaded).collect::<FxHashSet<_>>());
            for access in accesses() {
                let Access { address, effect: Effect::Store(Some(value)), .. } = access else { continue };
                if address.has_var() || address.mentions(|root| matches!(root, Root::Outside { .. })) {
                    let plain = value.grounded_by(self.program.follows_rebuilt, &|_| Some(&[])).into_iter();
                    let own = plain.filter(|pointer| Span::of(pointer).is_ok_and(is_own));
                    let own = own.chain(from_data.contains(value.start()).then(|| value.clone()));
                    all.extend(own.map(|pointer| (address.base_and_offset().1 as i32, pointer)));
                }
            }
            all
        })
    }

    fn is_written(&self, function: u32, load: &Touch) -> bool {
        self.summaries.get(&function).is_some_and(|summary| summary.has_written(load))
    }

    /// What a library's thread-local data starts with, where `load` may read that.
    fn thread_words(&self, load: &Touch) -> Option<Vec<Form>> {
        let Reach { root, ref bytes, phase, .. } = load.reach;
        let is_local = root == Some(super::thread(self.program));
        let Some((data, pointer)) = self.program.image.thread_data.as_ref().filter(|_| is_local) else {
            return Some(Vec::new());
        };
        let [first, end, pointer] = [data.start, data.end, *pointer].map(i64::from);
        let bytes = first.max(bytes.start + pointer)..end.min(bytes.end + pointer);
        let reach = Reach { root: None, bytes, phase: phase + pointer, ..load.reach };
        if reach.bytes.is_empty() { Some(Vec::new()) } else { self.initial_words(&Touch { reach, ..load.clone() }) }
    }

    fn initial_words(&self, load: &Touch) -> Option<Vec<Form>> {
        let (image, site, Reach { bytes, phase, stride, .. }) = (self.program.image, load.access.site, &load.reach);
        let start = u32::try_from(bytes.start).ok()?;
        let import = image.import(start).map(|import| &import.range);
        // Where no symbol has a size, the pointers in a section count as one.
        let around = self.program.sized_object(start).or(import).or(image.section(start).map(|section| &section.range));
        let object = around.map_or(start, |object| object.start);
        let field = Some(load.address.base_and_offset().1 as i32);
        let outside = Form::new(Shape::Root(Root::Outside { origin: object, place: None, field }), site);
        if import.is_some_and(|import| bytes.end <= import.end.into()) {
            return Some(vec![outside]);
        }
        if self.program.is_foreign(bytes) {
            return None;
        }
        if !stride.is_multiple_of(4) && !image.isa.faults_on_misaligned() {
            return None;
        }
        let (stride, phase) = if stride.is_multiple_of(4) { (*stride.max(&4), *phase) } else { (4, 0) };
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
        let before_end =
            &image.symbols[..image.symbols.partition_point(|symbol| i64::from(symbol.address) < bytes.end)];
        let near = before_end.iter().rev().take_while(|symbol| symbol.address >= object);
        let is_exported = || near.clone().any(|symbol| symbol.exported);
        let is_constant =
            || (first..end).step_by(stride as usize).all(|at| self.program.constant(at as u32, 4).is_some());
        let is_shared = self.program.is_open() && segment.writable && !is_constant() && is_exported();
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
        let require = |var: Var, inflow: &Form, is_paced: bool| {
            let Some((forms, exact)) = bounded.get(&var) else { return Ok(()) };
            let hold = |inflows: Vec<Form>, holds: fn(&Form, &Form) -> bool| {
                inflows.iter().all(|form| exact.contains(form) || forms.iter().any(|held| holds(held, form)))
            };
            let follows = self.program.follows_rebuilt;
            let (all, starts) = (inflow.grounded(solution, follows), || inflow.grounded_by(follows, &|_| Some(&[])));
            match if is_paced {
                hold(all, Form::absorbs) && hold(starts(), Form::covers)
            } else {
                hold(all, Form::covers)
            } {
                true => Ok(()),
                false => Err(Unmet::Variable(var)),
            }
        };
        let loaded = |effect: &Effect| match *effect {
            Effect::Load(var) => var.filter(|var| bounded.contains_key(var)),
            _ => None,
        };
        for fact in self.facts() {
            if let Fact::Flow(flow) = fact {
                require(flow.var, &flow.form, flow.is_paced)?;
            }
        }
        let wild_store = placement.wild_store();
        for load in &placement.touches {
            let Some(var) = loaded(&load.access.effect) else { continue };
            let wild = wild_store.filter(|_| self.is_exposed(load)).map(|store| Form::unknown(store.site));
            self.initial(load).iter().chain(&wild).try_for_each(|inflow| require(var, inflow, false))?;
            let mut stored = stores.near(&load.reach).filter_map(|store| passes(&placement.touches[store], load));
            stored.try_for_each(|(inflow, is_paced)| require(var, &inflow, is_paced))?;
        }
        let mut unplaced = placement.anywhere.iter().chain(placement.strays.iter().map(|(access, _)| access));
        unplaced.try_for_each(|access| {
            loaded(&access.effect).map_or(Ok(()), |var| require(var, &Form::unknown(access.site), false))
        })
    }

    /// Whether an access that may reach any object may reach these bytes.
    pub fn is_exposed(&self, touch: &Touch) -> bool {
        let Some(Root::Frame(function)) = touch.reach.root.filter(|_| touch.access.route != Route::Pointer) else {
            return true;
        };
        let narrow = |offset: i64| offset.clamp(i32::MIN.into(), i32::MAX.into()) as i32;
        self.frame(function)
            .is_none_or(|frame| frame.exposes(&(narrow(touch.reach.bytes.start)..narrow(touch.reach.bytes.end))))
    }
}
