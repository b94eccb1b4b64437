//! Room in a Linux process.

use super::stretch::Stretch;
use super::{Lack, Needs, NoRoom, Places, REGION, Space, check_chosen};

/// The regions to try. Stacks lie above them. qemu maps memory from region 4 upwards, and Linux from the stack
/// downwards; both step around what the file has loaded.
const REGIONS: [u64; 5] = [3, 5, 6, 2, 1];
/// The largest page. Permissions go by pages, so the new segments share none with the old.
const PAGE: u64 = 1 << 16;

pub(super) fn place(space: &Space, needs: Needs) -> Result<Places, NoRoom> {
    let pages = |used: Stretch| Stretch { start: used.start / PAGE * PAGE, end: used.end.next_multiple_of(PAGE) };
    let taken: Vec<Stretch> = space.occupied().into_iter().map(pages).collect();
    let below = needs.window().next_multiple_of(PAGE);
    let around = |code: u64| Stretch { start: code / PAGE * PAGE - below, end: code + u64::from(needs.code_bytes) };
    let code = match space.chosen {
        None => {
            let fits = |code: &u64| !taken.iter().any(|taken| taken.meets(around(*code)));
            let skipped = u64::from(needs.lead).wrapping_neg() % Needs::ROUND;
            let found = REGIONS.iter().map(|region| region * REGION + skipped).find(fits);
            found.filter(|_| skipped + u64::from(needs.code_bytes) <= REGION).ok_or_else(|| NoRoom {
                lack: Lack::Code,
                reason: format!("the process has no free {} bytes for the new code", around(REGION).size()),
            })?
        }
        Some(chosen) => {
            let wanted = Stretch::sized(chosen, needs.code_bytes);
            check_chosen(chosen, wanted, &taken)?;
            chosen.into()
        }
    };
    let code_address = code as u32;
    let mut places =
        Places { code_address, load_address: code_address, window: 0..0, zeros: None, conditions: Vec::new() };
    if needs.private_bytes > 0 {
        // Just below the code if that is free, and else just above.
        let after = (code + u64::from(needs.code_bytes)).next_multiple_of(below);
        let sides = [Stretch { start: PAGE, end: code / PAGE * PAGE }, Stretch::sized(after, below)];
        let is_free = |window: &Stretch| window.end < 1 << 31 && !taken.iter().any(|taken| taken.meets(*window));
        let window = sides.into_iter().filter_map(|side| side.last_window(needs.window())).find(is_free);
        let reason = || format!("there are no free {} bytes beside the new code for its memory", needs.window());
        places.window = window.ok_or_else(|| NoRoom { lack: Lack::Window, reason: reason() })?.narrow();
        places.zeros = Some(places.window.clone());
    }
    Ok(places)
}
