//! Which accesses share memory, and so must keep one discipline.

use crate::Analysis;
use aliasproof_rules::{Effect, Pool, Touch};
use petgraph::graphmap::UnGraphMap;
use petgraph::visit::{Dfs, Walker};
use std::collections::BTreeSet;

impl Analysis<'_> {
    /// The instructions that reach a word which one of `sites` reaches, those that share a word with them, and so on.
    /// There is no answer unless every access is followed, and these go only to constant addresses.
    pub fn sharing_with(&self, sites: &[u32]) -> Option<BTreeSet<u32>> {
        let pool = Pool::new(&self.program, &self.functions.summaries, &self.roots).ok()?;
        let placements = [pool.place_fixed(), pool.place_solved(&self.solution)];
        placements
            .iter()
            .all(|placed| placed.strays().next().is_none() && placed.anywhere().is_empty())
            .then_some(())?;
        let is_access = |touch: &&Touch| matches!(touch.access.effect, Effect::Load(_) | Effect::Store(_));
        let touches = placements.iter().flat_map(|placed| placed.touches()).filter(is_access);
        let (mut globals, others): (Vec<_>, Vec<_>) = touches.partition(|touch| touch.object.is_none());
        globals.sort_by_key(|touch| touch.bytes.start);

        let mut graph: UnGraphMap<u32, ()> =
            pool.functions().iter().flat_map(|summary| summary.twins.clone()).collect();
        // Of the touches so far, the one that reaches farthest.
        let mut farthest = *globals.first()?;
        for touch in globals {
            if touch.bytes.start & !3 < farthest.bytes.end {
                graph.add_edge(touch.access.site, farthest.access.site, ());
            }
            farthest = if touch.bytes.end > farthest.bytes.end { touch } else { farthest };
        }
        let mut search = Dfs::empty(&graph);
        search.stack.extend(sites);
        let found: BTreeSet<u32> = search.iter(&graph).collect();
        others.iter().all(|touch| !found.contains(&touch.access.site)).then_some(found)
    }
}
