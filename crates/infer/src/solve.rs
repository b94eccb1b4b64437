//! Finding the calculations that each variable can hold: a points-to analysis over forms.
//!
//! Only the variables that an address or a jump depends on are solved. A set that keeps growing by the same step is
//! widened to any number of steps, and one that outgrows its limit is given up.

use aliasproof_rules::{
    Access, Effect, Fact, Form, Index, Placed, Pool, Shape, Solution, Touch, UNBOUNDED, Var, passes,
};
use rustc_hash::{FxHashMap, FxHashSet, FxHasher};
use std::collections::VecDeque;
use std::hash::{Hash, Hasher};

/// The most forms in a variable that differ only in their counts of steps.
const MOST_ALIKE: usize = 4;
/// The most forms in a variable while there is effort to spare, and afterwards.
const LARGEST_SET: usize = 1 << 17;
const LARGEST_SET_WHEN_TIRED: usize = 8;
/// The effort, in forms looked at, that is spent on large sets: so much, and so much more for each fact.
const SPARE_EFFORT: usize = 100_000;
const EFFORT_PER_FACT: usize = 16;

/// Something to work out again whenever one of its variables grows.
#[derive(Clone)]
enum Task<'a> {
    Flow(Var, Form),
    Place(&'a Access),
}

#[derive(Default)]
struct Unknown {
    readers: Vec<usize>,
    /// Its forms, by all but their counts of steps.
    alike: FxHashMap<u64, Vec<Form>>,
}

/// Touches, with a way to find those that overlap another.
#[derive(Default)]
struct Touches<'a> {
    all: Vec<Touch<'a>>,
    index: Index,
}

impl<'a> Touches<'a> {
    fn push(&mut self, touch: Touch<'a>) {
        self.index.insert(&touch, self.all.len());
        self.all.push(touch);
    }

    fn near(&self, touch: &Touch) -> impl Iterator<Item = &Touch<'a>> {
        self.index.near(touch).map(|number| &self.all[number])
    }
}

struct Solver<'a> {
    pool: &'a Pool<'a>,
    solution: Solution,
    unknowns: FxHashMap<Var, Unknown>,
    /// What feeds each variable, until it is needed.
    dormant: FxHashMap<Var, Vec<Task<'a>>>,
    needed: Vec<Var>,
    /// Each task, with whether it is in the queue.
    tasks: Vec<(Task<'a>, bool)>,
    queue: VecDeque<usize>,
    flows: FxHashSet<(Var, Form)>,
    placed: FxHashSet<(usize, Form)>,
    stores: Touches<'a>,
    loads: Touches<'a>,
    /// A store that may reach any object.
    wild_store: Option<u32>,
    effort: usize,
}

/// The least solution that the limits allow. A variable that can hold anything may also list what is known of it.
pub(crate) fn solve<'a>(pool: &'a Pool<'a>) -> Solution {
    let effort = SPARE_EFFORT + if pool.program.is_library() { 0 } else { EFFORT_PER_FACT * pool.facts().count() };
    let (solution, unknowns, dormant, needed, tasks, queue, flows, placed, stores, loads) = Default::default();
    let mut solver = Solver {
        pool,
        solution,
        unknowns,
        dormant,
        needed,
        tasks,
        queue,
        flows,
        placed,
        stores,
        loads,
        wild_store: None,
        effort,
    };
    let mut stores = Vec::new();
    for fact in pool.facts() {
        match fact {
            Fact::Flow(var, form) => solver.dormant.entry(*var).or_default().push(Task::Flow(*var, form.clone())),
            Fact::Jump(jump) => solver.need(&jump.target, None),
            Fact::Access(access) => {
                solver.need(&access.address, None);
                match access.effect {
                    Effect::Load(Some(var)) => solver.dormant.entry(var).or_default().push(Task::Place(access)),
                    Effect::Load(None) => {}
                    _ => stores.push(access),
                }
            }
        }
    }
    if !solver.needed.is_empty() {
        stores.into_iter().for_each(|store| solver.add(Task::Place(store)));
    }
    solver.run();
    solver.solution
}

/// Leaves one form in each variable that can hold anything: a cause if there is one, rather than a consequence.
pub(crate) fn prune(solution: &mut Solution) {
    for forms in solution.values_mut() {
        if let Some(anything) =
            forms.iter().filter(|form| form.is_anything()).min_by_key(|form| *form.shape() == Shape::Lost)
        {
            *forms = vec![anything.clone()];
        }
    }
}

impl<'a> Solver<'a> {
    fn run(&mut self) {
        loop {
            while let Some(var) = self.needed.pop() {
                self.dormant.remove(&var).into_iter().flatten().for_each(|task| self.add(task));
            }
            let Some(number) = self.queue.pop_front() else { return };
            self.tasks[number].1 = false;
            match self.tasks[number].0.clone() {
                Task::Flow(var, form) => self.ground(&form).into_iter().for_each(|form| self.insert(var, form)),
                Task::Place(access) => {
                    for address in self.ground(&access.address) {
                        if !access.address.has_var() || self.placed.insert((number, address.clone())) {
                            self.pool.place(access, address, &mut |placed| self.note(access, placed));
                        }
                    }
                }
            }
        }
    }

    fn ground(&mut self, form: &Form) -> Vec<Form> {
        let forms = form.grounded(&self.solution, self.pool.program.follows_rebuilt);
        self.effort = self.effort.saturating_sub(forms.len().saturating_sub(1));
        forms
    }

