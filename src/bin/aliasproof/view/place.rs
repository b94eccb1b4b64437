//! Addresses as a person knows them: by function, member and source line.

use super::sources::{Sources, short_path};
use super::visible;
use aliasproof_load::{Image, SourceLine};
use aliasproof_report::FunctionOutcome;
use serde::Serialize;
use std::borrow::Cow;
use std::path::PathBuf;

/// Describes the addresses of one program.
pub struct Places<'a> {
    pub image: &'a Image,
    pub sources: Sources,
    /// The source line of an address. A repaired program takes its lines from the original.
    pub source_of: Box<dyn Fn(u32) -> Option<SourceLine> + Sync + 'a>,
    /// In address order. They name the code that symbols do not.
    functions: &'a [FunctionOutcome],
}

/// A source line in JSON.
#[derive(Serialize)]
pub struct SourceJson {
    pub path: String,
    pub line: u32,
}

impl<'a> Places<'a> {
    pub fn new(image: &'a Image, functions: &'a [FunctionOutcome]) -> Self {
        Places { image, sources: Sources::default(), source_of: Box::new(|address| image.source(address)), functions }
    }

    /// The name of the function with this entry.
    pub fn function_name(&self, entry: u32) -> Cow<'a, str> {
        match self.functions.binary_search_by_key(&entry, |function| function.address) {
            Ok(index) => self.functions[index].name.as_str().into(),
            Err(_) => format!("{entry:#x}").into(),
        }
    }

    /// The nearest name before `address` in its section, with the distance: `main+0x8`.
    pub fn symbolic(&self, address: u32) -> Option<String> {
        let section = self.image.section(address)?;
        let functions = &self.functions[..self.functions.partition_point(|function| function.address <= address)];
        let function = functions.last().map(|function| (function.address, function.name.as_str()));
        let symbol = || {
            let symbols = &self.image.symbols;
            let start = symbols[..symbols.partition_point(|symbol| symbol.address <= address)].last()?.address;
            let best = &symbols[symbols.partition_point(|symbol| symbol.address < start)];
            (best.size == 0 || address - start < best.size).then_some((start, best.name.as_str()))
        };
        let near = |(start, _): &(u32, &str)| section.range.contains(start);
        let (start, name) = function.filter(near).or_else(symbol).filter(near)?;
        Some(if start == address { name.to_owned() } else { format!("{name}+{:#x}", address - start) })
    }

    /// The object or archive member that holds `address`, where the input has several.
    pub fn member(&self, address: u32) -> Option<&'a str> {
        self.image.section(address)?.member.as_deref()
    }

    /// All that is known of where `address` lies, ready to show: `main.c:12, main+0x8`.
    pub fn describe(&self, address: u32) -> String {
        let line = (self.source_of)(address).map(|source| file_and_line(&source));
        let file = line.or_else(|| self.member(address).map(str::to_owned));
        let name = self.symbolic(address).unwrap_or_else(|| format!("{address:#x}"));
        visible(&file.map_or(name.clone(), |file| format!("{file}, {name}"))).into_owned()
    }

    pub fn source_json(&self, address: u32) -> Option<SourceJson> {
        let source = (self.source_of)(address)?;
        Some(SourceJson { path: short_path(&source.path).to_string_lossy().into_owned(), line: source.line })
    }
}

/// A long path that leads nowhere, as that of a library which was built elsewhere does, keeps only its end.
pub fn file_and_line(source: &SourceLine) -> String {
    const MOST_PARTS: usize = 3;
    let path = short_path(&source.path);
    let surplus = path.components().count().saturating_sub(MOST_PARTS);
    if surplus > 1 && !path.exists() {
        return format!(".../{}:{}", path.components().skip(surplus).collect::<PathBuf>().display(), source.line);
    }
    format!("{}:{}", path.display(), source.line)
}
