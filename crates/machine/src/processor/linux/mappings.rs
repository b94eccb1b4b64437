//! The heap and anonymous mappings.

use super::{Answer, EBADF, EEXIST, EINVAL, ENOMEM, Processor};
use crate::memory::{PAGE, Protection};
use std::ops::Range;

const MAP_FIXED: u32 = 0x10;
const MAP_FIXED_NOREPLACE: u32 = 0x10_0000;
const MADV_DONTNEED: u32 = 4;

impl Processor<'_> {
    /// Gives the break, which stays where it is if it cannot move.
    pub(super) fn move_break(&mut self, wanted: u32) -> u32 {
        let heap = self.process.heap.clone();
        let [old, new] = [heap.end, wanted].map(|address| address.checked_next_multiple_of(PAGE));
        let Some((old, new)) = old.zip(new).filter(|_| wanted >= heap.start) else { return heap.end };
        if new > old {
            if self.memory.layout.obstacle_in(&(old..new)).is_some() {
                return heap.end;
            }
            self.memory.layout.map(old..new, None);
        } else {
            self.memory.unmap(new..old);
        }
        self.process.heap.end = wanted;
        wanted
    }

    /// Moves the break up by whole words, and gives the old one.
    pub(in crate::processor) fn allocate(&mut self, bytes: u32) -> Option<u32> {
        let old = self.process.heap.end;
        let wanted = old.checked_add(bytes.checked_next_multiple_of(4)?)?;
        (self.move_break(wanted) == wanted).then_some(old)
    }

    pub(super) fn map(&mut self, address: u32, length: u32, protection: u32, flags: u32) -> Answer {
        if flags & self.abi.system_call.map_anonymous == 0 {
            return Err(EBADF);
        }
        let layout = &self.memory.layout;
        let pages = if flags & (MAP_FIXED | MAP_FIXED_NOREPLACE) == 0 {
            let size = whole_pages(0, length)?.end;
            let hinted = whole_pages(address & !(PAGE - 1), length).ok().filter(|pages| layout.is_room(pages));
            hinted.or_else(|| layout.room_for(size)).ok_or(ENOMEM)?
        } else {
            whole_pages(address, length)?
        };
        if flags & MAP_FIXED_NOREPLACE != 0 && layout.obstacle_in(&pages).is_some() {
            return Err(EEXIST);
        }
        if layout.fixture_in(&pages).is_some() || !layout.may_add_mapping() {
            return Err(ENOMEM);
        }
        self.memory.unmap(pages.clone());
        self.memory.layout.map(pages.clone(), Some(Protection::of(protection)));
        Ok(pages.start)
    }

    pub(super) fn unmap(&mut self, address: u32, length: u32) -> Answer {
        self.memory.unmap(whole_pages(address, length)?);
        Ok(0)
    }

    pub(super) fn protect(&mut self, address: u32, length: u32, protection: u32) -> Answer {
        if length > 0 {
            let pages = self.existing_pages(address, length)?;
            self.memory.protect(pages, Protection::of(protection));
        }
        Ok(0)
    }

    /// Only the advice to drop pages has an effect that a program can see.
    pub(super) fn advise(&mut self, address: u32, length: u32, advice: u32) -> Answer {
        if length > 0 && advice == MADV_DONTNEED {
            let pages = self.existing_pages(address, length)?;
            self.memory.discard(&pages);
        }
        Ok(0)
    }

    fn existing_pages(&self, address: u32, length: u32) -> Answer<Range<u32>> {
        let (pages, layout) = (whole_pages(address, length)?, &self.memory.layout);
        let exist = pages.clone().step_by(PAGE as usize).all(|page| layout.check_exists(page).is_ok());
        if exist && layout.may_add_mapping() { Ok(pages) } else { Err(ENOMEM) }
    }
}

fn whole_pages(address: u32, length: u32) -> Answer<Range<u32>> {
    if length == 0 || !address.is_multiple_of(PAGE) {
        return Err(EINVAL);
    }
    let end = length.checked_next_multiple_of(PAGE).and_then(|length| address.checked_add(length));
    Ok(address..end.ok_or(ENOMEM)?)
}
