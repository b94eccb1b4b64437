//! Finding the calculations that each variable can hold: a points-to analysis over forms.
//!
//! Only the variables that an address or a jump depends on are solved, and each new form is handed on once. The effort
//! is bounded: when it is spent, a variable that would grow is given up, and the rules refuse what depends on it.

use crate::forms::Forms;
use aliasproof_report::culprit;
use aliasproof_rules::{
    Access, Count, Effect, Fact, Footprint, Form, Index, Placed, Placement, Pool, Ranges, Root, Shape, Solution, Touch,
    Var, passes,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// The effort, in forms and touches looked at: a fixed part, and a part for each fact.
const EFFORT: (usize, usize) = (2_000_000, 200);
/// The same for a program that is refused already, where more would only lengthen the list of findings.
const EFFORT_WHEN_REFUSED: (usize, usize) = (40_000, 0);

/// How many times its even share of that a function may use.
const SHARE_WHEN_REFUSED: usize = 12;

/// The most variables that are passed in search of a way from one back to itself.
const LONGEST_CYCLE: usize = 256;

/// Something to work out again whenever one of its variables grows.
#[derive(Clone, Copy)]
enum Work<'a> {
    /// A flow into a variable, and whether it is paced.
    Flow(Var, bool),
    Place(&'a Access),
}

/// What feeds a variable.
#[derive(Clone)]
enum Source<'a> {
    Form(Work<'a>, &'a Form),
    Load(&'a Touch<'a>),
    /// A load that could not be placed gives this.
    Unplaced(Form),
}

/// What feeds each variable that has not been needed yet. Most never are, so all their lists share one vector.
#[derive(Default)]
struct Dormant<'a> {
    latest: FxHashMap<Var, usize>,
    /// Each source, with the position of its variable's previous one.
    sources: Vec<(Source<'a>, Option<usize>)>,
}

impl<'a> Dormant<'a> {
    fn add(&mut self, var: Var, source: Source<'a>) {
        self.sources.push((source, self.latest.insert(var, self.sources.len())));
    }

    /// Those of `var`, latest first.
    fn take(&mut self, var: Var) -> Vec<Source<'a>> {
        let positions = std::iter::successors(self.latest.remove(&var), |position| self.sources[*position].1);
        positions.map(|position| self.sources[position].0.clone()).collect()
    }
}

struct Task<'a> {
    work: Work<'a>,
    form: Form,
    /// Each variable of the form, by its position, with how many of its forms have been handed on.
    done: Vec<(Var, usize, usize)>,
    is_queued: bool,
}

#[derive(Default)]
struct Unknown {
    forms: Forms,
    readers: Vec<usize>,
}

/// Touches, with a way to find those that overlap another.
#[derive(Default)]
struct Touches<'a> {
    all: Vec<Touch<'a>>,
    index: Index,
}

impl<'a> Touches<'a> {
    fn push(&mut self, touch: Touch<'a>) {
        self.index.insert(&touch.reach, self.all.len());
        self.all.push(touch);
    }

    fn near(&self, touch: &Touch) -> impl Iterator<Item = &Touch<'a>> {
        self.index.near(&touch.reach).map(|number| &self.all[number])
    }
}

#[derive(Default)]
struct Progress<'a> {
    positions: FxHashMap<Var, usize>,
    unknowns: Vec<Unknown>,
    dormant: Dormant<'a>,
    /// The stores to each object that no needed load has touched yet.
    unread: FxHashMap<Option<Root>, Vec<&'a Touch<'a>>>,
    footprints: FxHashSet<Footprint>,
    needed: Vec<Var>,
    tasks: Vec<Task<'a>>,
    queue: VecDeque<usize>,
    flows: FxHashSet<(Var, bool, Form)>,
    placed: FxHashSet<(usize, Form)>,
    stores: Touches<'a>,
    loads: Touches<'a>,
    /// The loads that may go through an unwritten word.
    through_unwritten: Vec<(Var, &'a Access)>,
    /// A store that may reach any object.
    wild_store: Option<u32>,
    effort: usize,
    /// Whether rebuilt pointers are followed.
    follows: bool,
    /// Whether the function at hand is refused already, so that what is given up needs no finding.
    is_refused: bool,
}

/// Whether some function is refused for what it shows alone.
pub(crate) fn is_refused(pool: &Pool) -> bool {
    pool.functions().iter().any(|summary| summary.is_refused())
}

