//! The words, strings and signs of one line.

use crate::Encoding;
use crate::error::quoted;
use std::iter::Peekable;
use std::rc::Rc;
use std::str::Chars;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Token {
    /// A name, a number, a register, a directive or a macro's parameter. A character in quotes is its number.
    Word(Rc<str>),
    Text(Rc<[u8]>),
    /// A `-` or `+` that belongs to what follows it, since only its left side has a space.
    Sign(char),
    Mark(char),
}

impl Token {
    pub fn word(&self) -> Option<&str> {
        if let Token::Word(word) = self { Some(word) } else { None }
    }

    pub fn quoted(&self) -> String {
        match self {
            Token::Word(word) => quoted(word),
            Token::Text(_) => "a string".to_owned(),
            Token::Sign(mark) | Token::Mark(mark) => quoted(&mark.to_string()),
        }
    }
}

fn is_letter(letter: char) -> bool {
    letter.is_alphanumeric() || "_.$%".contains(letter)
}

pub(super) fn read(line: &str, encoding: Encoding) -> Result<Vec<Token>, String> {
    let (mut tokens, mut rest, mut spaced) = (Vec::new(), line.chars().peekable(), true);
    while let Some(first) = rest.next().filter(|first| *first != '#') {
        let after_space = std::mem::replace(&mut spaced, first.is_whitespace());
        tokens.push(match first {
            _ if spaced => continue,
            '"' => Token::Text(text(&mut rest, '"', encoding)?.into()),
            '\'' => match text(&mut rest, '\'', encoding)?[..] {
                [byte] => Token::Word(byte.to_string().into()),
                _ => return Err("single quotes must hold one ASCII character".to_owned()),
            },
            '-' | '+' if after_space && rest.peek().is_some_and(|next| !next.is_whitespace()) => Token::Sign(first),
            '-' | '+' | '(' | ')' | ':' | '=' | ',' | ';' => Token::Mark(first),
            _ if is_letter(first) => Token::Word(word(first, &mut rest).into()),
            _ => return Err(format!("the character {first:?} (U+{:04X}) cannot stand here", u32::from(first))),
        });
    }
    Ok(tokens)
}

fn word(first: char, rest: &mut Peekable<Chars>) -> String {
    let mut word = String::from(first);
    let awaits_exponent = |word: &str| word.strip_suffix(['e', 'E']).is_some_and(|start| start.parse::<f64>().is_ok());
    while let Some(letter) = rest.next_if(|next| is_letter(*next) || "+-".contains(*next) && awaits_exponent(&word)) {
        word.push(letter);
    }
    word
}

/// The bytes up to the closing `quote`.
fn text(rest: &mut Peekable<Chars>, quote: char, encoding: Encoding) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    loop {
        match rest.next().ok_or_else(|| format!("the closing {quote} is missing"))? {
            letter if letter == quote => return Ok(bytes),
            '\\' => bytes.push(escaped(rest)?),
            letter => bytes.extend(encoding.narrow(letter.encode_utf8(&mut [0; 4]))),
        }
    }
}

fn escaped(rest: &mut Peekable<Chars>) -> Result<u8, String> {
    let mut digits = |radix, most| {
        let digits: String = std::iter::from_fn(|| rest.next_if(|digit| digit.is_digit(radix))).take(most).collect();
        u8::from_str_radix(&digits, radix).ok()
    };
    if let Some(byte) = digits(8, 3) {
        return Ok(byte);
    }
    match rest.next() {
        Some('n') => Ok(b'\n'),
        Some('t') => Ok(b'\t'),
        Some('r') => Ok(b'\r'),
        Some('b') => Ok(8),
        Some('f') => Ok(12),
        Some(letter @ ('\\' | '\'' | '"')) => Ok(letter as u8),
        other => Err(format!("the escape {} is not known", quoted(&format!("\\{}", other.unwrap_or(' '))))),
    }
}
