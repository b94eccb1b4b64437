//! One pass over the statements. The first gives the labels their addresses, and the second uses them.

use super::instructions::Encoder;
use super::macros::Sentence;
use super::operands::{Operand, Scope, Value};
use crate::error::quoted;
use crate::lines::Row;
use crate::{Dialect, limits};
use rustc_hash::FxHashMap;
use std::rc::Rc;

pub(super) const TEXT: u32 = 0x0040_0000;
/// SPIM's own start-up code takes the first nine words.
const AFTER_START_UP: u32 = TEXT + 36;
/// Where `.extern` puts its variables, and where data starts otherwise.
pub(super) const EXTERNS: u32 = 0x1000_0000;
const DATA: u32 = 0x1001_0000;
/// The directives that say nothing about the program's bytes.
const REMARKS: [&str; 11] =
    [".set", ".ent", ".end", ".frame", ".mask", ".fmask", ".file", ".type", ".size", ".option", ".verstamp"];

/// The code or the data.
pub(super) struct Area {
    pub start: u32,
    pub bytes: Vec<u8>,
    /// The lowest address that has been filled.
    pub first: Option<u32>,
    next: u32,
    /// How many bytes have been put, some perhaps over others.
    filled: u64,
}

impl Area {
    fn new(start: u32, next: u32) -> Area {
        Area { start, bytes: Vec::new(), first: None, next, filled: 0 }
    }

    pub fn end(&self) -> u32 {
        self.start + self.bytes.len() as u32
    }

    fn put(&mut self, bytes: &[u8], times: u32) -> Result<(), String> {
        let (offset, length) = ((self.next - self.start) as usize, bytes.len() as u64 * u64::from(times));
        self.filled += length;
        if self.filled.max(offset as u64 + length) > limits::CODE_BYTES {
            return Err(format!("the segment grows past the limit of {} MiB", limits::CODE_BYTES >> 20));
        }
        self.bytes.resize(self.bytes.len().max(offset + length as usize), 0);
        self.bytes[offset..][..length as usize].copy_from_slice(&bytes.repeat(times as usize));
        self.first = self.first.into_iter().chain([self.next]).min();
        self.next += length as u32;
        Ok(())
    }
}

pub(super) struct Pass {
    dialect: Dialect,
    /// The labels that this pass has placed, and all that the pass before it did.
    pub labels: FxHashMap<Rc<str>, u32>,
    earlier: Option<FxHashMap<Rc<str>, u32>>,
    /// The labels that wait for the next thing, since it may have to be aligned first.
    waiting: Vec<Rc<str>>,
    pub globals: Vec<Rc<str>>,
    pub text: Area,
    pub data: Area,
    in_data: bool,
    /// Whether each datum is aligned for its size. `.align 0` ends that until the next `.data`.
    aligns: bool,
    next_extern: u32,
    pub lines: Vec<Row>,
    /// The addresses that instructions name, each with whether it is called.
    pub named: Vec<(u32, bool)>,
}

impl Pass {
    pub fn new(dialect: Dialect, earlier: Option<Pass>) -> Pass {
        Pass {
            dialect,
            labels: FxHashMap::default(),
            earlier: earlier.map(|pass| pass.labels),
            waiting: Vec::new(),
            globals: Vec::new(),
            text: Area::new(TEXT, if dialect == Dialect::Spim { AFTER_START_UP } else { TEXT }),
            data: Area::new(EXTERNS, DATA),
            in_data: false,
            aligns: true,
            next_extern: EXTERNS,
            lines: Vec::new(),
            named: Vec::new(),
        }
    }

    fn area(&mut self) -> &mut Area {
        if self.in_data { &mut self.data } else { &mut self.text }
    }

    /// Goes on to a multiple of `alignment`, and gives that address to the waiting labels.
    pub fn align(&mut self, alignment: u32) {
        let area = self.area();
        area.next = area.next.next_multiple_of(alignment);
        let address = area.next;
        self.labels.extend(self.waiting.drain(..).map(|label| (label, address)));
    }

    /// Goes on in the code or the data.
    pub fn switch(&mut self, to_data: bool) {
        self.align(1);
        (self.in_data, self.aligns) = (to_data, true);
    }

    fn define(&mut self, label: &Rc<str>) -> Result<(), String> {
        if self.labels.insert(label.clone(), 0).is_some() {
            return Err(format!("the label {} is defined twice", quoted(label)));
        }
        self.waiting.push(label.clone());
        Ok(())
    }

    fn operands(&self, tokens: &[super::tokens::Token]) -> Result<Vec<Operand>, String> {
        let look_up = |name: &Rc<str>| {
            let known = self.earlier.as_ref().unwrap_or(&self.labels).get(name);
            let is_ahead = !self.labels.contains_key(name) || self.waiting.contains(name);
            let unknown = known.is_none().then(|| name.clone());
            Operand::Value(Value {
                number: known.copied().unwrap_or(0),
                has_label: true,
                is_ahead,
                unknown,
                is_omitted: false,
            })
        };
        let has_octal = self.dialect != Dialect::Spim;
        Scope { isa: self.dialect.isa(), has_octal, here: self.text.next, look_up: &look_up }.operands(tokens)
    }