/// The least solution that the effort allows. A variable that can hold anything may also list what is known of it.
pub(crate) fn solve<'a>(pool: &'a Pool<'a>, fixed: &'a Placement<'a>, ranges: &Ranges, abandoned: &[Var]) -> Solution {
    let (is_refused, refuses) = (is_refused(pool), |function| pool.summary(function).is_some_and(|it| it.is_refused()));
    let (spare, per_fact) = if is_refused { EFFORT_WHEN_REFUSED } else { EFFORT };
    let facts = pool.facts().count();
    let mut progress =
        Progress { effort: spare + per_fact * facts, follows: pool.program.follows_rebuilt, ..Progress::default() };
    progress.dormant.latest.reserve(facts / 4);
    progress.dormant.sources.reserve(facts / 2);
    let mut uses = Vec::new();
    for fact in pool.facts() {
        match fact {
            Fact::Flow(flow) => {
                progress.dormant.add(flow.var, Source::Form(Work::Flow(flow.var, flow.is_paced), &flow.form))
            }
            Fact::Jump(jump) => uses.push((jump.function, &jump.target, None)),
            Fact::Access(access) if !access.address.has_var() => {}
            Fact::Access(access) => {
                if let Effect::Load(Some(var)) = access.effect {
                    progress.dormant.add(var, Source::Form(Work::Place(access), &access.address));
                }
                uses.push((
                    culprit(pool.program, access).0,
                    &access.address,
                    Some(access).filter(|_| !matches!(access.effect, Effect::Load(_))),
                ));
            }
        }
    }
    for &var in abandoned {
        progress.dormant.add(var, Source::Unplaced(Form::unknown(var.site())));
    }
    if uses.iter().any(|(_, form, _)| form.has_var()) {
        progress.start_from(fixed);
        // The effort goes first to the functions whose verdicts still depend on it.
        uses.sort_by_cached_key(|(function, ..)| (refuses(*function), *function));
        let (mut left, mut functions_left) = (progress.effort, uses.chunk_by(|one, next| one.0 == next.0).count());
        for uses in uses.chunk_by(|one, next| one.0 == next.0) {
            // In a program that is refused, no one function may use up what the others need.
            let share = if is_refused { left.min(SHARE_WHEN_REFUSED * left / functions_left) } else { left };
            (progress.effort, progress.is_refused) = (share, refuses(uses[0].0));
            for &(_, form, store) in uses {
                match store {
                    Some(store) => progress.add(Work::Place(store), form),
                    None => progress.need(form, |_, _| ()),
                }
                progress.run(pool, ranges);
            }
            (left, functions_left) = (left - (share - progress.effort), functions_left - 1);
        }
        progress.lose_unplaced_loads(pool, ranges);
    }
    let (positions, mut unknowns) = (std::mem::take(&mut progress.positions), std::mem::take(&mut progress.unknowns));
    let finished = |(var, position): (Var, usize)| (var, std::mem::take(&mut unknowns[position].forms).finish());
    rayon::join(|| positions.into_iter().map(finished).collect(), || drop(progress)).0
}

impl<'a> Progress<'a> {
    fn start_from(&mut self, fixed: &'a Placement<'a>) {
        let mut feed = |access: &Access, source| {
            if let Effect::Load(Some(var)) = access.effect {
                self.dormant.add(var, source);
            }
        };
        for touch in fixed.touches() {
            match touch.access.writes() {
                true => self.unread.entry(touch.reach.root).or_default().push(touch),
                false => feed(touch.access, Source::Load(touch)),
            }
        }
        fixed.anywhere().iter().for_each(|access| feed(access, Source::Unplaced(Form::unknown(access.site))));
        fixed.strays().for_each(|access| feed(access, Source::Unplaced(Form::new(Shape::Lost, access.site))));
        self.wild_store = fixed.wild_store().map(|store| store.site);
    }

    fn run(&mut self, pool: &'a Pool<'a>, ranges: &Ranges) {
        loop {
            while let Some(var) = self.needed.pop() {
                if self.effort == 0 {
                    self.insert(var, given_up(var, self.is_refused), false);
                    continue;
                }
                for source in self.dormant.take(var).into_iter().rev() {
                    match source {
                        Source::Form(work, form) => self.add(work, form),
                        Source::Load(load) => self.note(pool, load.access, Placed::At(load.clone())),
                        Source::Unplaced(form) => self.insert(var, form, false),
                    }
                }
            }
            let Some(number) = self.queue.pop_front() else { return };
            self.open_cycle(number);
            let work = self.tasks[number].work;
            for form in self.news(number) {
                match work {
                    Work::Flow(var, is_paced) => self.insert(var, form, is_paced),
                    Work::Place(access) if self.placed.insert((number, form.clone())) => {
                        pool.place(access, form, ranges, &mut |placed| self.note(pool, access, placed));
                    }
                    Work::Place(_) => {}
                }
            }
        }
    }

