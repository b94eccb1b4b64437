//! The program's instructions, each decoded once however often it is walked.

use aliasproof_isa::Instruction;
use aliasproof_load::Image;
use std::sync::OnceLock;

/// How many instructions are decoded together.
const PAGE: usize = 32;

type Instructions = Box<[Option<Instruction>; PAGE]>;
type Page = OnceLock<Instructions>;

/// The executable segments, each with its start and its pages.
#[derive(Debug)]
pub(crate) struct Decoded {
    segments: Vec<(u32, Vec<Page>)>,
    /// An instruction starts at a multiple of 2 to this power.
    shift: u32,
}

impl Decoded {
    pub fn new(image: &Image) -> Decoded {
        let shift = image.isa.alignment().ilog2();
        let pages = |bytes: usize| (0..bytes.div_ceil(PAGE << shift)).map(|_| Page::new()).collect();
        let executable = image.segments.iter().filter(|segment| segment.executable);
        Decoded { segments: executable.map(|segment| (segment.start, pages(segment.bytes.len()))).collect(), shift }
    }

    /// What [`Image::instruction`] gives.
    #[inline]
    pub fn instruction(&self, image: &Image, address: u32) -> Option<Instruction> {
        let before = match &self.segments[..] {
            only @ [_] => only,
            all => &all[..all.partition_point(|(start, _)| *start <= address)],
        };
        let Some((start, pages)) = before.last().filter(|(start, _)| *start <= address) else {
            return image.instruction(address);
        };
        let index = ((address - start) >> self.shift) as usize;
        match pages.get(index / PAGE).filter(|_| (address - start).trailing_zeros() >= self.shift) {
            Some(page) => page.get().unwrap_or_else(|| self.decode(image, page, address, index % PAGE))[index % PAGE],
            None => image.instruction(address),
        }
    }

    /// Fills the page that has `address` at `position`.
    #[cold]
    fn decode<'p>(&self, image: &Image, page: &'p Page, address: u32, position: usize) -> &'p Instructions {
        let first = address - ((position as u32) << self.shift);
        let decode = |index: usize| image.instruction(first.checked_add((index as u32) << self.shift)?);
        page.get_or_init(|| Box::new(std::array::from_fn(decode)))
    }
}