    pub fn add(&mut self, sentence: &Sentence, last_datum: &mut String) -> Result<(), String> {
        sentence.labels.iter().try_for_each(|label| self.define(label))?;
        let Some((first, rest)) = sentence.tokens.split_first() else { return Ok(()) };
        let head = first.word().unwrap_or_default().to_ascii_lowercase();
        match head.as_str() {
            _ if REMARKS.contains(&head.as_str()) => Ok(()),
            ".globl" | ".global" => {
                self.globals.extend(rest.iter().filter_map(|name| name.word().map(Rc::from)));
                Ok(())
            }
            ".section" => {
                self.switch(!rest.first().and_then(|name| name.word()).is_some_and(|name| name.starts_with(".text")));
                Ok(())
            }
            ".extern" | ".comm" | ".lcomm" => {
                let name = rest.first().and_then(|name| name.word()).ok_or("a name and a size must follow")?;
                self.add_extern(&name.into(), self.count(&self.operands(&rest[1..])?)?)
            }
            _ if head.starts_with('.') && head[1..].starts_with(char::is_alphabetic) => {
                *last_datum = head;
                self.directive(last_datum, &self.operands(rest)?)
            }
            // A list of data may go on over several lines.
            _ if self.in_data && !last_datum.ends_with("data") && !self.dialect.isa().has_mnemonic(&head) => {
                self.directive(last_datum, &self.operands(&sentence.tokens)?)
            }
            _ if self.in_data => Err(format!("{} stands among the data; put `.text` before it", first.quoted())),
            "" => Err(format!("expected an instruction, found {}", first.quoted())),
            _ => self.instruction(&head, &self.operands(rest)?, sentence),
        }
    }

    fn instruction(&mut self, mnemonic: &str, operands: &[Operand], sentence: &Sentence) -> Result<(), String> {
        self.align(4);
        let (start, mut code) = (self.text.next, Vec::new());
        Encoder { dialect: self.dialect, is_final: self.earlier.is_some(), start, code: &mut code }
            .encode(mnemonic, operands)?;
        self.text.put(&code, 1)?;
        self.lines.extend([(start, Some(sentence.place.clone())), (self.text.next, None)]);
        if let Some(Operand::Value(Value { number, has_label: true, .. })) = operands.last() {
            self.named.push((*number, ["jal", "call", "bal"].contains(&mnemonic)));
        }
        Ok(())
    }

    fn add_extern(&mut self, name: &Rc<str>, size: u32) -> Result<(), String> {
        if self.labels.contains_key(name) {
            return Ok(());
        }
        if size > DATA - self.next_extern {
            return Err("the variables of `.extern` take more than 64 KiB".to_owned());
        }
        self.labels.insert(name.clone(), self.next_extern);
        let resumed = std::mem::replace(&mut self.data.next, self.next_extern);
        self.data.put(&[0], size.next_multiple_of(4))?;
        self.next_extern = std::mem::replace(&mut self.data.next, resumed);
        Ok(())
    }

    /// The one plain number that a directive takes.
    fn count(&self, operands: &[Operand]) -> Result<u32, String> {
        match operands {
            [Operand::Value(Value { number, has_label: false, unknown: None, .. })] => Ok(*number),
            _ => Err("the directive takes one number".to_owned()),
        }
    }

    fn directive(&mut self, name: &str, operands: &[Operand]) -> Result<(), String> {
        match name {
            ".text" | ".data" | ".rdata" | ".sdata" => {
                self.switch(name != ".text");
                if !operands.is_empty() {
                    let (address, area) = (self.count(operands)?, self.area());
                    if address.checked_sub(area.start).is_none_or(|offset| u64::from(offset) >= limits::CODE_BYTES) {
                        return Err(format!("`{name}` lies in the 64 MiB from {:#x} on", area.start));
                    }
                    area.next = address;
                }
                Ok(())
            }
            ".ktext" | ".kdata" => Err(format!("`{name}` is for exception handlers, which are not supported")),
            ".align" => {
                let power = Some(self.count(operands)?).filter(|power| *power <= 16);
                self.align(1 << power.ok_or("`.align` takes a power of two up to 16")?);
                self.aligns &= power != Some(0);
                Ok(())
            }
            ".space" | ".zero" => {
                let size = self.count(operands)?;
                self.align(1);
                self.area().put(&[0], size)
            }
            _ => self.add_data(name, operands),
        }
    }

    fn add_data(&mut self, name: &str, mut operands: &[Operand]) -> Result<(), String> {
        let width = match name {
            ".byte" | ".ascii" | ".asciiz" | ".asciz" | ".string" => 1,
            ".half" => 2,
            ".word" | ".float" => 4,
            ".dword" | ".double" => 8,
            _ => return Err(format!("the directive {} is not known", quoted(name))),
        };
        self.align(if self.aligns { width } else { 1 });
        while let Some(operand) = operands.split_off_first() {
            let real =
                |real: f64| if width == 4 { (real as f32).to_le_bytes().to_vec() } else { real.to_le_bytes().to_vec() };
            let bytes = match (name, operand) {
                (".ascii", Operand::Text(text)) => text.to_vec(),
                (".asciiz" | ".asciz" | ".string", Operand::Text(text)) => [text, &[0][..]].concat(),
                (_, Operand::Value(Value { unknown: Some(name), .. })) if self.earlier.is_some() => {
                    return Err(format!("the label {} is not defined", quoted(name)));
                }
                (".float" | ".double", Operand::Real(number)) => real(*number),
                (".float" | ".double", Operand::Value(value)) => real((value.number as i32).into()),
                (".byte" | ".half" | ".word" | ".dword", Operand::Value(value)) => {
                    i64::from(value.number as i32).to_le_bytes()[..width as usize].to_vec()
                }
                _ => return Err(format!("`{name}` cannot hold such a value")),
            };
            let repeated = operands.split_off(..if let [Operand::Times, _, ..] = operands { 2 } else { 0 });
            let times = repeated.and_then(|pair| pair.get(1..)).map_or(Ok(1), |count| self.count(count))?;
            self.area().put(&bytes, times)?;
        }
        Ok(())
    }
}
