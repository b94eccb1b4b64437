//! Each check of the validator has a program that it refuses, beside a like one that it accepts.

mod cases;
mod draft;

use aliasproof_isa::Isa;
use aliasproof_load::{Image, Segment};
use aliasproof_seal::{Claims, Reliance, validate};
use draft::{CODE, Draft};

#[test]
fn each_case_gets_its_verdict_at_its_place() {
    let mut wrong = Vec::new();
    for (name, draft, refusal) in cases::all() {
        let found = validate(&draft.image(), &draft.declarations, &draft.claims).err();
        if found.map(|found| (found.address, found.cause)) != refusal.map(|cause| (draft.culprit, cause)) {
            wrong.push(format!("{name}: {found:x?}, and not {refusal:?} at {:#x}", draft.culprit));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_verdict_names_what_it_rests_on() {
    let reliances = |wanted: &str| {
        let (_, draft, _) = cases::all().into_iter().find(|(name, ..)| *name == wanted).unwrap();
        let sealed = validate(&draft.image(), &draft.declarations, &draft.claims).unwrap();
        sealed.relies_on.into_iter().collect::<Vec<_>>()
    };
    assert_eq!(reliances("a canonical word"), []);
    assert_eq!(reliances("a region's last byte"), [(Reliance::Region(0), vec![CODE + 4])]);
    assert_eq!(reliances("a known harmless call"), [(Reliance::SystemCall, vec![CODE + 4])]);
    assert_eq!(reliances("a return out of the seal"), [(Reliance::OutsideCode, vec![CODE + 8])]);
    assert_eq!(reliances("a cleared base"), [(Reliance::Clearing, vec![CODE])]);
}

#[test]
fn claims_are_read_back_as_they_were_written() {
    let mut claims = Draft::new(Isa::NAMED[2].1).claims;
    let runs = [(0, 600), (1, 255), (2, 256), (0, 255), (3, 1), (0, 3)];
    claims.code[0].labels = runs.into_iter().flat_map(|(label, count)| vec![label; count]).collect();
    let stored = |bytes: Vec<u8>| {
        let mut image = Image::new(Isa::OpenRisc);
        (image.entry, image.segments) = (Some(CODE), vec![Segment::new(CODE, bytes, false, true)]);
        Claims::find(&image)
    };
    let bytes = claims.to_bytes();
    assert_eq!(stored(bytes.clone()), Some(claims));
    assert!((0..bytes.len()).all(|length| stored(bytes[..length].to_vec()).is_none()));
}

#[test]
fn labels_are_stored_whatever_the_lengths_of_their_runs() {
    let lengths = [0, 1, 7, 8, 31, 32, 255, 256, 600];
    for (gap, count) in lengths.into_iter().flat_map(|gap| lengths.map(|count| (gap, count))) {
        let runs = [(0, gap), (3, count), (0, gap), (3, count), (255, 1), (0, gap)];
        let labels = runs.into_iter().flat_map(|(label, count)| vec![label; count]).collect();
        let code = vec![aliasproof_seal::Stretch { start: CODE, labels }];
        let claims = Claims { code, types: Vec::new(), maps: Vec::new(), canon: None };
        assert_eq!(Claims::from_bytes(&claims.to_bytes()), Some(claims), "{gap}, {count}");
    }
}
