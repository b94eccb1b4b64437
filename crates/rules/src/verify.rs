//! Checking a certificate: each function once, then the whole program once.

use crate::certificate::disciplines;
use crate::{
    Annotation, Certificate, Finding, Gap, Interface, Outcome, Pool, Program, Rebuilder, Signature, Solution,
    Summaries, Summary, Unmet, conclude, text, walk,
};
use aliasproof_isa::Reg;
use aliasproof_load::Image;
use rustc_hash::FxHashMap;

/// Why a certificate does not prove a program safe.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Invalid {
    /// It is bound to another file.
    #[error("the certificate is for another file: its SHA-256 is {claimed}, and the file's is {actual}")]
    #[allow(missing_docs)]
    OtherFile { claimed: String, actual: String },
    /// One of its claims is false, or one that is needed is missing.
    #[error("a claim does not hold: {0}")]
    Claim(String),
    /// The rules refuse the program.
    #[error("the rules refuse the instruction at {:#x}: {} ({})", .0.address, .0.message, .0.code.name())]
    Refused(Finding),
}

impl From<Unmet> for Invalid {
    fn from(unmet: Unmet) -> Invalid {
        Invalid::Claim(unmet.to_string())
    }
}

/// Checks that `certificate` proves `image` safe. Nothing in it is trusted but the user's declarations, which show in
/// the outcome's assumptions.
pub fn verify(image: &Image, certificate: &Certificate) -> Result<Outcome, Invalid> {
    if certificate.sha256 != image.digest() {
        return Err(Invalid::OtherFile { claimed: certificate.sha256.clone(), actual: image.digest() });
    }
    certificate.declarations.check(image).map_err(Invalid::Claim)?;
    let mut program = Program::new(image, &certificate.declarations);
    program.follows_rebuilt = certificate.setting.follows_rebuilt;
    if let Some((entry, link)) = certificate.setting.rebuilder {
        let proved = link.is_general().then(|| Rebuilder::prove(image, entry, link)).flatten();
        program.rebuilder = Some(
            proved.ok_or_else(|| Invalid::Claim(format!("the routine at {entry:#x} does not rebuild addresses")))?,
        );
    }
    let annotations: Vec<_> = certificate.functions.iter().map(|function| &function.annotation).collect();
    let summaries = check_functions(&program, &annotations)?;
    let pool = Pool::new(&program, &summaries, &certificate.roots)?;
    if let Some(address) = pool.unreached_code_pointers().first() {
        return Err(Invalid::Claim(format!("the code at {address:#x} has its address taken, and is not checked")));
    }
    let solution: Solution = certificate.pointers.iter().cloned().collect();
    if solution.values().flatten().any(|form| !form.is_well_formed()) {
        return Err(Invalid::Claim("a pointer's calculation is malformed".into()));
    }
    let mut outcome = pool.check(pool.place_fixed(), &solution)?;
    if !outcome.findings.is_empty() {
        return Err(Invalid::Refused(outcome.findings.swap_remove(0)));
    }
    check_statements(certificate, &outcome)?;
    Ok(outcome)
}

fn check_functions(program: &Program, annotations: &[&Annotation]) -> Result<Summaries, Invalid> {
    let mut claimed: FxHashMap<u32, (&Interface, Signature)> = FxHashMap::default();
    let mut entries = rustc_hash::FxHashSet::default();
    for annotation in annotations {
        if !entries.insert(annotation.entry) || !is_well_formed(annotation) {
            return Err(Invalid::Claim(format!("the annotation at {:#x} is malformed or repeated", annotation.entry)));
        }
        if let Some(interface) = &annotation.interface {
            claimed.insert(annotation.entry, (interface, Signature::claimed(program, annotation.entry, interface)));
        }
    }
    let mut summaries = Summaries::default();
    for annotation in annotations {
        let callee = |entry: u32| match claimed.get(&entry) {
            Some((interface, signature)) => Some((*interface, signature)),
            None => summaries.get(&entry).map(|summary| (&summary.interface, &summary.signature)),
        };
        let (interfaces, signatures) =
            (|entry| callee(entry).map(|known| known.0), |entry| callee(entry).map(|known| known.1));
        let false_claim =
            |what: String| Invalid::Claim(format!("in {}, {what}", program.function_name(annotation.entry)));
        let trace = walk(program, annotation, &interfaces, None);
        if let Some(gap) = trace.gaps.first() {
            return Err(false_claim(explain(program, *gap)));
        }
        let concluded = conclude(program, annotation, &trace);
        if annotation.interface.as_ref().is_some_and(|claim| !claim.covers(&concluded.0)) {
            return Err(false_claim("the claimed interface promises more than the code does".into()));
        }
        let summary = Summary::new(program, annotation, &trace, concluded, &signatures);
        summaries.insert(annotation.entry, summary);
    }
    Ok(summaries)
}

fn is_well_formed(annotation: &Annotation) -> bool {
    let claimed = annotation.interface.iter().flat_map(|claim| claim.reads.iter().chain(&claim.writes));
    let mut blocks = annotation.blocks.clone();
    blocks.sort_unstable();
    blocks.dedup();
    let preserves_zero = annotation.interface.as_ref().is_none_or(|claim| claim.preserved.contains(Reg::ZERO));
    blocks.len() == annotation.blocks.len()
        && preserves_zero
        && annotation.incoming.iter().chain(claimed).all(|used| used.is_possible())
}

fn explain(program: &Program, gap: Gap) -> String {
    match gap {
        Gap::Edge { from, to } => format!("control goes from {from:#x} to {to:#x}, where no block is claimed"),
        Gap::Loop(top) => format!("control goes back to {top:#x}, which is not claimed to be a loop"),
        Gap::Varies(top, place) => format!("{} changes round the loop at {top:#x}", text::place(program, place)),
        Gap::Spoiled(top, offset) => format!("the slot at {offset} is spoiled round the loop at {top:#x}"),
        Gap::Descends(top) => format!("the stack pointer falls round the loop at {top:#x}"),
        Gap::Forgets(top) => format!("a test that holds before the loop at {top:#x} may fail in it"),
        Gap::Incoming(used) => format!("the caller's frame is read at {}, which is not claimed", used.offset),
        Gap::RebuiltStack => "a rebuilt stack pointer is needed, which is not claimed".into(),
        Gap::Callee(entry) => format!("{} is called before it has been checked", program.function_name(entry)),
    }
}

/// What the certificate tells its reader is what the rules found.
fn check_statements(certificate: &Certificate, outcome: &Outcome) -> Result<(), Invalid> {
    for stated in &certificate.functions {
        let found = outcome.functions.binary_search_by_key(&stated.annotation.entry, |function| function.address);
        let function = found.ok().map(|found| &outcome.functions[found]);
        if function.is_none_or(|function| (&function.name, &function.signature) != (&stated.name, &stated.signature)) {
            return Err(Invalid::Claim(format!(
                "the function at {:#x} does not have the stated name and signature",
                stated.annotation.entry
            )));
        }
    }
    if certificate.disciplines != disciplines(outcome) {
        return Err(Invalid::Claim("the stated disciplines are not the program's".into()));
    }
    if certificate.assumptions != outcome.assumptions {
        return Err(Invalid::Claim("the stated assumptions are not those that the proof uses".into()));
    }
    Ok(())
}
