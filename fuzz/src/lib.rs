//! What the fuzz targets share.

#[path = "../../crates/load/tests/load/invariants.rs"]
mod invariants;

use aliasproof_load::{Image, LoadOptions, load_bytes};

/// Loads `bytes` as the file `name`. An error must have a message; an image must be well formed, and answer questions.
pub fn load(name: &str, bytes: &[u8], options: &LoadOptions) -> Option<Image> {
    let image =
        load_bytes(name, bytes, options).inspect_err(|error| assert!(error.to_string().starts_with(name))).ok()?;
    invariants::assert_well_formed(&image);
    let edges = image.sections.iter().flat_map(|section| [section.range.start, section.range.end - 1]);
    for address in image.function_starts.iter().copied().take(16).chain(edges.take(16)) {
        std::hint::black_box((
            image.instruction(address),
            image.text(address),
            image.source(address),
            image.word(address),
        ));
    }
    Some(image)
}

/// Analyses an image. The certificate of one that certifies must be valid after a trip through its stored form.
#[cfg(feature = "analysis")]
pub fn check(image: &Image) {
    use aliasproof_report::{Rigour, Stored};
    let declarations = aliasproof_load::Declarations::default();
    let Ok(analysis) = aliasproof_infer::analyse(image, &declarations, &|_| {}) else { return };
    for function in &analysis.outcome().functions {
        std::hint::black_box(analysis.listing(function.address));
    }
    if analysis.outcome().findings.is_empty() {
        let stored = Stored::from_json(&analysis.certificate().to_json()).expect("a readable certificate");
        let certificate = aliasproof_infer::current(image, stored).expect("a certificate of the present version");
        certificate.verify(image, Rigour::Usual).expect("a valid certificate");
    }
}
