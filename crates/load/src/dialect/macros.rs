//! From files to statements: `.include`, `.eqv` and `.macro` are carried out here.

use super::tokens::{self, Token};
use crate::error::quoted;
use crate::files::read_up_to;
use crate::{Cause, Error, SourceLine, decode_text, limits};
use rustc_hash::FxHashMap;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

/// How deep macros and included files may lie in one another.
const DEEPEST: usize = 32;
/// The most tokens, once every macro and name has been replaced.
const MOST_TOKENS: usize = 1 << 22;

/// Labels and then one instruction or directive, each perhaps missing. One from a macro has the line of its use.
pub(super) struct Sentence {
    pub labels: Vec<Rc<str>>,
    pub tokens: Vec<Token>,
    pub place: SourceLine,
}

#[derive(Default)]
struct Macro {
    name: String,
    parameters: Vec<Token>,
    body: Vec<Vec<Token>>,
}

#[derive(Default)]
struct Expander {
    sentences: Vec<Sentence>,
    names: FxHashMap<Rc<str>, Vec<Token>>,
    /// By name and number of parameters.
    macros: FxHashMap<(String, usize), Rc<Macro>>,
    /// The macro whose `.end_macro` has not come yet.
    open: Option<(Macro, SourceLine)>,
    /// How many tokens have been made. It also tells the labels of one use of a macro from those of another.
    made: usize,
}

pub(super) fn fault_at(place: &SourceLine, fault: String) -> Error {
    Cause::Invalid(fault).at_line(&place.path, place.line)
}

pub(super) fn expand(name: &Path, bytes: &[u8]) -> Result<Vec<Sentence>, Error> {
    let mut expander = Expander::default();
    expander.file(name.into(), bytes, 0)?;
    match expander.open {
        Some((_, place)) => Err(fault_at(&place, "this macro has no `.end_macro`".to_owned())),
        None => Ok(expander.sentences),
    }
}

/// The labels at the start, and the rest.
fn split_labels(mut tokens: &[Token]) -> (Vec<Rc<str>>, &[Token]) {
    let mut labels = Vec::new();
    while let [Token::Word(label), Token::Mark(':'), rest @ ..] = tokens
        && !label.starts_with(|first: char| first.is_ascii_digit())
    {
        labels.push(label.clone());
        tokens = rest;
    }
    (labels, tokens)
}

/// A macro's parameters or arguments, with or without brackets and commas. Each is one token, with its sign.
fn arguments(tokens: &[Token]) -> Vec<&[Token]> {
    let listed = tokens.split(|token| matches!(token, Token::Mark('(' | ')' | ',')));
    listed.flat_map(|part| part.split_inclusive(|token| matches!(token, Token::Word(_) | Token::Text(_)))).collect()
}

impl Expander {
    fn file(&mut self, path: Arc<Path>, bytes: &[u8], depth: usize) -> Result<(), Error> {
        let (text, encoding) = decode_text(bytes).map_err(|cause| cause.in_file(&path))?;
        for (text, line) in text.lines().zip(1..) {
            let place = SourceLine { path: path.clone(), line };
            let tokens = tokens::read(text, encoding).map_err(|fault| fault_at(&place, fault))?;
            tokens.split(|token| *token == Token::Mark(';')).try_for_each(|part| self.line(part, &place, depth))?;
        }
        Ok(())
    }

    fn line(&mut self, tokens: &[Token], place: &SourceLine, depth: usize) -> Result<(), Error> {
        let fault = |text: &str| Err(fault_at(place, text.to_owned()));
        if depth > DEEPEST {
            return fault(&format!("macros and included files lie more than {DEEPEST} deep here"));
        }
        let (labels, rest) = split_labels(tokens);
        let head = rest.first().and_then(Token::word).unwrap_or_default().to_ascii_lowercase();
        if let Some((open, _)) = &mut self.open {
            let ends = head == ".end_macro";
            open.body.push(tokens[..tokens.len() - if ends { rest.len() } else { 0 }].to_vec());
            let closed = self.open.take_if(|_| ends).map(|(closed, _)| closed);
            self.macros.extend(closed.map(|closed| ((closed.name.clone(), closed.parameters.len()), Rc::new(closed))));
            return Ok(());
        }
        let defines = head == ".eqv" || rest.get(1) == Some(&Token::Mark('='));
        let (kept, replaceable) = rest.split_at(if defines { rest.len().min(2) } else { 0 });
        let mut rest = kept.to_vec();
        for token in replaceable {
            let meaning = token.word().and_then(|word| self.names.get(word));
            rest.extend_from_slice(meaning.map_or(std::slice::from_ref(token), Vec::as_slice));
            if self.made + rest.len() > MOST_TOKENS {
                return fault("the macros and names expand to too much text");
            }
        }
        self.made += rest.len() + 1;
        let used = rest.split_first().and_then(|(name, rest)| Some((name.word()?.to_owned(), arguments(rest).len())));
        let used = used.and_then(|key| self.macros.get(&key).cloned());
        let is_ours = used.is_some() || defines || [".macro", ".include"].contains(&head.as_str());
        let tokens = if is_ours { Vec::new() } else { std::mem::take(&mut rest) };
        self.sentences.push(Sentence { labels, tokens, place: place.clone() });
        match (head.as_str(), &rest[..], used) {
            (_, [], _) => {}
            (_, [_, given @ ..], Some(used)) => self.use_macro(&used, &arguments(given), place, depth)?,
            (".eqv", [_, Token::Word(name), meaning @ ..], _)
            | (_, [Token::Word(name), Token::Mark('='), meaning @ ..], _) => {
                self.names.insert(name.clone(), meaning.strip_prefix(&[Token::Mark(',')]).unwrap_or(meaning).to_vec());
            }
            (".macro", [_, Token::Word(name), parameters @ ..], _) => {
                let parameters = arguments(parameters).into_iter().filter_map(|part| part.last().cloned()).collect();
                self.open = Some((Macro { name: name.to_string(), parameters, body: Vec::new() }, place.clone()));
            }
            (".include", [_, Token::Text(name)], _) => {
                let path = place.path.with_file_name(&*String::from_utf8_lossy(name));
                let bytes = read_up_to(&path, "the file", limits::DIALECT_BYTES)
                    .map_err(|error| fault_at(place, error.to_string()))?;
                self.made += bytes.len() / 8;
                self.file(path.into(), &bytes, depth + 1)?;
            }
            _ => return fault(&format!("{} needs a name after it", quoted(&head))),
        }
        Ok(())
    }

    fn use_macro(&mut self, used: &Macro, given: &[&[Token]], place: &SourceLine, depth: usize) -> Result<(), Error> {
        let (own, serial): (Vec<_>, _) = (used.body.iter().flat_map(|line| split_labels(line).0).collect(), self.made);
        let replaced = |token: &Token| match (token, used.parameters.iter().position(|parameter| parameter == token)) {
            (_, Some(index)) => given[index].to_vec(),
            (Token::Word(label), _) if own.contains(label) => vec![Token::Word(format!("{label}_M{serial}").into())],
            _ => vec![token.clone()],
        };
        let mut lines = used.body.iter().map(|line| line.iter().flat_map(replaced).collect::<Vec<_>>());
        lines.try_for_each(|line| self.line(&line, place, depth + 1))
    }
}
