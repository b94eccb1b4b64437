//! The next step for a program that is not safe, by the kind of its file.

use aliasproof_load::Image;
use std::path::Path;

/// How to mend `path`. If it `needs_seal`, plain `fix` would leave it as it is.
pub fn how_to_mend(path: &Path, image: &Image, needs_seal: bool) -> String {
    let (file, extension) = (path.display(), path.extension().and_then(|it| it.to_str()).unwrap_or_default());
    let is_source = ["s", "risc", "asm", "mips"].iter().any(|known| known.eq_ignore_ascii_case(extension));
    let dialect = image.dialect.map_or(String::new(), |dialect| format!(" --dialect {}", dialect.name()));
    let board = image.board.map_or(String::new(), |board| format!(" --board {}", board.name()));
    if is_source || image.dialect.is_some() {
        format!(
            "Next, mend the source. `aliasproof fix {file}{dialect}{board} --diff` shows the edits that it can make."
        )
    } else if image.entry.is_none() || !image.imports.is_empty() {
        "Next, link the whole program with -static, and run `aliasproof fix` on that.".into()
    } else if image.program_headers.is_none() && image.symbols.is_empty() && !["", "elf"].contains(&extension) {
        "Next, run `aliasproof fix` on the ELF file that this image was made from.".into()
    } else {
        let seal = if needs_seal { " --seal" } else { "" };
        format!(
            "Next, run `aliasproof fix{seal} {file}{board} -o OUT`, which rewrites the program so that it certifies."
        )
    }
}
