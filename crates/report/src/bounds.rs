//! The bytes that a proof claims for each access, and a watch that holds a run to them.

use aliasproof_isa::{Abi, Delay, Reg};
use aliasproof_load::Image;
use aliasproof_rules::{Checked, OPEN_END, Reach, Root, lies_in};
use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Range;

/// How far from address 0 a null pointer is claimed to reach.
const NULL_PAGE: u32 = 4096;

/// What a proof by the rules says of each instruction that uses memory.
#[derive(Debug)]
pub struct Bounds {
    abi: &'static Abi,
    reaches: FxHashMap<u32, Vec<Reach>>,
    anywhere: FxHashSet<u32>,
    null: FxHashSet<u32>,
    /// The code that was checked. The rest is under contract.
    code: Vec<Range<u32>>,
    functions: FxHashSet<u32>,
    /// The roots that come into being just before each instruction.
    births: FxHashMap<u32, Vec<Root>>,
}

impl Bounds {
    /// Those of a program that was checked.
    pub fn of(Checked { pool, placement, .. }: &Checked) -> Bounds {
        let (image, twins) = (pool.program.image, pool.twins());
        let (mut reaches, mut births) =
            (FxHashMap::<u32, Vec<Reach>>::default(), FxHashMap::<u32, Vec<Root>>::default());
        for touch in placement.touches().iter().filter(|touch| touch.access.is_own() && !touch.is_moved) {
            let mut reach = touch.reach.clone();
            if let (Some(Root::Carved { sized: true, .. }), Some(range)) = (reach.root, &touch.range)
                && reach.bytes.end >= OPEN_END
            {
                reach.bytes.end = OPEN_END + range.start.clamp(0, OPEN_END);
            }
            for site in twins.of(vec![touch.access.site]) {
                reaches.entry(site).or_default().push(reach.clone());
            }
            if let Some(root @ (Root::Carved { site, .. } | Root::Fresh(site))) = reach.root {
                let born = births.entry(after(image, site)).or_default();
                born.extend((!born.contains(&root)).then_some(root));
            }
        }
        for summary in pool.functions() {
            let frame = Some(Root::Frame(summary.entry));
            for (site, bytes) in &summary.slots {
                reaches.entry(*site).or_default().push(Reach::at(frame, bytes.start.into(), bytes.len() as u32));
            }
        }
        let with_twins = |sites: Vec<u32>| twins.of(sites).into_iter().collect();
        Bounds {
            abi: pool.program.abi,
            reaches,
            anywhere: with_twins(placement.anywhere().iter().map(|access| access.site).collect()),
            null: with_twins(placement.null().to_vec()),
            code: pool.reached_code(),
            functions: pool.functions().iter().map(|summary| summary.entry).collect(),
            births,
        }
    }
}

/// The instruction that runs when the one at `site`, with its delay slot and its callee, is done.
fn after(image: &Image, site: u32) -> u32 {
    let length =
        image.instruction(site).map_or(4, |it| u32::from(it.size) * if it.delay == Delay::None { 1 } else { 2 });
    site.wrapping_add(length)
}

/// Follows a run, to know where each root lies.
#[derive(Debug)]
pub struct Watch<'a> {
    bounds: &'a Bounds,
    /// The roots in the stack that may be alive, oldest first, each with its address and the bytes that were carved for it.
    stack: Vec<(Root, u32, i64)>,
    allocated: FxHashMap<Root, Vec<u32>>,
    /// The stack pointer at the start, and before the last instruction.
    stack_pointers: Option<(u32, u32)>,
}

impl<'a> Watch<'a> {
    /// A watch of a run that has not started.
    pub fn new(bounds: &'a Bounds) -> Watch<'a> {
        Watch { bounds, stack: Vec::new(), allocated: FxHashMap::default(), stack_pointers: None }
    }

    /// The instruction at `address` is about to run, with these numbers in the registers.
    pub fn before(&mut self, address: u32, number: impl Fn(Reg) -> u32) {
        let (bounds, stack) = (self.bounds, number(self.bounds.abi.stack));
        let (first, last) = self.stack_pointers.unwrap_or((stack, stack));
        self.stack_pointers = Some((first, stack));
        // A switch to another stack ends nothing. Carved space lasts until its frame ends or it is carved again.
        let risen = stack.wrapping_sub(last);
        while risen.cast_signed() > 0
            && let Some(top @ 1..) = self.stack.iter().rposition(|(root, ..)| matches!(root, Root::Frame(_)))
            && self.stack[top].1.wrapping_sub(last) < risen
        {
            self.stack.truncate(top);
        }
        let frame = (Root::Frame(address), stack, OPEN_END);
        if bounds.functions.contains(&address)
            && !self.stack.iter().rev().take_while(|it| it.1 == stack).any(|it| *it == frame)
        {
            self.stack.push(frame);
        }
        for &root in bounds.births.get(&address).into_iter().flatten() {
            match root {
                Root::Carved { .. } => {
                    while self
                        .stack
                        .pop_if(|(old, base, _)| matches!(old, Root::Carved { .. }) && *base < last)
                        .is_some()
                    {}
                    self.stack.push((root, stack, last.wrapping_sub(stack).into()));
                }
                _ => self.allocated.entry(root).or_default().push(number(bounds.abi.results[0])),
            }
        }
    }

    /// The first of the `width` bytes at `address` that is not claimed for the instruction at `site`, if there is one.
    pub fn unclaimed(&self, site: u32, address: u32, width: u32) -> Option<u32> {
        let bounds = self.bounds;
        if bounds.anywhere.contains(&site) || !lies_in(&bounds.code, site) {
            return None;
        }
        let reaches = bounds.reaches.get(&site).map_or(&[][..], Vec::as_slice);
        let is_null = |byte: u32| bounds.null.contains(&site) && (byte as i32).unsigned_abs() <= NULL_PAGE;
        let mut bytes = (0..width).map(|byte| address.wrapping_add(byte));
        bytes.find(|byte| !reaches.iter().any(|reach| self.holds(reach, *byte)) && !is_null(*byte))
    }

    fn holds(&self, reach: &Reach, byte: u32) -> bool {
        let is_at = |distance: i64| reach.overlaps(&Reach::at(reach.root, distance, 1));
        let distance = |base: u32| i64::from(byte.wrapping_sub(base) as i32);
        match reach.root {
            None => is_at(byte.into()),
            Some(root @ Root::Fresh(_)) => {
                self.allocated.get(&root).into_iter().flatten().rev().any(|base| is_at(distance(*base)))
            }
            // The loader's strings lie above the first stack pointer.
            Some(Root::Outside { .. }) => self.stack_pointers.is_some_and(|(first, _)| byte >= first),
            Some(root) => self.stack.iter().rev().filter(|(alive, ..)| *alive == root).any(|&(_, base, size)| {
                let is_past_space = reach.bytes.end >= OPEN_END && distance(base) >= size + reach.bytes.end - OPEN_END;
                is_at(distance(base)) && !is_past_space
            }),
        }
    }
}
