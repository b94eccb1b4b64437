//! Text as editors save it.

use crate::Cause;

/// How a text file was saved, so that an edited copy can be saved alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Encoding {
    characters: Characters,
    byte_order_mark: bool,
    /// Lines end with a carriage return alone.
    carriage_returns: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Characters {
    #[default]
    Utf8,
    Utf16 {
        big_endian: bool,
    },
    /// Some code page. Each byte is read as the character of that number, which loses nothing.
    Legacy,
}

const BYTE_ORDER_MARK: char = '\u{feff}';

/// The text in `bytes`, without a byte-order mark. Lines end with LF or CRLF, so that [`str::lines`] splits them.
///
/// UTF-16 is told by its byte-order mark or its zero bytes. Bytes that are not UTF-8 are read as Latin-1.
pub fn decode_text(bytes: &[u8]) -> Result<(String, Encoding), Cause> {
    let mut characters = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err(Cause::Unsupported("UTF-32 text".to_owned())),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => Characters::Utf16 { big_endian: false },
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => Characters::Utf16 { big_endian: true },
        _ => Characters::Utf8,
    };
    let binary = || Cause::Invalid("the file is not text: it holds zero bytes or broken UTF-16".to_owned());
    let unmarked = bytes.strip_prefix(b"\xef\xbb\xbf");
    let mut text = if let Characters::Utf16 { big_endian } = characters {
        let (units, []) = bytes.as_chunks() else { return Err(binary()) };
        let unit = if big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().map_err(|_| binary())?
    } else {
        let bytes = unmarked.unwrap_or(bytes);
        str::from_utf8(bytes).map(str::to_owned).unwrap_or_else(|_| {
            characters = Characters::Legacy;
            bytes.iter().copied().map(char::from).collect()
        })
    };
    if text.contains('\0') {
        return Err(binary());
    }
    let byte_order_mark = unmarked.is_some() || text.starts_with(BYTE_ORDER_MARK);
    text.drain(..text.len() - text.trim_start_matches(BYTE_ORDER_MARK).len());
    // DOS ends a text file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\x1a').len());
    let carriage_returns = !text.contains('\n') && text.contains('\r');
    if carriage_returns {
        text = text.replace('\r', "\n");
    }
    Ok((text, Encoding { characters, byte_order_mark, carriage_returns }))
}

impl Encoding {
    /// `text`, saved as the file was.
    pub fn encode(self, text: &str) -> Vec<u8> {
        let text = if self.carriage_returns { &text.replace('\n', "\r") } else { text };
        let mark = if self.byte_order_mark { BYTE_ORDER_MARK.to_string() } else { String::new() };
        match self.characters {
            Characters::Utf16 { big_endian } => {
                let unit = if big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
                mark.encode_utf16().chain(text.encode_utf16()).flat_map(unit).collect()
            }
            _ => [mark.into_bytes(), self.narrow(text)].concat(),
        }
    }

    /// Whether the file's bytes are lines that end with the byte LF.
    pub fn has_plain_lines(self) -> bool {
        !self.carriage_returns && !matches!(self.characters, Characters::Utf16 { .. })
    }

    /// Whether the file is in a code page, so that its characters past ASCII are not known.
    pub fn is_legacy(self) -> bool {
        self.characters == Characters::Legacy
    }

    /// The bytes that `text` stands for in a program: those of the file, with UTF-8 for UTF-16.
    pub(crate) fn narrow(self, text: &str) -> Vec<u8> {
        if self.is_legacy() { text.chars().map(|c| u8::try_from(c).unwrap_or(b'?')).collect() } else { text.into() }
    }
}
