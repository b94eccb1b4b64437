//! The facts of one function: its own accesses and jumps, and its callees' signatures applied to its arguments.
//!
//! Every access of the walk gives a fact, unless it is to a private slot that no pointer and no caller can reach. So
//! does every fact of a callee's signature, and each address that outside code is given. Of facts that are alike, one
//! is kept.

use crate::exposure::Deal;
use crate::fact::{Gist, Signs, Unreleased, is_unknown};
use crate::{
    Access, Call, Callee, Count, Effect, Extent, Fact, Form, Frame, Guard, Jump, Lifter, Motion, Node, Number, Place,
    Route, Sentinel, Shape, SlotAccess, Spelling, Transfer, Value, Var,
};
use aliasproof_isa::{Op, Reg};
use aliasproof_load::Argument;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// The most values that a result outside the ABI's result registers may derive from and still be followed.
const LARGEST_BYPRODUCT: usize = 24;

/// What a function does, in terms of what it is passed.
#[derive(Debug)]
pub struct Gathered {
    /// Its facts, each once.
    pub facts: Vec<Fact>,
    /// What it returns in the general registers that it changes, where that is followed.
    pub results: Vec<(Reg, Form)>,
    /// Each instruction whose fact was kept, with another whose fact was the same.
    pub(crate) twins: Vec<(u32, u32)>,
    /// The values that its facts use after a call has ended, each with the function that was called.
    pub(crate) survivors: Vec<(u32, Form)>,
}

