//! The small repairs that a programmer would commit to assembly source.
//!
//! Each proposed edit keeps the program's meaning. It is kept only if the edited text, assembled and checked from the
//! start, has fewer findings.

mod file;
mod frames;
mod leaps;
mod text;

use crate::mend::Mender;
use crate::program::{Function, lift, liveness};
use crate::{Error, Input};
use aliasproof_infer::analyse;
use aliasproof_load::{Image, decode_text, load_bytes};
use aliasproof_report::{Code, Finding, Outcome};
use file::File;
use std::collections::BTreeMap;
use text::{Patch, patched};

/// The most times that edits for leaps are tried out, each by a run of the assembler.
const MOST_TRIALS: usize = 48;

/// One changed line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    /// Its number in the input, from 1.
    pub line: u32,
    /// The line, without its end; or nothing, if lines are only inserted before it.
    pub removed: Vec<String>,
    /// The new lines.
    pub inserted: Vec<String>,
    /// The addresses of the input's findings that it helps to mend.
    pub findings: Vec<u32>,
}

/// The best that small edits could make of a source file.
#[derive(Debug)]
pub struct FixedSource {
    /// The edited file, in the input's encoding.
    pub bytes: Vec<u8>,
    /// The edits, in the order of their lines.
    pub edits: Vec<Edit>,
    /// The edited file, loaded.
    pub image: Image,
    /// What the rules say of it.
    pub outcome: Outcome,
}

/// Changes that belong together, and the addresses of the findings that they are for.
#[derive(Clone)]
struct Proposal {
    patch: Patch,
    findings: Vec<u32>,
}

/// The input, and what has been accepted so far.
struct Editor<'a> {
    input: &'a Input<'a>,
    text: &'a str,
    encoding: aliasproof_load::Encoding,
    accepted: Vec<Proposal>,
}

/// Mends the frames and the leaps along strings in `.s`, `.S` or `.risc` source, keeping its comments and layout.
pub fn fix_source(input: &Input) -> Result<FixedSource, Error> {
    let (text, encoding) = decode_text(input.bytes).map_err(|cause| cause.in_file(input.name))?;
    let image = load_bytes(input.name, input.bytes, input.options)?;
    let declarations = (input.declare)(&image)?;
    let analysis = analyse(&image, &declarations, input.progress)?;
    let findings = &analysis.outcome().findings;
    let mut editor = Editor { input, text: &text, encoding, accepted: Vec::new() };
    if !findings.is_empty() {
        let (functions, file) = (lift(&image, &analysis), File::new(input.name, &text, &image));
        editor.mend_frames(&file, &functions, analysis.outcome());
        editor.mend_leaps(&file, &functions, findings);
    }
    let (bytes, image, outcome) = editor.check(&[])?;
    Ok(FixedSource { bytes, edits: editor.edits(), image, outcome })
}

fn is_of_frame(finding: &Finding) -> bool {
    Mender::mends(finding.code)
}