    /// The rules refuse a load that has no other address than an unwritten word, and take it to give anything.
    fn lose_unplaced_loads(&mut self, pool: &'a Pool<'a>, ranges: &Ranges) {
        while let Some((var, load)) = self.through_unwritten.pop() {
            let forms_of = |var| Some(self.unknowns[*self.positions.get(&var)?].forms.all());
            if load.address.grounded_by(self.follows, &forms_of).iter().all(|it| *it.shape() == Shape::Unwritten) {
                self.insert(var, Form::new(Shape::Lost, load.site), false);
                self.run(pool, ranges);
            }
        }
    }

    /// The ground forms of a task's form that are new since it last ran, and perhaps some old ones.
    fn news(&mut self, number: usize) -> Vec<Form> {
        let (task, unknowns) = (&mut self.tasks[number], &self.unknowns);
        task.is_queued = false;
        let is_product = task.done.len() > 1 && has_product(&task.form);
        let forms = task.form.grounded_by(self.follows, &|wanted| {
            let (_, position, done) = task.done.iter().find(|(var, ..)| *var == wanted)?;
            Some(&unknowns[*position].forms.all()[if is_product { 0 } else { *done }..])
        });
        task.done.iter_mut().for_each(|(_, position, done)| *done = unknowns[*position].forms.all().len());
        self.effort = self.effort.saturating_sub(forms.len() + 1);
        forms
    }

    /// The variables of `form` must be solved. `found` is told of each, with its position.
    fn need(&mut self, form: &Form, mut found: impl FnMut(Var, usize)) {
        if !form.has_var() {
            return;
        }
        form.leaves(&mut |leaf| {
            let Shape::Var(var) = *leaf.shape() else { return };
            let position = *self.positions.entry(var).or_insert_with(|| {
                self.needed.push(var);
                self.unknowns.push(Unknown::default());
                self.unknowns.len() - 1
            });
            found(var, position);
        });
    }

    fn add(&mut self, work: Work<'a>, form: &Form) {
        if let (Work::Flow(_, true), Shape::Either(all)) = (work, form.shape()) {
            return all.iter().for_each(|part| self.add(work, part));
        }
        if let (Work::Flow(_, true), &Shape::Step { ref from, by, count }) = (work, form.shape())
            && let Shape::Either(all) = from.shape()
        {
            return all.iter().for_each(|part| self.add(work, &Form::step(part.clone(), by, count, form.site())));
        }
        if let Work::Flow(var, is_paced) = work {
            let is_given_up = self.effort == 0 && self.unknowns[self.positions[&var]].forms.has_anything();
            if form.is_ground() {
                return self.insert(var, form.clone(), false);
            } else if is_given_up || !self.flows.insert((var, is_paced, form.clone())) {
                return;
            }
        }
        // No open count may absorb what comes from no variable.
        if let Work::Flow(var, true) = work {
            form.grounded_by(self.follows, &|_| Some(&[])).into_iter().for_each(|start| self.insert(var, start, false));
        }
        let (number, mut done) = (self.tasks.len(), Vec::new());
        self.need(form, |var, position| done.push((var, position, 0)));
        done.iter().for_each(|(_, position, _)| self.unknowns[*position].readers.push(number));
        self.queue.push_back(number);
        self.tasks.push(Task { work, form: form.clone(), done, is_queued: true });
    }

    /// A variable that is stepped into itself takes any number of steps. Trying a few first could leave its object.
    fn open_cycle(&mut self, number: usize) {
        let task = &self.tasks[number];
        let (Work::Flow(_, is_paced), &Shape::Step { ref from, by, count }) = (task.work, task.form.shape()) else {
            return;
        };
        let Shape::Var(stepped) = *from.shape() else { return };
        let is_direct = matches!(task.work, Work::Flow(var, _) if var == stepped);
        if count.is_exact() && (is_direct || (is_paced && self.effort > 0 && self.leads_to(number, stepped))) {
            let more = if is_paced { Count::OPEN } else { Count::ANY };
            self.tasks[number].form = Form::step(task.form.clone(), by, more, task.form.site());
        }
    }

