//! Telling one kind of input from another.

use crate::{Cause, LoadOptions, decode_text};
use std::path::Path;

/// A kind of input file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// An executable, a shared library or a relocatable object.
    Elf,
    /// An archive of objects.
    Archive,
    /// The paper's notation.
    Risc,
    /// Source for the GNU assembler, or in a dialect.
    Assembly {
        /// Whether it goes through the C preprocessor first.
        preprocessed: bool,
    },
    /// Intel HEX records.
    IntelHex,
    /// Motorola S-records.
    SRecords,
    /// The bytes of memory and nothing else.
    Raw,
}

/// Formats that are often mistaken for a program that can be read, by their first bytes.
const FOREIGN: [(&[u8], &str); 10] = [
    (b"MZ", "a Windows or EFI (PE) executable"),
    (b"\xcf\xfa\xed\xfe", "a Mach-O file"),
    (b"\xce\xfa\xed\xfe", "a Mach-O file"),
    (b"\0asm", "WebAssembly"),
    (b"BC\xc0\xde", "LLVM bitcode (from -flto)"),
    (b"\x27\x05\x19\x56", "a U-Boot uImage container"),
    (b"\x1f\x8b", "a gzip-compressed file"),
    (b"\xfd7zXZ", "an xz-compressed file"),
    (b"\x28\xb5\x2f\xfd", "a zstd-compressed file"),
    (b"PK\x03\x04", "a zip archive"),
];

impl Format {
    /// The format of the file `name`: by its first bytes, then by its extension, and raw if `options` give a base.
    pub fn of(name: &Path, bytes: &[u8], options: &LoadOptions) -> Result<Format, Cause> {
        let extension = name.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
        Ok(match (bytes, extension.to_ascii_lowercase().as_str()) {
            ([], _) => return Err(Cause::Empty),
            _ if bytes.starts_with(b"\x7fELF") => Format::Elf,
            _ if bytes.starts_with(b"!<arch>\n") || bytes.starts_with(b"!<thin>\n") => Format::Archive,
            _ if b"\x7fELF".starts_with(bytes) => return Err(Cause::Truncated("the ELF header".to_owned())),
            _ if options.dialect.is_some() => Format::Assembly { preprocessed: false },
            (_, "mips") if options.base.is_none() => {
                return Err(Cause::Invalid(
                    "for source written for SPIM or MARS, give --dialect spim or --dialect mars".to_owned(),
                ));
            }
            (_, "risc") => Format::Risc,
            (_, "s" | "sx" | "asm") => Format::Assembly { preprocessed: matches!(extension, "S" | "sx") },
            _ if let Some(format) = records(bytes) => format,
            (_, "hex" | "ihex" | "ihx") => Format::IntelHex,
            (_, "srec" | "s19" | "s28" | "s37" | "mot") => Format::SRecords,
            (_, "elf" | "o" | "so") => return Err(foreign(bytes).unwrap_or_else(no_elf_mark)),
            _ if options.base.is_some() => Format::Raw,
            (_, "bin" | "img" | "rom" | "") if options.board.is_some() && may_be_raw(bytes) => Format::Raw,
            (_, extension) => return Err(foreign(bytes).unwrap_or_else(|| unknown(extension, bytes))),
        })
    }
}

/// The record format that the start of `bytes` looks like.
fn records(bytes: &[u8]) -> Option<Format> {
    let (start, _) = decode_text(&bytes[..bytes.len().min(64)]).ok()?;
    let (mark, digits) = start.trim_start().as_bytes().get(..10)?.split_first()?;
    let format = match mark {
        b':' => Format::IntelHex,
        b'S' | b's' => Format::SRecords,
        _ => return None,
    };
    digits.iter().all(u8::is_ascii_hexdigit).then_some(format)
}

/// A kernel's image may start as a PE file does, so only the other foreign formats rule out a raw image.
fn may_be_raw(bytes: &[u8]) -> bool {
    foreign(bytes).is_none() || bytes.starts_with(b"MZ")
}

pub(crate) fn foreign(bytes: &[u8]) -> Option<Cause> {
    FOREIGN.iter().find(|(mark, _)| bytes.starts_with(mark)).map(|(_, name)| Cause::Unsupported((*name).to_owned()))
}

pub(crate) fn no_elf_mark() -> Cause {
    Cause::Invalid("the file is not an ELF file, or its first bytes are damaged".to_owned())
}

fn unknown(extension: &str, bytes: &[u8]) -> Cause {
    let advice = if matches!(extension, "c" | "cc" | "cpp" | "rs") {
        "compile it first"
    } else if !bytes.iter().take(1024).any(|byte| *byte == 0) {
        "source must be named *.s, *.S or *.risc"
    } else {
        "for a raw image give --isa and --base"
    };
    Cause::Invalid(format!("the file is not an ELF file, an archive, Intel HEX or S-records; {advice}"))
}
