//! The search for a routine that rebuilds addresses.

use aliasproof_isa::Reg;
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
        let attempt = self.0.lock().unwrap_or_else(PoisonError::into_inner).entry((entry, link)).or_default().clone();
        attempt.get_or_init(|| Rebuilder::prove(image, entry, link)).is_some()
    }

    /// The first that has been proved. Another would give other calculations, so it counts as ordinary code.
    pub fn first(&self) -> Option<Rebuilder> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).values().find_map(|attempt| attempt.get()?.clone())
    }
}