    /// Whether what a task gives is known to flow on to `wanted`.
    fn leads_to(&self, task: usize, wanted: Var) -> bool {
        let target = |task: &usize| if let Work::Flow(var, _) = self.tasks[*task].work { Some(var) } else { None };
        let (mut reached, mut next): (Vec<Var>, _) = (target(&task).into_iter().collect(), 0);
        while let Some(var) = reached.get(next).filter(|_| reached.len() < LONGEST_CYCLE) {
            for onward in self.unknowns[self.positions[var]].readers.iter().filter_map(target) {
                reached.extend((!reached.contains(&onward)).then_some(onward));
            }
            next += 1;
        }
        reached.contains(&wanted)
    }

    fn note(&mut self, pool: &Pool, access: &'a Access, placed: Placed<'a>) {
        let var_of = |touch: &Touch| if let Effect::Load(var) = touch.access.effect { var } else { None };
        let flows: Vec<(Var, (Form, bool))> = match (&access.effect, placed) {
            (&Effect::Load(Some(var)), Placed::At(_))
                if self.unknowns[self.positions[&var]].forms.has_anything() && self.effort == 0 =>
            {
                return;
            }
            (&Effect::Load(Some(var)), Placed::At(load)) => {
                for store in self.unread.remove(&load.reach.root).into_iter().flatten() {
                    if self.footprints.insert(store.footprint()) {
                        self.stores.push(store.clone());
                    }
                }
                let stored = self.stores.near(&load).filter_map(|store| passes(store, &load));
                let wild = self.wild_store.filter(|_| pool.is_exposed(&load)).map(Form::unknown);
                let flows = pool
                    .initial(&load)
                    .into_iter()
                    .chain(wild)
                    .map(|form| (form, false))
                    .chain(stored)
                    .map(|form| (var, form))
                    .collect();
                self.loads.push(load);
                flows
            }
            (&Effect::Load(Some(var)), Placed::Anywhere) => vec![(var, (Form::unknown(access.site), false))],
            // These loads give nothing that is used, and a variable with no forms would be refused.
            (&Effect::Load(Some(var)), Placed::Null) => vec![(var, (Form::new(Shape::Const(0), access.site), false))],
            (&Effect::Load(Some(var)), Placed::Unwritten) => {
                self.through_unwritten.push((var, access));
                vec![(var, (Form::new(Shape::Unwritten, access.site), false))]
            }
            (&Effect::Load(Some(var)), Placed::Stray(_)) => vec![(var, (Form::new(Shape::Lost, access.site), false))],
            (_, Placed::At(store)) if self.footprints.insert(store.footprint()) => {
                let flows =
                    self.loads.near(&store).filter_map(|load| Some((var_of(load)?, passes(&store, load)?))).collect();
                self.stores.push(store);
                flows
            }
            (_, Placed::Anywhere) if self.wild_store.is_none() => {
                self.wild_store = Some(access.site);
                let exposed = self.loads.all.iter().filter(|load| pool.is_exposed(load));
                exposed.filter_map(|load| Some((var_of(load)?, (Form::unknown(access.site), false)))).collect()
            }
            _ => Vec::new(),
        };
        self.effort = self.effort.saturating_sub(flows.len() + 1);
        flows.into_iter().for_each(|(var, (form, is_paced))| self.add(Work::Flow(var, is_paced), &form));
    }

    fn insert(&mut self, var: Var, form: Form, is_paced: bool) {
        let is_refused = self.is_refused;
        let instead = (self.effort == 0).then_some(|| given_up(var, is_refused));
        let unknown = &mut self.unknowns[self.positions[&var]];
        if unknown.forms.insert(form, is_paced, instead, var.site()) {
            for &reader in &unknown.readers {
                if !std::mem::replace(&mut self.tasks[reader].is_queued, true) {
                    self.queue.push_back(reader);
                }
            }
        }
    }
}

/// What a variable holds that there is no effort left for.
fn given_up(var: Var, is_refused: bool) -> Form {
    if is_refused { Form::new(Shape::Lost, var.site()) } else { Form::unknown(var.site()) }
}

/// Whether some operation in `form` has a variable on both sides.
fn has_product(form: &Form) -> bool {
    match form.shape() {
        Shape::Calc(_, left, right) => (left.has_var() && right.has_var()) || has_product(left) || has_product(right),
        Shape::Step { from: inner, .. } | Shape::Rebuilt(inner) => has_product(inner),
        Shape::Either(all) => all.iter().any(has_product),
        _ => false,
    }
}