impl Lifter<'_> {
    /// All the facts and results of the function, whose frame is `frame`.
    pub fn gather(&mut self, frame: &Frame) -> Gathered {
        let trace = self.trace;
        // Slots matter beyond their function only if a pointer can reach them, or they lie in the caller's frame.
        let is_reached = frame.anchors.is_some() || trace.slot_accesses.iter().any(|access| access.shared);
        // What a refused function keeps in private slots is not worth guarding.
        let is_trusted = self.called_from_outside.is_none();
        let slots: Vec<_> = trace
            .slot_accesses
            .iter()
            .filter(|access| access.shared || (is_trusted && (is_reached || access.bytes.end > 0)))
            .collect();
        let mut facts: Vec<Fact> = Vec::with_capacity(trace.accesses.len() + slots.len());
        for index in 0..trace.accesses.len() {
            facts.push(self.pointer_access(index));
            self.expose(&facts[index], trace.accesses[index].guard, false);
        }
        for access in &slots {
            facts.push(self.slot_access(access));
            match facts[facts.len() - 1].access().filter(|_| access.shared && !self.is_refused()) {
                Some(Access { effect: Effect::Store(Some(value)), .. }) => {
                    self.expose_form(value, Deal::HandOn, access.guard, false)
                }
                Some(load) if access.unwritten => self.expose_form(&load.address, Deal::Load, access.guard, false),
                _ => {}
            }
        }
        let own = facts.len();
        for call in &trace.calls {
            self.call(call, &mut facts);
            facts.extend(self.home(call, is_reached && is_trusted));
        }
        for jump in &trace.open_jumps {
            let target = Form::offset(self.form(jump.target), jump.distance as u32, jump.site);
            facts.push(Fact::Jump(Jump {
                site: jump.site,
                function: self.annotation.entry,
                target,
                purpose: jump.purpose,
            }));
        }
        facts.extend(self.flows());
        // What is only returned again is the caller's to answer for.
        let mut survivors = std::mem::take(&mut self.survivors);
        survivors.retain(|(_, form)| form.has_var() || form.mentions(|root| root.function().is_some()));
        let results = self.results();
        facts.extend(self.flows());
        self.chosen_pointers(&mut facts);
        // Only now is it known which loaded words are used.
        let motions = trace.accesses.iter().map(|access| access.motion).chain(slots.iter().map(|access| access.motion));
        for (fact, motion) in facts[..own].iter_mut().zip(motions) {
            if let (Fact::Access(access), Motion::Load(value)) = (fact, motion) {
                access.effect = Effect::Load(self.variable_of(value));
            }
        }
        let mut seen: FxHashMap<Gist, u32> = FxHashMap::with_capacity_and_hasher(facts.len(), Default::default());
        let mut twins = Vec::new();
        let is_first = facts.iter().map(|fact| {
            let pointer = fact.access().filter(|access| access.route != Route::PrivateSlot);
            let site = pointer.map_or(0, |access| access.site);
            let count = seen.len();
            let kept = *seen.entry(fact.gist()).or_insert(site);
            twins.extend((kept != site).then_some((kept, site)));
            seen.len() > count
        });
        let mut is_first = is_first.collect::<Vec<_>>().into_iter();
        facts.retain(|_| is_first.next() != Some(false));
        Gathered { facts, results, twins, survivors }
    }

    /// A choice among rebuilt pointers may reach any object. Each of them that is followed must be to one.
    fn chosen_pointers(&mut self, facts: &mut Vec<Fact>) {
        let trace = self.trace;
        let mut open: Vec<Value> =
            self.rebuilt_choices.iter().copied().filter(|choice| self.is_used(*choice)).collect();
        let mut inputs = BTreeSet::new();
        while let Some(choice) = open.pop() {
            open.extend(trace.alternatives(choice).filter(|input| inputs.insert(*input)));
        }
        for pointer in inputs.into_iter().filter(|input| matches!(trace.values.node(*input), Node::Rebuilt(_))) {
            let (form, site) = (self.form(pointer), trace.values.site(pointer));
            if matches!(form.shape(), Shape::Rebuilt(input) if !input.is_anything()) {
                let address = Form::offset(form, 0, site);
                let is_argument = matches!(trace.values.number(pointer), Number::Stack(0..));
                let route = if is_argument { Route::UnwrittenSlot } else { Route::Pointer };
                facts.push(Fact::Access(Access {
                    route,
                    ..self.access(site, address, Extent::Bytes(4), Effect::Load(None))
                }));
            }
        }
        facts.extend(self.flows());
    }

    fn variable_of(&self, loaded: Value) -> Option<Var> {
        match *self.trace.values.node(loaded) {
            _ if !self.is_used(loaded) => None,
            Node::Loaded { access, .. } => Some(self.loaded_by(access as usize)),
            Node::Shared { offset, .. } => Some(Var::Loaded { site: self.trace.values.site(loaded), part: offset }),
            _ => None,
        }
    }

    fn effect(&mut self, motion: Motion, base: Value, is_followed: bool) -> Effect {
        let is_rebuilt = matches!(self.trace.values.node(base), Node::Rebuilt(_));
        match motion {
            Motion::Load(_) => Effect::Load(None),
            Motion::Store(_) if !is_followed || (is_rebuilt && !self.program.follows_rebuilt) => Effect::Store(None),
            Motion::Store(value) => Effect::Store(Some(self.form(value)).filter(|form| !is_unknown(form))),
            Motion::SystemWrite(_) => Effect::SystemWrite,
            Motion::Lend => Effect::Lend,
        }
    }

    fn access(&self, site: u32, address: Form, extent: Extent, effect: Effect) -> Access {
        let is_literal = address.is_ground() && !address.has_entry();
        let (function, signs) = (self.annotation.entry, Signs { is_literal, ..Signs::default() });
        Access {
            site,
            function,
            address,
            extent,
            effect,
            route: Route::Pointer,
            signs,
            sentinel: None,
            passed_at: None,
        }
    }

    /// Outside code may write from `pointer` on. A step of 0 keeps that walk apart from any that the pointer has made.
    fn lent(&self, site: u32, pointer: Form, effect: Effect) -> Access {
        self.access(site, Form::step(Form::offset(pointer, 0, site), 1, Count::OPEN, site), Extent::Bytes(1), effect)
    }

    /// The carving that is sure to be in place while the stack pointer is `stack`, if there is one.
    fn unreleased(&self, stack: Value) -> Option<Unreleased> {
        let carving = self.trace.carvings_over(stack).next().filter(|_| self.is_nested)?;
        Some(Unreleased { function: self.annotation.entry, site: carving.site, repeats: carving.repeats })
    }

    fn pointer_access(&mut self, index: usize) -> Fact {
        let access = &self.trace.accesses[index];
        let (address, effect) =
            (self.form_under(access.address, access.guard), self.effect(access.motion, access.base, true));
        let (values, site) = (&self.trace.values, access.site);
        let mut made = match access.motion {
            Motion::SystemWrite(Some(length)) => self.access(site, address, Extent::Bytes(length.max(1)), effect),
            Motion::SystemWrite(None) | Motion::Lend => self.lent(site, address, effect),
            Motion::Load(_) | Motion::Store(_) => {
                let sentinel = self.sentinel(access.address, access.guard);
                Access { sentinel, ..self.access(site, address, access.extent, effect) }
            }
        };
        let [stack, number] = [access.stack, access.address].map(|value| values.number(value));
        let signs = &mut made.signs;
        signs.is_on_own_stack =
            signs.is_literal && (matches!(stack, Number::Known(_)) || matches!(number, Number::Below(_)));
        signs.is_of_system = self.program.instruction(site).is_some_and(|it| it.op == Op::SystemCall);
        signs.is_clean = self.is_clean(access.base);
        signs.is_paced = matches!(access.motion, Motion::Store(value) if self.is_paced_step(value, access.guard, Some(access.stretch)));
        signs.under = self.unreleased(access.stack);
        Fact::Access(made)
    }

    fn is_clean(&self, base: Value) -> bool {
        let Some(clears) = self.program.declarations.clears else { return false };
        let node = self.trace.values.node(base);
        matches!(node, Node::Const(_)) || matches!(*node, Node::Calc(alu, ..) if alu == clears.alu())
    }

    /// The form of a slot's address.
    pub(crate) fn spelled(&mut self, spelling: Spelling, site: u32) -> Form {
        Form::offset(self.form(spelling.base), spelling.offset as u32, site)
    }

    fn slot_access(&mut self, access: &SlotAccess) -> Fact {
        let route = match (access.shared, access.unwritten) {
            (false, _) => Route::PrivateSlot,
            (true, false) => Route::SharedSlot,
            (true, true) => Route::UnwrittenSlot,
        };
        let address = self.spelled(access.spelling, access.site);
        let mut effect = self.effect(access.motion, access.spelling.base, access.shared);
        let mut width = access.bytes.len() as u32;
        // The second word of a doubleword lies past the address, and stands for the whole.
        if self.trace.values.number(access.spelling.base) != Number::Stack(access.bytes.start - access.spelling.offset)
        {
            width += 4;
            effect = if let Effect::Store(_) = effect { Effect::Store(None) } else { effect };
        }
        let mut made = Access { route, ..self.access(access.site, address, Extent::Bytes(width), effect) };
        made.signs.is_paced = access.shared
            && matches!(access.motion, Motion::Store(value) if self.is_paced_step(value, access.guard, Some(access.stretch)));
        Fact::Access(made)
    }

    fn call(&mut self, call: &Call, facts: &mut Vec<Fact>) {
        let (abi, follows) = (self.program.abi, self.program.follows_rebuilt);
        let stack = call.regs[abi.stack.index()];
        let mut arguments: Vec<(Place, Form)> = Vec::new();
        let mut argument = |lifter: &mut Self, place| match arguments.iter().find(|(known, _)| *known == place) {
            Some((_, form)) => form.clone(),
            None => {
                let form = lifter.form_under(call.input(place), call.guard);
                arguments.push((place, form.clone()));
                form
            }
        };
        let (first, stands_alone) = (facts.len(), self.called_from_outside.is_some());
        for &callee in &call.callees {
            match callee {
                Callee::Function(entry) => {
                    // A callee that is sound in itself is not to suffer from what a refused function passes it.
                    let is_passed = |fact: &&Fact| !stands_alone || !matches!(fact, Fact::Flow(..));
                    for fact in (self.signatures)(entry).iter().flat_map(|signature| &signature.facts).filter(is_passed)
                    {
                        let mut applied = fact.applied(follows, &mut |place| argument(self, place));
                        self.add_from_call(call, fact, &mut applied);
                        facts.push(applied);
                    }
                }
                Callee::Contract(index) => {
                    for (declared, reg) in
                        self.program.declarations.contracts[index].arguments.iter().zip(abi.arguments)
                    {
                        let pointer = argument(self, Place::Reg(*reg));
                        self.declared_accesses(*declared, pointer, call.site, facts);
                    }
                }
                Callee::Import(_) | Callee::Outside => {
                    for reg in abi.arguments {
                        let pointer = argument(self, Place::Reg(*reg));
                        if !pointer.is_anything() {
                            facts.push(Fact::Access(self.lent(call.site, pointer, Effect::Lend)));
                        }
                    }
                }
            }
        }
        if call.tail {
            self.survivors.extend(arguments.into_iter().map(|(_, form)| (self.annotation.entry, form)));
        }
        for fact in &mut facts[first..] {
            if let Fact::Access(access) = fact {
                access.signs.under = self.unreleased(stack).or(access.signs.under);
            }
            // The frame is gone when the callee of a tail call starts.
            self.expose(fact, if call.tail { Guard::NONE } else { call.guard }, call.uses_stack);
        }
    }

    /// What a trusted callee may store in its caller's frame, unless that is of concern to slots alone.
    fn home(&mut self, call: &Call, is_reached: bool) -> Option<Fact> {
        let (abi, site) = (self.program.abi, call.site);
        let stack = call.regs[abi.stack.index()];
        let is_own =
            matches!(self.trace.values.number(stack), Number::Stack(height) if height + abi.home_area as i32 <= 0);
        let is_trusted = call.callees.iter().any(|callee| callee.entry().is_none());
        (is_trusted && abi.home_area > 0 && (is_reached || !is_own) && !self.is_refused()).then_some(())?;
        let made = self.access(site, Form::unknown(site), Extent::Bytes(abi.home_area), Effect::Store(None));
        let (address, signs) = (self.form(stack), Signs { is_home: true, ..made.signs });
        Some(Fact::Access(Access { address, signs, route: Route::SharedSlot, ..made }))
    }

    /// Adds to `applied` what the caller knows of the argument that the callee's `general` fact is a distance from.
    fn add_from_call(&mut self, call: &Call, general: &Fact, applied: &mut Fact) {
        let is_paced = |form: &Form| {
            from_argument(form).is_some_and(|(place, _)| self.is_paced_step(call.input(place), call.guard, None))
        };
        match (general, applied) {
            (Fact::Flow(general), Fact::Flow(flow)) => flow.is_paced |= is_paced(&general.form),
            (Fact::Access(general), Fact::Access(access)) => {
                access.signs.is_paced |= matches!(&general.effect, Effect::Store(Some(value)) if is_paced(value));
                if general.address.has_entry() {
                    access.passed_at = Some((self.annotation.entry, call.site));
                }
                if let Some((place, distance)) = from_argument(&general.address) {
                    let from_here =
                        |it: Sentinel| Sentinel { distance: it.distance.wrapping_sub(distance as i32), ..it };
                    access.sentinel = self.sentinel(call.input(place), call.guard).map(from_here);
                }
            }
            _ => {}
        }
    }

    fn declared_accesses(&self, declared: Argument, pointer: Form, site: u32, facts: &mut Vec<Fact>) {
        let (base, size, width, written) = match declared {
            Argument::Data => return,
            Argument::String { step, width, written } => {
                (Form::step(pointer, step, Count::OPEN, site), step, width, written)
            }
            Argument::Array { size, width, written } => (pointer, size, width, written),
        };
        for offset in (0..size).step_by(width.max(1) as usize) {
            let effect = if written { Effect::Store(None) } else { Effect::Load(None) };
            let access = self.access(site, Form::offset(base.clone(), offset, site), Extent::Bytes(width), effect);
            facts.push(Fact::Access(Access { signs: Signs::default(), ..access }));
        }
    }

    fn results(&mut self) -> Vec<(Reg, Form)> {
        let (trace, abi) = (self.trace, self.program.abi);
        if let Some((site, _)) = trace.transfers.iter().find(|(_, transfer)| *transfer == Transfer::Unresolved) {
            return abi.results.iter().map(|reg| (*reg, Form::new(Shape::Lost, *site))).collect();
        }
        let changed = (1..32).map(Reg).filter(|reg| !trace.preserved.contains(*reg) && *reg != abi.link);
        let result = |reg: Reg| {
            let mut values: Vec<_> = trace.returns.iter().map(|regs| regs[reg.index()]).collect();
            values.sort_unstable();
            values.dedup();
            if !abi.results.contains(&reg) && (self.called_from_outside.is_some() || !self.is_small(&values)) {
                return None;
            }
            let forms: Vec<_> = values.into_iter().map(|value| self.form(value)).collect();
            Some((reg, forms))
        };
        let results: Vec<_> = changed.filter_map(result).collect();
        let entry = self.annotation.entry;
        let results = results.into_iter().map(|(reg, forms)| (reg, Form::either(forms, entry)));
        results.filter(|(_, form)| !is_unknown(form)).collect()
    }

    /// Whether `values` derive from only a few others.
    fn is_small(&self, values: &[Value]) -> bool {
        let (trace, mut seen) = (self.trace, values.to_vec());
        let mut next = 0;
        while next < seen.len() && seen.len() <= LARGEST_BYPRODUCT {
            trace.operands(seen[next], |operand| {
                if seen.len() <= LARGEST_BYPRODUCT && !seen.contains(&operand) {
                    seen.push(operand);
                }
            });
            next += 1;
        }
        seen.len() <= LARGEST_BYPRODUCT
    }
}

/// The argument that `form` is a constant distance from, and that distance.
fn from_argument(form: &Form) -> Option<(Place, u32)> {
    match *form.shape() {
        Shape::Entry(place) => Some((place, 0)),
        Shape::Step { ref from, by, count } if count.is_exact() => {
            from_argument(from).map(|(place, distance)| (place, distance.wrapping_add(by.wrapping_mul(count.min))))
        }
        _ => None,
    }
}
