//! The repair of an executable: by small edits where nothing is in doubt, and else by the seal.

use crate::elf::Original;
use crate::place::{Lack, Needs, NoRoom, Space};
use crate::relocate::relocate;
use crate::{Change, Condition, Doubt, Error, Input, Method, Obstacle, seal};
use aliasproof_infer::{Analysis, Proof, prove};
use aliasproof_load::{Declarations, Format, Image, LoadOptions, SectionKind, load_bytes};
use aliasproof_report::{Outcome, Rigour};
use aliasproof_seal::Claims;
use std::ops::Range;

/// Many systems let a process map nothing below this address.
const USUALLY_UNMAPPED: u32 = 1 << 16;

/// What the user asks of the repair of an executable.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wishes {
    /// Whether to seal it even if it needs less.
    pub seal: bool,
    /// What a seal is made for.
    pub goal: Goal,
    /// Where the new code must start.
    pub code_address: Option<u32>,
}

/// What a seal is made for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    /// Few instructions run.
    #[default]
    Speed,
    /// Few bytes. Some of the old code may be interpreted.
    Size,
    /// A debugger's steps: every address is translated once, and every return goes through the map.
    Debugging,
}

/// The best that could be made of an executable.
#[derive(Debug)]
pub struct Fixed {
    /// The new file; or the old one, if there are obstacles.
    pub bytes: Vec<u8>,
    /// That file, loaded.
    pub image: Image,
    /// The verdict on it, which knows nothing of how it was made.
    pub outcome: Outcome,
    /// How much was changed.
    pub method: Method,
    /// Why it was to be sealed, unless the user asked for that.
    pub doubt: Option<Doubt>,
    /// What was changed.
    pub changes: Vec<Change>,
    /// What must be true for it to behave as the input does.
    pub conditions: Vec<Condition>,
    /// What stood in the way, in address order.
    pub obstacles: Vec<Obstacle>,
    /// The bytes of code in the input.
    pub code_before: u64,
    /// The new code with its tables.
    pub code: Range<u32>,
    /// How many bytes of that are tables.
    pub table_bytes: u32,
    /// The RAM that the new code takes for itself.
    pub private_bytes: u32,
}

impl Fixed {
    /// Whether nothing stood in the way, and the result certifies.
    pub fn succeeded(&self) -> bool {
        self.obstacles.is_empty() && self.outcome.findings.is_empty()
    }

    /// A file with its verdict, and nothing done to it.
    fn new(bytes: Vec<u8>, image: Image, outcome: Outcome) -> Fixed {
        let (doubt, changes, conditions, obstacles, code, table_bytes, private_bytes) = Default::default();
        let (method, code_before) = (Method::Unchanged, code_bytes(&image));
        Fixed {
            bytes,
            image,
            outcome,
            method,
            doubt,
            changes,
            conditions,
            obstacles,
            code_before,
            code,
            table_bytes,
            private_bytes,
        }
    }
}

/// One executable that is being repaired.
struct Job<'a> {
    input: &'a Input<'a>,
    wishes: Wishes,
    original: Original<'a>,
    declarations: Declarations,
}

/// Rewrites a statically linked ELF executable by the cheapest method that holds. See [`Fixed::succeeded`].
pub fn fix_executable(input: &Input, wishes: Wishes) -> Result<Fixed, Error> {
    let image = load(input, input.bytes, input.options)?;
    let original = Original::parse(input.bytes, &image);
    let declarations = (input.declare)(&image)?;
    let unchanged = |outcome: &Outcome| {
        Ok(Fixed::new(input.bytes.to_vec(), load(input, input.bytes, input.options)?, outcome.clone()))
    };
    let proof = match Claims::find(&image).is_some() || !wishes.seal {
        true => Some(prove(&image, &declarations, Rigour::Usual, input.progress)),
        false => None,
    };
    if let Some(Ok(proof)) = &proof
        && (proof.outcome().findings.is_empty() || matches!(proof, Proof::Seal(_)))
    {
        return unchanged(proof.outcome());
    }
    let job = Job { input, wishes, original: original.ok_or_else(|| not_static(input))?, declarations };
    if let Err(NoRoom { lack: Lack::Chosen, reason }) =
        Space::survey(&job.original, &job.declarations, wishes.code_address).place(Needs::code(4))
    {
        return Err(Error::Unsupported(reason));
    }
    let doubt = match &proof {
        Some(Ok(Proof::Rules(analysis))) => match job.edit(analysis) {
            Ok(fixed) => return Ok(fixed),
            Err(doubt) => Some(doubt),
        },
        Some(Err(too_large)) => Some(Doubt::new(image.entry.unwrap_or_default(), too_large.to_string())),
        _ => None,
    };
    let outcome = proof.and_then(Result::ok).map(|proof| proof.outcome().clone());
    let fixed = match job.seal()? {
        Ok(fixed) => fixed,
        Err(obstacles) => {
            let judge =
                || prove(&image, &job.declarations, Rigour::Usual, input.progress).map(|proof| proof.outcome().clone());
            Fixed { obstacles, ..unchanged(&outcome.map_or_else(judge, Ok)?)? }
        }
    };
    Ok(Fixed { doubt, ..fixed })
}

