//! Guesses at which word an access outside a group reaches, so that a cell can keep its canonical address.

use super::origins::{Access, Origins, RootId, Source};
use super::runtime::Part;
use super::survey::Survey;
use rustc_hash::{FxHashMap, FxHashSet};

/// How many earlier accesses are searched for the same word.
const MOST_REMEMBERED: usize = 24;
/// Trying a cell pays if it has the word this often.
const LEAST_CHANCE: f32 = 0.4;

/// A base that comes in with a function is taken for steady if it has its last value this often.
const LEAST_SAMENESS: f32 = 0.5;

/// Names a cell: a root, a distance from it, and whether the accesses are of whole words.
pub(super) type Memo = (RootId, i32, bool);

/// What pays for an access outside a group.
#[derive(Clone, Copy, Default)]
pub(super) struct Habit {
    /// The cell that keeps its word for later.
    pub memo: Option<Memo>,
    /// Whether that cell is likely to have its word already.
    pub recurs: bool,
    /// The accesses of one stream are likely to share a window.
    pub stream: Option<RootId>,
    /// See [`super::origins::Root::region`].
    pub region: Option<RootId>,
    /// Whether its base came in with the function, and so may as well be on the stack as not.
    pub is_given: bool,
    /// Whether its word recurs only because its address moves by bytes.
    pub creeps: bool,
    /// Whether a later access is likely to reach another place at a known distance.
    pub leads: bool,
}

/// The chance, in quarters, that the base of an access is what it was the last time. The access runs with `frequency`.
pub(super) fn steadiness(origins: &Origins, access: Access, frequency: f32) -> u32 {
    let root = origins.root(access.origin.root);
    match root.source {
        _ if 3.0 * root.frequency <= frequency => 4,
        _ if root.sameness < LEAST_SAMENESS && root.source != Source::Other => 0,
        Source::Fixed | Source::Listed => 4,
        Source::Inherited => 2,
        Source::Other => 0,
    }
}

/// The habit of each access that is not `grouped`.
pub(super) fn habits(survey: &Survey, origins: &Origins, grouped: impl Fn(u32) -> bool) -> FxHashMap<u32, Habit> {
    let blocks = &survey.flow.blocks;
    let (mut habits, mut wanted) = (FxHashMap::default(), FxHashSet::default());
    // After each block, the words that have been reached, and with what chance.
    let mut after: Vec<Vec<(Memo, f32)>> = vec![Vec::new(); blocks.len()];
    let neighbours = neighbours(origins);
    // For each root, the accesses that no other has followed yet, each with its distance.
    let mut waiting = FxHashMap::<RootId, Vec<(u32, i32)>>::default();
    for &id in &survey.flow.order {
        let (block, mut reached) = (&blocks[id], Vec::<(Memo, f32)>::new());
        let entered: f32 = block.arrivals.iter().map(|(_, often)| often).sum();
        for (from, often) in block.arrivals.iter().take(MOST_REMEMBERED) {
            for (memo, chance) in &after[*from] {
                match reached.iter_mut().find(|(known, _)| known == memo) {
                    Some((_, sum)) => *sum += chance * often / entered,
                    None => reached.push((*memo, chance * often / entered)),
                }
            }
        }
        for (address, _) in survey.operations_of(id).filter(|(address, _)| !grouped(*address)) {
            let Some(&access) = origins.accesses.get(&address) else { continue };
            let (root, is_word) = (access.origin.root, access.part == Part::Word);
            let stream = origins.root(root).stream;
            let creeps = origins.step(root).is_some_and(|step| step <= 2) || neighbours.contains(&root);
            let (memo, recurs) = match steadiness(origins, access, block.frequency) {
                0 if !is_word && creeps => ((stream, i32::MIN, false), true),
                steadiness => ((root, access.origin.bias.wrapping_add(access.offset), is_word), steadiness > 0),
            };
            let chance = reached.iter().position(|(known, _)| *known == memo).map(|index| reached.remove(index).1);
            let recurs = recurs || chance.is_some_and(|chance| chance >= LEAST_CHANCE);
            wanted.extend(recurs.then_some(memo));
            reached.drain(..reached.len().saturating_sub(MOST_REMEMBERED));
            reached.push((memo, 1.0));
            let is_given = origins.root(root).source == Source::Inherited;
            let (region, creeps) = (Some(origins.root(root).region), memo.1 == i32::MIN);
            habits.insert(
                address,
                Habit { memo: Some(memo), recurs, stream: Some(stream), region, is_given, creeps, leads: false },
            );
            let (place, earlier) = (access.origin.bias.wrapping_add(access.offset), waiting.entry(root).or_default());
            for (leader, _) in earlier.extract_if(.., |(_, other)| *other != place) {
                habits.entry(leader).and_modify(|habit: &mut Habit| habit.leads = true);
            }
            earlier.drain(..earlier.len().saturating_sub(MOST_REMEMBERED));
            earlier.push((address, place));
        }
        after[id] = reached.split_off(reached.len().saturating_sub(MOST_REMEMBERED));
    }
    habits.values_mut().for_each(|habit| habit.memo = habit.memo.filter(|memo| wanted.contains(memo)));
    habits
}

/// The roots through which three bytes in a row are reached.
fn neighbours(origins: &Origins) -> FxHashSet<RootId> {
    let bytes = origins.accesses.values().filter(|access| matches!(access.part, Part::Byte { .. }));
    let bytes: FxHashSet<_> =
        bytes.map(|access| (access.origin.root, access.origin.bias.wrapping_add(access.offset))).collect();
    let starts_row =
        |(root, at): &&(RootId, i32)| [1, 2].iter().all(|next| bytes.contains(&(*root, at.wrapping_add(*next))));
    bytes.iter().filter(starts_row).map(|(root, _)| *root).collect()
}
