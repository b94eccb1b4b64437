//! What holds of every image. The fuzz targets check it too.

use aliasproof_load::Image;

/// Everything that the rest of the program may count on.
pub fn assert_well_formed(image: &Image) {
    assert!(image.segments.array_windows().all(|[a, b]| a.start + a.size <= b.start));
    assert!(
        image.segments.iter().all(|it| it.bytes.len() <= it.size as usize && it.start.checked_add(it.size).is_some())
    );
    assert!(image.sections.array_windows().all(|[a, b]| a.range.end <= b.range.start));
    for section in &image.sections {
        let segment = image.segment(section.range.start).unwrap();
        assert!(!section.range.is_empty() && section.range.end <= segment.start + segment.size, "{section:?}");
    }
    assert!(image.imports.array_windows().all(|[a, b]| a.range.end <= b.range.start));
    for import in &image.imports {
        assert!(import.range.contains(&import.address), "{import:?}");
        assert!(
            image.segments.iter().all(|it| it.start >= import.range.end || it.start + it.size <= import.range.start)
        );
    }
    assert!(image.symbols.is_sorted_by_key(|symbol| symbol.address));
    assert!(image.foreign_code.array_windows().all(|[a, b]| a.0.end <= b.0.start));
    for list in [&image.function_starts, &image.code_pointers] {
        assert!(list.is_sorted_by(|a, b| a < b) && list.iter().all(|address| image.is_code(*address)));
    }
}