impl Job<'_> {
    fn edit(&self, analysis: &Analysis) -> Result<Fixed, Doubt> {
        let image = self.original.image;
        let new = relocate(&self.original, &self.declarations, analysis, self.wishes.code_address)?;
        let doubt = |address, reason| Doubt::new(new.origin(address).or(image.entry).unwrap_or_default(), reason);
        let fixed = self.check(new.bytes.clone()).map_err(|error| doubt(0, error.to_string()))?;
        if let Some(finding) = fixed.outcome.findings.first() {
            return Err(doubt(finding.address, format!("small edits leave a finding [{}]", finding.code.name())));
        }
        if let Some(assumption) = fixed.outcome.assumptions.iter().find(|assumption| assumption.is_about_pointers()) {
            let place = assumption.places.first().copied().unwrap_or_default();
            return Err(doubt(place, format!("the rules would have to assume that {}", assumption.message)));
        }
        Ok(Fixed {
            method: new.method,
            changes: new.changes,
            conditions: [new.conditions, fixed.conditions].concat(),
            code: new.code,
            ..fixed
        })
    }

    fn seal(&self) -> Result<Result<Fixed, Vec<Obstacle>>, Error> {
        let Wishes { code_address, goal, .. } = self.wishes;
        let budget = (goal != Goal::Debugging).then(|| seal::budget(code_bytes(self.original.image)));
        let wishes = seal::Wishes {
            code_address,
            small: goal != Goal::Speed,
            budget,
            #[cfg(test)]
            passed_over: 0,
        };
        let new = match seal::seal(&self.original, self.original.image, &self.declarations, wishes) {
            Ok(new) => new,
            Err(obstacles) => return Ok(Err(obstacles)),
        };
        let checked = self.check(new.bytes)?;
        let seal::Figures { changes, code_address, code_bytes, table_bytes, private_bytes } = new.figures;
        let (conditions, code) =
            ([new.conditions, checked.conditions].concat(), code_address..code_address + code_bytes + table_bytes);
        Ok(Ok(Fixed { method: Method::Seal, changes, conditions, code, table_bytes, private_bytes, ..checked }))
    }

    /// Loads and checks a new file as any other.
    fn check(&self, bytes: Vec<u8>) -> Result<Fixed, Error> {
        // It names its own entry point.
        let image = load(self.input, &bytes, &LoadOptions { entry: None, ..self.input.options.clone() })?;
        let outcome =
            prove(&image, &(self.input.declare)(&image)?, Rigour::Usual, self.input.progress)?.outcome().clone();
        let lowest = |image: &Image| image.segments.first().map_or(0, |segment| segment.start);
        let conditions =
            Vec::from_iter((lowest(&image) < lowest(self.original.image).min(USUALLY_UNMAPPED)).then(|| {
                let message =
                    format!("Linux may map the file's headers at {:#x}; see vm.mmap_min_addr", lowest(&image));
                Condition::new("low-page", message)
            }));
        Ok(Fixed { code_before: code_bytes(self.original.image), conditions, ..Fixed::new(bytes, image, outcome) })
    }
}

fn load(input: &Input, bytes: &[u8], options: &LoadOptions) -> Result<Image, Error> {
    let image = load_bytes(input.name, bytes, options)?;
    match Format::of(input.name, bytes, options) {
        Ok(Format::Elf) if !image.relocatable && image.entry.is_some() => Ok(image),
        Ok(Format::Raw | Format::IntelHex | Format::SRecords) => Err(Error::Unsupported(format!(
            "{} is a memory image, which has no place for new code; repair the ELF file that it was made from",
            input.name.display()
        ))),
        _ => Err(not_static(input)),
    }
}

fn not_static(input: &Input) -> Error {
    Error::Unsupported(format!(
        "{} is not a statically linked ELF executable; only a whole program can be rewritten, so link it with -static",
        input.name.display()
    ))
}

fn code_bytes(image: &Image) -> u64 {
    let code = image.sections.iter().filter(|section| section.kind == SectionKind::Code);
    code.map(|section| section.range.len() as u64).sum()
}
