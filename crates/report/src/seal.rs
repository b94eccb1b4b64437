//! The verdict of the seal's validator, in words.

use crate::{Assumption, Code, Finding, FunctionOutcome, Method, Outcome, Verdict};
use aliasproof_load::{Declarations, Image};
use aliasproof_seal::{Cause, Claims, Reliance, Sealed, Violation, validate};

/// Has the validator check `claims`. The sealed code stands as functions, divided where the file says that one starts.
pub fn outcome(image: &Image, declarations: &Declarations, claims: &Claims) -> Outcome {
    let verdict = validate(image, declarations, claims);
    let entries = pieces(image, claims);
    let finding = |Violation { address, cause }| {
        let function = entries[entries.partition_point(|entry| *entry <= address).saturating_sub(1)];
        Finding { address, function, code: Code::BrokenSeal, message: message(cause).into(), related: Vec::new() }
    };
    let findings: Vec<_> = verdict.as_ref().err().copied().map(finding).into_iter().collect();
    let refused = findings.first().map(|finding| finding.function);
    let function = |&address: &u32| FunctionOutcome {
        name: image.name(address).map_or_else(|| format!("sealed_{address:x}"), str::to_owned),
        address,
        verdict: refused
            .map_or(Verdict::Certified, |at| if at == address { Verdict::Refused } else { Verdict::Blocked }),
        signature: String::new(),
        blocked_by: refused.filter(|at| *at != address),
    };
    let sealed = verdict.unwrap_or_default();
    Outcome {
        proof: Method::Seal,
        functions: entries.iter().map(function).collect(),
        findings,
        assumptions: assumptions(declarations, &sealed),
        choices: Vec::new(),
        instructions: sealed.instructions,
        reached: claims.code.iter().map(|it| it.start..it.end().min(u32::MAX.into()) as u32).collect(),
        code_bytes: claims.code.iter().map(|stretch| 4 * stretch.labels.len() as u64).sum(),
        stack_bound: None,
    }
}

/// Where the parts of the sealed code start, in order. There is at least one.
pub fn pieces(image: &Image, claims: &Claims) -> Vec<u32> {
    let is_sealed = |address: &u32| {
        let holds =
            |stretch: &aliasproof_seal::Stretch| (stretch.start.into()..stretch.end()).contains(&(*address).into());
        address.is_multiple_of(4) && claims.code.iter().any(holds)
    };
    let starts = claims.code.iter().map(|stretch| stretch.start);
    let mut entries: Vec<u32> = starts.chain(image.function_starts.iter().copied().filter(is_sealed)).collect();
    entries.extend(entries.is_empty().then(|| image.entry.unwrap_or_default()));
    entries.sort_unstable();
    entries.dedup();
    entries
}

fn message(cause: Cause) -> &'static str {
    match cause {
        Cause::Claims => "the seal's claims contradict themselves, the file or the declared hardware",
        Cause::Instruction => "control reaches something that may not stand in sealed code",
        Cause::Access => "this access is not canonical, not private to the seal, and not in a declared region",
        Cause::Landing => "control may go from here to a place that is no landing, or whose type does not hold",
        Cause::Entry => "a run, a trap or a signal may start at a place that is no entry of the seal",
    }
}

fn assumptions(declarations: &Declarations, sealed: &Sealed) -> Vec<Assumption> {
    let assumption = |code, message: String, places: &[u32]| Assumption::new(code, message, places);
    let relied_on = sealed.relies_on.iter().map(|(reliance, places)| match *reliance {
        Reliance::SystemCall => {
            let contract = "a system call or a debugger comes back to the next instruction or to an entry of the seal, \
                and does not write the seal's private memory";
            assumption("outside-code", contract.into(), places)
        }
        Reliance::OutsideCode => {
            let contract = "code outside the seal, which a return from a trap enters, comes back only by a trap, and \
                writes neither the seal's private memory nor bytes that sealed code then loads";
            assumption("outside-code", contract.into(), places)
        }
        Reliance::Region(index) => {
            let message = declarations.regions.get(index).map_or("the memory is a device".into(), |region| {
                let kind = if region.device { "a device" } else { "free of aliasing" };
                format!("{} at {:#x} ({} bytes) is {kind}", region.name, region.range.start, region.range.len())
            });
            assumption("declared", message, places)
        }
        Reliance::Clearing => {
            let operation = declarations.clears.map_or("", |clears| clears.name());
            assumption("declared", format!("the hardware clears the extra bits of each result of `{operation}`"), &[])
        }
    });
    let interference = "traps enter only at vectors that the seal has checked; other handlers and threads leave this \
        code's registers and memory as it expects";
    let mut all = vec![assumption("code-unchanged", "the code is not changed while it runs".into(), &[])];
    all.extend(relied_on);
    let declared = all.iter().position(|known| known.code == "declared").unwrap_or(all.len());
    all.insert(declared, assumption("no-interference", interference.into(), &[]));
    all
}