    /// The variables of `form` must be solved, and `reader` redone when they grow.
    fn need(&mut self, form: &Form, reader: Option<usize>) {
        if !form.has_var() {
            return;
        }
        form.leaves(&mut |leaf| {
            let Shape::Var(var) = *leaf.shape() else { return };
            let unknown = self.unknowns.entry(var).or_insert_with(|| {
                self.solution.insert(var, Vec::new());
                self.needed.push(var);
                Unknown::default()
            });
            unknown.readers.extend(reader);
        });
    }

    fn add(&mut self, task: Task<'a>) {
        let form = match &task {
            Task::Flow(var, form) if form.has_var() && !self.flows.insert((*var, form.clone())) => return,
            Task::Flow(var, form) if !form.has_var() => {
                return self.ground(form).into_iter().for_each(|form| self.insert(*var, form));
            }
            Task::Flow(_, form) => form,
            Task::Place(access) => &access.address,
        };
        self.need(form, Some(self.tasks.len()));
        self.queue.push_back(self.tasks.len());
        self.tasks.push((task, true));
    }

    fn note(&mut self, access: &'a Access, placed: Placed<'a>) {
        let var_of = |touch: &Touch| if let Effect::Load(var) = touch.access.effect { var } else { None };
        let flows: Vec<(Var, Form)> = match (&access.effect, placed) {
            (&Effect::Load(Some(var)), Placed::At(load)) => {
                let stored = self.stores.near(&load).filter_map(|store| passes(store, &load));
                let wild = self.wild_store.filter(|_| self.pool.is_exposed(&load)).map(Form::unknown);
                let flows =
                    self.pool.initial(&load).into_iter().chain(stored).chain(wild).map(|form| (var, form)).collect();
                self.loads.push(load);
                flows
            }
            (&Effect::Load(Some(var)), Placed::Anywhere) => vec![(var, Form::unknown(access.site))],
            (&Effect::Load(Some(var)), Placed::Stray(_)) => vec![(var, Form::new(Shape::Lost, access.site))],
            (_, Placed::At(store)) => {
                let flows =
                    self.loads.near(&store).filter_map(|load| Some((var_of(load)?, passes(&store, load)?))).collect();
                self.stores.push(store);
                flows
            }
            (_, Placed::Anywhere) if self.wild_store.is_none() => {
                self.wild_store = Some(access.site);
                let exposed = self.loads.all.iter().filter(|load| self.pool.is_exposed(load));
                exposed.filter_map(|load| Some((var_of(load)?, Form::unknown(access.site)))).collect()
            }
            _ => Vec::new(),
        };
        flows.into_iter().for_each(|(var, form)| self.add(Task::Flow(var, form)));
    }

    fn insert(&mut self, var: Var, mut form: Form) {
        let (Some(forms), Some(unknown)) = (self.solution.get_mut(&var), self.unknowns.get_mut(&var)) else { return };
        let is_held = |unknown: &Unknown, form: &Form| {
            unknown.alike.get(&skeleton(form)).is_some_and(|alike| alike.iter().any(|held| held.covers(form)))
        };
        if is_held(unknown, &form) {
            return;
        }
        if forms.len() >= if self.effort > 0 { LARGEST_SET } else { LARGEST_SET_WHEN_TIRED } && !form.is_anything() {
            form = Form::unknown(var.site());
            if is_held(unknown, &form) {
                return;
            }
        }
        let alike = unknown.alike.entry(skeleton(&form)).or_default();
        if alike.len() >= MOST_ALIKE || alike.iter().any(|held| form.covers(held)) {
            if alike.len() >= MOST_ALIKE {
                form = alike.iter().fold(form, |form, held| widened(&form, held));
            }
            let (covered, kept): (Vec<_>, _) = alike.drain(..).partition(|held| form.covers(held));
            forms.retain(|held| !covered.contains(held));
            *alike = kept;
        }
        alike.push(form.clone());
        forms.push(form);
        for &reader in &unknown.readers {
            if !std::mem::replace(&mut self.tasks[reader].1, true) {
                self.queue.push_back(reader);
            }
        }
    }
}

/// A hash of all but a form's counts of steps.
fn skeleton(form: &Form) -> u64 {
    let mut hasher = FxHasher::default();
    match form.shape() {
        Shape::Step { from, by, .. } => (skeleton(from), by).hash(&mut hasher),
        Shape::Calc(alu, left, right) => (skeleton(left), alu, skeleton(right)).hash(&mut hasher),
        Shape::Rebuilt(input) => skeleton(input).hash(&mut hasher),
        Shape::Unknown { .. } => {}
        _ => form.hash(&mut hasher),
    }
    hasher.finish()
}

/// A form that covers two of one skeleton, with no bound on the steps that they differ in.
fn widened(form: &Form, other: &Form) -> Form {
    let shape = match (form.shape(), other.shape()) {
        (&Shape::Step { ref from, by, min, max }, &Shape::Step { from: ref theirs, min: least, max: most, .. }) => {
            let max = if (min, max) == (least, most) { max } else { UNBOUNDED };
            Shape::Step { from: widened(from, theirs), by, min: min.min(least), max }
        }
        (&Shape::Calc(alu, ref left, ref right), Shape::Calc(_, theirs_left, theirs_right)) => {
            Shape::Calc(alu, widened(left, theirs_left), widened(right, theirs_right))
        }
        (Shape::Rebuilt(input), Shape::Rebuilt(theirs)) => Shape::Rebuilt(widened(input, theirs)),
        (Shape::Unknown { .. }, _) if form != other => Shape::Unknown { max: UNBOUNDED },
        _ => return form.clone(),
    };
    Form::new(shape, form.site())
}
