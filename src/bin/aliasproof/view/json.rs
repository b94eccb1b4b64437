//! How every JSON output is written: streamed, with a line for each record, and safe in a terminal or a web page.

use super::text::is_deceptive;
use rayon::prelude::*;
use serde::{Serialize, Serializer};
use serde_json::ser::Formatter;
use std::io::{self, Write};

/// The version of the JSON outputs. Adding a field does not change it.
pub const SCHEMA: u32 = 1;

/// Writes `value` and a newline. The members of the outermost `levels` of containers each get a line.
pub fn write(out: &mut impl Write, value: &impl Serialize, levels: usize) -> io::Result<()> {
    let layout = Layout { levels, depth: 0, empty: true };
    value.serialize(&mut serde_json::Serializer::with_formatter(&mut *out, layout))?;
    writeln!(out)
}

pub fn to_bytes(value: &impl Serialize, levels: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    write(&mut bytes, value, levels).map(|()| bytes)
}

/// An array whose items are made as they are written.
pub struct Array<F>(pub F);

impl<F: Fn() -> I, I: IntoIterator<Item: Serialize>> Serialize for Array<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

/// A long array that is a member of the outermost object, with a line for each item. The items are made on all cores.
pub fn records<T: Copy + Sync, U: Serialize>(
    items: Vec<T>,
    record: impl Fn(T) -> U + Sync,
) -> io::Result<impl Serialize> {
    const BATCH: usize = 128;
    let render = |batch: &[T]| {
        let (mut bytes, mut layout) = (Vec::new(), Layout { levels: 2, depth: 2, empty: true });
        for item in batch {
            if !bytes.is_empty() {
                layout.member(&mut bytes, false)?;
            }
            record(*item).serialize(&mut serde_json::Serializer::with_formatter(&mut bytes, layout))?;
        }
        Ok(Rendered(bytes))
    };
    items.par_chunks(BATCH).map(render).collect::<io::Result<Vec<_>>>()
}

/// Items of an array that [`Layout`] has written already.
struct Rendered(Vec<u8>);

impl Serialize for Rendered {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

#[derive(Clone, Copy)]
struct Layout {
    levels: usize,
    depth: usize,
    /// Whether the innermost open container has no member yet.
    empty: bool,
}

impl Layout {
    fn open<W: ?Sized + Write>(&mut self, out: &mut W, bracket: &[u8]) -> io::Result<()> {
        self.depth += 1;
        self.empty = true;
        out.write_all(bracket)
    }

    fn member<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        self.empty = false;
        if !first {
            out.write_all(b",")?;
        }
        if self.depth <= self.levels { self.new_line(out) } else { Ok(()) }
    }

    fn close<W: ?Sized + Write>(&mut self, out: &mut W, bracket: &[u8]) -> io::Result<()> {
        self.depth -= 1;
        if self.depth < self.levels && !self.empty {
            self.new_line(out)?;
        }
        self.empty = false;
        out.write_all(bracket)
    }

    fn new_line<W: ?Sized + Write>(&self, out: &mut W) -> io::Result<()> {
        write!(out, "\n{:1$}", "", 2 * self.depth)
    }
}

impl Formatter for Layout {
    fn begin_array<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.open(out, b"[")
    }

    fn begin_array_value<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        self.member(out, first)
    }

    fn end_array<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.close(out, b"]")
    }

    fn begin_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.open(out, b"{")
    }

    fn begin_object_key<W: ?Sized + Write>(&mut self, out: &mut W, first: bool) -> io::Result<()> {
        self.member(out, first)
    }

    fn begin_object_value<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        out.write_all(if self.levels == 0 { b":" } else { b": " })
    }

    fn end_object<W: ?Sized + Write>(&mut self, out: &mut W) -> io::Result<()> {
        self.close(out, b"}")
    }

    /// Only [`Rendered`] comes as bytes.
    fn write_byte_array<W: ?Sized + Write>(&mut self, out: &mut W, json: &[u8]) -> io::Result<()> {
        out.write_all(json)
    }

    /// JSON itself escapes only the first 32 characters. `<` is escaped so that no string can end a `script` element.
    fn write_string_fragment<W: ?Sized + Write>(&mut self, out: &mut W, fragment: &str) -> io::Result<()> {
        if fragment.bytes().fold(true, |plain, byte| plain & (byte < 0x7f) & (byte != b'<')) {
            return out.write_all(fragment.as_bytes());
        }
        fragment.chars().try_for_each(|c| {
            if c == '<' || is_deceptive(c) { write!(out, "\\u{:04x}", u32::from(c)) } else { write!(out, "{c}") }
        })
    }
}