impl Editor<'_> {
    /// The input with the accepted changes and `further` ones, checked.
    fn check(&self, further: &[Proposal]) -> Result<(Vec<u8>, Image, Outcome), Error> {
        let patch: Patch = self.accepted.iter().chain(further).flat_map(|proposal| proposal.patch.clone()).collect();
        let bytes = if patch.is_empty() {
            self.input.bytes.to_vec()
        } else {
            self.encoding.encode(&patched(self.text, &patch))
        };
        let image = load_bytes(self.input.name, &bytes, self.input.options)?;
        let outcome = analyse(&image, &(self.input.declare)(&image)?, self.input.progress)?.outcome().clone();
        Ok((bytes, image, outcome))
    }

    /// Whether `patch` changes no line that one of `others` changes in another way.
    fn is_apart<'a>(patch: &Patch, mut others: impl Iterator<Item = &'a Proposal>) -> bool {
        others.all(|other| patch.iter().all(|(line, lines)| other.patch.get(line).is_none_or(|theirs| theirs == lines)))
    }

    fn mend_frames(&mut self, file: &File, functions: &[Function], before: &Outcome) {
        let isa = file.image.isa;
        let faults = |outcome: &Outcome, position: usize| {
            let entry = outcome.functions.get(position).map(|function| function.address);
            outcome.findings.iter().filter(|finding| Some(finding.function) == entry && is_of_frame(finding)).count()
        };
        let (mut proposals, mut positions) = (Vec::new(), Vec::new());
        for (function, live) in functions.iter().zip(&liveness(functions, isa.abi())) {
            let own: Vec<&Finding> = before
                .findings
                .iter()
                .filter(|finding| finding.function == function.entry && is_of_frame(finding))
                .collect();
            let Some(position) =
                before.functions.iter().position(|known| !own.is_empty() && known.address == function.entry)
            else {
                continue;
            };
            let codes: Vec<Code> = own.iter().map(|finding| finding.code).collect();
            // Code that two functions share cannot be edited for one of them alone.
            let others = functions.iter().filter(|other| other.entry != function.entry);
            let is_shared = |patch: &Patch| {
                others
                    .flat_map(Function::steps)
                    .any(|step| file.line(step.address).is_some_and(|line| patch.contains_key(&line)))
            };
            if let Some(patch) = frames::mend(file, &Mender { isa, function, live, codes: &codes })
                && !is_shared(&patch)
            {
                proposals.push(Proposal { patch, findings: own.iter().map(|finding| finding.address).collect() });
                positions.push(position);
            }
        }
        // The functions stay in their order, so each is known by its position.
        let Ok((_, _, after)) = self.check(&proposals) else { return };
        let helps = |position: &usize| {
            after.functions.len() == before.functions.len() && faults(&after, *position) < faults(before, *position)
        };
        self.accepted.extend(
            proposals.into_iter().zip(positions).filter(|(_, position)| helps(position)).map(|(proposal, _)| proposal),
        );
    }

    fn mend_leaps(&mut self, file: &File, functions: &[Function], findings: &[Finding]) {
        let mut trials = 0..MOST_TRIALS;
        let mut count = |editor: &Editor, further: &[Proposal]| {
            trials
                .next()
                .and_then(|_| editor.check(further).ok())
                .map_or(usize::MAX, |(_, _, outcome)| outcome.findings.len())
        };
        let mut left = None;
        for finding in findings.iter().filter(|finding| finding.code == Code::TwoCalculations) {
            let is_named = |address| {
                address == finding.address || finding.related.iter().any(|related| related.address == address)
            };
            let functions: Vec<&Function> =
                functions.iter().filter(|function| function.steps().any(|step| is_named(step.address))).collect();
            for step in leaps::steps(&functions) {
                let mut proposals: Vec<Proposal> = Vec::new();
                for patch in leaps::leaps(file, &functions, step) {
                    if Editor::is_apart(&patch, self.accepted.iter().chain(&proposals)) {
                        proposals.push(Proposal { patch, findings: vec![finding.address] });
                    }
                }
                if proposals.is_empty() {
                    continue;
                }
                let before = *left.get_or_insert_with(|| count(self, &[]));
                // All at once, since two leaps may hide each other; then without each that is not needed.
                let mut best = count(self, &proposals);
                for index in (0..proposals.len()).rev() {
                    let dropped = proposals.remove(index);
                    match if proposals.is_empty() { before } else { count(self, &proposals) } {
                        found if found <= best && found != usize::MAX => best = found,
                        _ => proposals.insert(index, dropped),
                    }
                }
                if best < before {
                    self.accepted.extend(proposals);
                    left = Some(best);
                    break;
                }
            }
        }
    }

    fn edits(&self) -> Vec<Edit> {
        let old: Vec<&str> = self.text.lines().collect();
        let mut edits: BTreeMap<u32, Edit> = BTreeMap::new();
        for Proposal { patch, findings } in &self.accepted {
            for (&number, lines) in patch {
                let was = old[number as usize - 1];
                let (line, removed, inserted) = match &lines[..] {
                    [only] if only == was => continue,
                    [added @ .., last] if last == was => (number, Vec::new(), added.to_vec()),
                    _ => (number, vec![was.to_owned()], lines.clone()),
                };
                edits
                    .entry(line)
                    .or_insert(Edit { line, removed, inserted, findings: Vec::new() })
                    .findings
                    .extend(findings);
            }
        }
        edits.into_values().collect()
    }
}
