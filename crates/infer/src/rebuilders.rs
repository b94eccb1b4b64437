//! The search for a routine that rebuilds addresses.

use aliasproof_isa::{Op, Reg};
use aliasproof_load::Image;
use aliasproof_rules::Rebuilder;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

type Attempt = Arc<OnceLock<Option<Rebuilder>>>;

/// The routines that a proof has been tried of, each with the link register that it was called with.
#[derive(Debug, Default)]
pub(crate) struct Rebuilders(Mutex<BTreeMap<(u32, Reg), Attempt>>);

impl Rebuilders {
    /// Whether the routine at `entry` is a rebuilder.
    pub fn has(&self, image: &Image, entry: u32, link: Reg) -> bool {
        if !keeps_off_stack_at_first(image, entry) {
            return false;
        }
        let attempt = self.0.lock().unwrap_or_else(PoisonError::into_inner).entry((entry, link)).or_default().clone();
        attempt.get_or_init(|| Rebuilder::prove(image, entry, link)).is_some()
    }

    /// The first that has been proved. Another would give other calculations, so it counts as ordinary code.
    pub fn first(&self) -> Option<Rebuilder> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).values().find_map(|attempt| attempt.get()?.clone())
    }
}

/// Whether the first few instructions, up to a jump, neither store nor make a frame. Most functions soon do.
fn keeps_off_stack_at_first(image: &Image, mut address: u32) -> bool {
    const LOOKED_AT: usize = 8;
    for _ in 0..LOOKED_AT {
        let Some(instruction) = image.instruction(address) else { return false };
        match instruction.op {
            Op::Jump { .. } => break,
            Op::Store { .. } => return false,
            op if op.writes().contains(image.isa.abi().stack) => return false,
            _ => address = address.wrapping_add(instruction.size.into()),
        }
    }
    true
}
