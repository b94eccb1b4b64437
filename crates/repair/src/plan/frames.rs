//! The shape of each frame in the new code.
//!
//! Most frames are *fixed*: made once on entry, with a gap between them and the caller's frame for the entry stack
//! pointer and whatever else the repair must keep. That is right only if no pointer can cross the gap, so a frame in any
//! doubt is *rigid*: it keeps its layout, and its stack pointer is rebuilt whenever it moves.

use super::Policy;
use super::survey::Survey;
use crate::program::{Function, FunctionId, Liveness, Program, settle};
use aliasproof_isa::Abi;
use aliasproof_rules::Number;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Fixed,
    /// Fixed, but with no gap.
    Tight,
    Rigid,
}

/// Offsets count from the entry stack pointer, as in the input.
pub(crate) struct Frame {
    pub shape: Shape,
    /// Whether pointers may reach it.
    pub shared: bool,
    /// Where a fixed frame's stack pointer stands.
    pub bottom: i32,
    /// The highest address in it that goes anywhere, if there is one.
    pub highest_anchor: Option<i32>,
    /// The words that hold a saved register, each with the stack pointer when it is saved.
    pub saves: BTreeMap<i32, i32>,
    /// The words that are only accessed whole, and are cleared on entry.
    pub whole_words: BTreeSet<i32>,
    /// Whether a callee needs the stack pointer to be one that the rebuilder made.
    pub gives_rebuilt_stack: bool,
    /// Whether this function needs that of its callers.
    pub needs_rebuilt_stack: bool,
    /// An access below the stack pointer.
    pub below_stack: Option<u32>,
    /// The arguments that callees find here.
    outgoing: Range<i32>,
}

impl Frame {
    /// The frame of a function that has no slots of its own, and calls nothing.
    pub fn empty() -> Frame {
        Frame {
            shape: Shape::Fixed,
            shared: false,
            bottom: 0,
            highest_anchor: None,
            saves: BTreeMap::new(),
            whole_words: BTreeSet::new(),
            gives_rebuilt_stack: false,
            needs_rebuilt_stack: false,
            below_stack: None,
            outgoing: 0..0,
        }
    }

    /// Whether a word goes over to the canonical discipline, when memory does.
    pub fn is_canonical(&self, word: i32) -> bool {
        word >= 0 || self.outgoing.contains(&word) || self.shared && !self.saves.contains_key(&word)
    }
}

/// What a function asks of its callers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Needs {
    /// How many bytes of their frames it is known to touch.
    extent: i32,
    /// Whether it may touch more through a pointer.
    open: bool,
    /// Whether the system may read more.
    read_by_system: bool,
    rebuilt_stack: bool,
}

pub(crate) fn plan_frames(program: &Program, liveness: &Liveness, policy: Policy) -> Vec<Frame> {
    let abi = program.isa.abi();
    let survey = |(id, function)| Survey::of(function, &liveness.within(id, function), liveness, abi);
    let surveys: Vec<Survey> = program.functions.iter().enumerate().map(survey).collect();
    let receivers = receivers(program, &surveys);
    let plan =
        |id: FunctionId, needs: &[Needs]| plan(&program.functions[id], &surveys[id], receivers[id], needs, policy, abi);
    let (mut needs, callers) = (vec![Needs::default(); surveys.len()], program.callers());
    settle(needs.len(), |id, again| {
        let (old, (_, new)) = (needs[id], plan(id, &needs));
        needs[id] = Needs {
            extent: old.extent.max(new.extent).min(MOST_ARGUMENT_BYTES),
            open: old.open || new.open,
            read_by_system: old.read_by_system || new.read_by_system,
            rebuilt_stack: old.rebuilt_stack || new.rebuilt_stack,
        };
        if needs[id] != old {
            callers[id].iter().for_each(|caller| again(*caller));
        }
    });
    (0..needs.len()).map(|id| plan(id, &needs).0).collect()
}

/// Bounds the search where a stack pointer above its entry value would make a recursion's arguments grow for ever.
const MOST_ARGUMENT_BYTES: i32 = 1 << 20;

/// For each function, whether its caller's frame may hold anything for it.
fn receivers(program: &Program, surveys: &[Survey]) -> Vec<bool> {
    let home = program.isa.abi().home_area as i32;
    // A pointer to the top of the frame is one past its last object, unless saved registers lie in between.
    let points_home = |survey: &Survey| survey.anchors.last() >= Some(&survey.saves().next().map_or(1, |_| 0));
    let own = |survey: &Survey| survey.top > 0 || home > 0 && points_home(survey);
    let mut receives: Vec<bool> = surveys.iter().map(own).collect();
    program.roots.iter().for_each(|root| receives[*root] = true);
    settle(surveys.len(), |id, again| {
        let (function, survey, inherited) = (&program.functions[id], &surveys[id], receives[id]);
        // The first argument in memory is stored to its slot, or copied there through a pointer.
        let passes = |stack| match stack {
            Number::Stack(depth) if depth < 0 => {
                let end = depth + home + 8;
                survey.words.range(depth + home..end).any(|(_, word)| word.holds_data)
                    || survey.anchors.range(..end).next().is_some()
            }
            _ => true,
        };
        let calls = function.calls().filter(|(step, _)| passes(step.stack)).map(|(_, callee)| callee);
        for callee in calls.chain(function.tail_calls().filter(|_| inherited)) {
            if !std::mem::replace(&mut receives[callee], true) {
                again(callee);
            }
        }
    });
    receives
}

