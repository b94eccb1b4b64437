//! The labels of a `.risc` file.

use super::syntax::{self, Token};
use crate::error::quoted;
use rustc_hash::FxHashMap;

#[derive(Default)]
pub(super) struct Labels<'a> {
    /// The address of each label, and its position among the labels of the file.
    pub addresses: FxHashMap<&'a str, (u32, usize)>,
    /// Whether every label of the file is here. Until then, an unknown one counts as 0.
    pub complete: bool,
}

impl Labels<'_> {
    /// The word that a number or a label stands for.
    pub fn word(&self, token: Token) -> Result<u32, String> {
        match token {
            Token::Word(name) | Token::Label(name) if syntax::is_label(name) => match self.addresses.get(name) {
                Some((address, _)) => Ok(*address),
                None if self.complete => Err(format!("the label {} is not defined", quoted(name))),
                None => Ok(0),
            },
            Token::Label(number) => self.word(Token::Word(number)),
            _ => syntax::number(token, i32::MIN.into()..=u32::MAX.into()),
        }
    }
}
