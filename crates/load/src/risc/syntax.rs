//! One line of a `.risc` file, split into labels, a mnemonic and operands.

use crate::error::quoted;

pub(super) struct Line<'a> {
    pub labels: Vec<&'a str>,
    /// In lower case; empty on a line with labels or a comment alone.
    pub mnemonic: String,
    pub operands: Vec<Token<'a>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Token<'a> {
    /// A register, a number or a label.
    Word(&'a str),
    /// `<label>`.
    Label(&'a str),
    /// `(register)`.
    Base(&'a str),
    /// What stands between the quotes of a string, with its escapes.
    Text(&'a str),
    /// What stands between the quotes of a character.
    Character(&'a str),
}

impl Token<'_> {
    pub fn quoted(self) -> String {
        quoted(&match self {
            Token::Word(word) => word.to_owned(),
            Token::Label(label) => format!("<{label}>"),
            Token::Base(base) => format!("({base})"),
            Token::Text(text) => format!("\"{text}\""),
            Token::Character(text) => format!("'{text}'"),
        })
    }
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || c == ','
}

fn is_in_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '.' | '$' | '-' | '+')
}

pub(super) fn is_label(word: &str) -> bool {
    word.starts_with(|c: char| !c.is_ascii_digit()) && word.chars().all(|c| is_in_word(c) && c != '-' && c != '+')
}

pub(super) fn parse(text: &str) -> Result<Line<'_>, String> {
    let mut line = Line { labels: Vec::new(), mnemonic: String::new(), operands: Vec::new() };
    let mut rest = text;
    while let Some(token) = next_token(&mut rest)? {
        match (token, rest.trim_start().strip_prefix(':')) {
            _ if !line.mnemonic.is_empty() => line.operands.push(token),
            (Token::Word(label) | Token::Label(label), Some(after)) if is_label(label) => {
                line.labels.push(label);
                rest = after;
            }
            (_, Some(_)) => return Err(format!("{} cannot be a label", token.quoted())),
            (Token::Word(mnemonic), None) => line.mnemonic = mnemonic.to_ascii_lowercase(),
            _ => return Err(format!("expected an instruction or a label, found {}", token.quoted())),
        }
    }
    Ok(line)
}

fn next_token<'a>(rest: &mut &'a str) -> Result<Option<Token<'a>>, String> {
    *rest = rest.trim_start_matches(is_separator);
    Ok(Some(match rest.chars().next() {
        None | Some('#') => return Ok(None),
        Some('<') => Token::Label(enclosed(rest, '>')?.trim()),
        Some('(') => Token::Base(enclosed(rest, ')')?.trim()),
        Some('"') => Token::Text(enclosed(rest, '"')?),
        Some('\'') => Token::Character(enclosed(rest, '\'')?),
        Some(c) if is_in_word(c) => {
            let word;
            (word, *rest) = rest.split_at(rest.find(|c| !is_in_word(c)).unwrap_or(rest.len()));
            Token::Word(word)
        }
        Some(c) if c.is_ascii_graphic() => return Err(format!("unexpected `{c}`")),
        Some(c) => return Err(format!("unexpected character U+{:04X}", u32::from(c))),
    }))
}

/// Takes what lies between the first character of `rest` and `close`.
fn enclosed<'a>(rest: &mut &'a str, close: char) -> Result<&'a str, String> {
    let mut escaped = false;
    let is_end = |c| {
        let ends = c == close && !escaped;
        escaped = c == '\\' && !escaped;
        ends
    };
    let inside;
    (inside, *rest) = rest[1..].split_once(is_end).ok_or_else(|| format!("a closing `{close}` is missing"))?;
    Ok(inside)
}

/// The number that a token spells, in decimal, in hexadecimal or as a character, if it lies in `range`.
pub(super) fn number(token: Token, range: std::ops::RangeInclusive<i64>) -> Result<u32, String> {
    let value = match token {
        Token::Character(text) if let [byte] = string(text)?[..] => Some(byte.into()),
        Token::Word(word) => {
            let unsigned = word.strip_prefix(['-', '+']).unwrap_or(word);
            let hexadecimal = unsigned.strip_prefix("0x").or(unsigned.strip_prefix("0X"));
            let (digits, radix) = hexadecimal.map_or((unsigned, 10), |digits| (digits, 16));
            let well_formed = !digits.is_empty() && digits.chars().all(|c| c.is_digit(radix));
            let size = well_formed.then(|| i64::from_str_radix(digits, radix).unwrap_or(i64::MAX));
            size.map(|size| if word.starts_with('-') { -size } else { size })
        }
        _ => None,
    };
    match value {
        Some(value) if range.contains(&value) => Ok(value as u32),
        Some(_) => Err(format!("{} is not between {} and {}", token.quoted(), range.start(), range.end())),
        None => Err(format!("expected a number, found {}", token.quoted())),
    }
}

/// The bytes of a string: UTF-8, with C's escapes.
pub(super) fn string(text: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let mut rest = text;
    while let Some((plain, escape)) = rest.split_once('\\') {
        bytes.extend(plain.bytes());
        let numbered = |from: usize, radix: u32, most: usize| {
            let end = from + escape[from..].chars().take(most).take_while(|c| c.is_digit(radix)).count();
            u8::from_str_radix(&escape[from..end], radix).ok().map(|byte| (byte, end))
        };
        let known = match escape.bytes().next() {
            Some(b'x') => numbered(1, 16, 2),
            Some(b'0'..=b'7') => numbered(0, 8, 3),
            Some(letter) => b"abefnrtv\\\"'".iter().position(|known| *known == letter).map(|index| (ESCAPED[index], 1)),
            None => None,
        };
        let unknown = || format!("unknown escape {}", quoted(&format!("\\{}", escape.chars().next().unwrap_or(' '))));
        let (byte, length) = known.ok_or_else(unknown)?;
        bytes.push(byte);
        rest = &escape[length..];
    }
    bytes.extend(rest.bytes());
    Ok(bytes)
}

const ESCAPED: &[u8] = b"\x07\x08\x1b\x0c\n\r\t\x0b\\\"'";