fn plan(
    function: &Function,
    survey: &Survey,
    receives: bool,
    needs: &[Needs],
    policy: Policy,
    abi: &Abi,
) -> (Frame, Needs) {
    let mut own = Needs { extent: survey.top, read_by_system: survey.passes_on_frame, ..Needs::default() };
    let (mut depths, mut highest_anchor) = (survey.exact_depths.clone(), survey.anchors.last().copied());
    let (mut outgoing, mut gives_rebuilt_stack) = (None::<Range<i32>>, false);
    for (step, callee) in function.calls() {
        let (callee, depth) = (needs[callee], step.stack.height().unwrap_or(0));
        gives_rebuilt_stack |= callee.rebuilt_stack;
        let extent = callee.extent;
        if extent > 0 || callee.open || callee.read_by_system {
            depths.insert(depth);
        }
        if extent > 0 && matches!(step.stack, Number::Stack(_)) {
            let known = outgoing.unwrap_or(depth..depth);
            outgoing = Some(known.start.min(depth)..known.end.max(depth + extent));
        }
        highest_anchor = highest_anchor.max(callee.open.then_some(depth));
    }
    for callee in function.tail_calls().map(|callee| needs[callee]) {
        own.extent = own.extent.max(callee.extent);
        own.open |= callee.open;
        own.read_by_system |= callee.read_by_system;
        own.rebuilt_stack |= callee.rebuilt_stack;
    }
    let outgoing = outgoing.unwrap_or(0..0);
    own.extent = own.extent.max(outgoing.end);

    let mut saves: BTreeMap<i32, i32> = survey.saves().filter(|(word, _)| !outgoing.contains(word)).collect();
    // No object spans a saved register, and only an argument that came partly in registers spans two frames.
    let may_cross = highest_anchor > saves.keys().next_back().copied()
        && (highest_anchor >= Some(0) || survey.extends_arguments || survey.dynamic);
    // For the rules, a register that is never restored may not have been saved.
    saves.retain(|word, _| survey.words[word].is_loaded);
    let is_displaced = depths.iter().any(|depth| *depth != survey.bottom || *depth == 0) || outgoing.end > 0;
    let is_wary = policy.wary.contains(&function.entry()) && survey.below_stack.is_none();
    let shape = match may_cross && receives {
        _ if survey.dynamic || is_displaced || is_wary => Shape::Rigid,
        true if policy.is_canonical() => Shape::Rigid,
        true => Shape::Tight,
        false => Shape::Fixed,
    };
    let is_rigid = shape == Shape::Rigid && policy.is_canonical();
    own.open |= shape != Shape::Fixed && may_cross;
    own.rebuilt_stack |= is_rigid && (survey.moves_stack || gives_rebuilt_stack);
    let bottom = if depths.is_empty() && shape == Shape::Fixed {
        survey.bottom & -(abi.stack_alignment as i32)
    } else {
        survey.bottom
    };
    let mut frame = Frame {
        shape,
        shared: highest_anchor.is_some() || is_rigid,
        bottom,
        highest_anchor,
        saves,
        whole_words: BTreeSet::new(),
        gives_rebuilt_stack,
        needs_rebuilt_stack: own.rebuilt_stack,
        below_stack: survey.below_stack,
        outgoing,
    };
    if !frame.shared && shape != Shape::Rigid {
        frame.whole_words = whole_words(function, survey, &frame, policy);
    }
    (frame, own)
}

/// The private words that are accessed in different pieces, or may be read before they are written.
fn whole_words(function: &Function, survey: &Survey, frame: &Frame, policy: Policy) -> BTreeSet<i32> {
    let mixed = survey.words.iter().filter(|(_, word)| word.mixed).map(|(offset, _)| *offset);
    let is_private =
        |word: &i32| (frame.bottom..0).contains(word) && !(policy.is_canonical() && frame.is_canonical(*word));
    let mut words: BTreeSet<i32> = mixed.chain(function.unwritten.iter().copied()).filter(is_private).collect();
    // A doubleword is split if either half is.
    for step in function.steps() {
        if let (Some(access), Number::Stack(start)) = (step.access(), step.number)
            && access.width > 4
            && access.words(start).any(|word| words.contains(&word))
        {
            words.extend(access.words(start).filter(is_private));
        }
    }
    words
}
