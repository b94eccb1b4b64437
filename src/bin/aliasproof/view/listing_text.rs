//! The listing of `annotate`, for a person: the paper's table, or the events along traces.

use super::listings::{cells, columns};
use super::text::{Palette, widest};
use super::trace::{self, Trace};
use super::{Listings, Subject, visible};
use crate::arguments::Layout;
use crate::terminal::Sink;
use aliasproof_infer::{Cell, Listing};
use aliasproof_report::FunctionOutcome;
use rustc_hash::FxHashMap;
use std::io::{self, Write};

pub struct Table<'a> {
    pub subject: &'a Subject<'a>,
    pub palette: Palette,
    pub layout: Layout,
    /// The characters that fit on a line.
    pub width: usize,
}

/// The widths of the address, the instruction and the stack instruction.
struct Margin([usize; 3]);

impl Table<'_> {
    pub fn write(&self, out: &mut Sink, listings: &Listings) -> io::Result<()> {
        for (function, listing) in listings.iter() {
            self.heading(out, function)?;
            self.table(out, &listing)?;
            writeln!(out)?;
        }
        Ok(())
    }

    pub fn write_traces(&self, out: &mut Sink, listings: &Listings, place: &str) -> io::Result<()> {
        let mut none = true;
        for (function, listing) in listings.iter() {
            for (index, trace) in trace::through(&listing, place).iter().enumerate() {
                if index == 0 {
                    self.heading(out, function)?;
                }
                writeln!(out, "  {}", self.palette.strong(format!("trace {} through {place}", index + 1)))?;
                self.trace(out, trace)?;
                none = false;
            }
        }
        if none { writeln!(out, "No trace passes through {place}.\n") } else { Ok(()) }
    }

    fn heading(&self, out: &mut Sink, function: &FunctionOutcome) -> io::Result<()> {
        let verdict = self.palette.verdict(function.verdict, self.subject.word_for(function.verdict));
        let name = self.palette.strong(visible(&function.name));
        writeln!(out, "{}", format!("{name}: {verdict}  {}", visible(&function.signature)).trim_end())
    }

    fn table(&self, out: &mut Sink, listing: &Listing) -> io::Result<()> {
        let rows =
            listing.rows.iter().map(|row| [format!("{:#x}", row.address), row.text.clone(), row.stack_op.clone()]);
        let titles = ["address", "instruction", "stack instruction"];
        let margin = Margin::of(rows.chain([titles.map(str::to_owned)]));

        let mut widths = FxHashMap::<_, usize>::default();
        for cell in cells(listing) {
            let width = widths.entry(&*cell.place).or_default();
            *width = widest([&*cell.place, &*cell.ty]).max(*width);
        }
        let columns: Vec<_> = columns(listing).into_iter().map(|place| (place, widths[place] + 2)).collect();
        let needed = margin.0.iter().map(|width| width + 2).chain(columns.iter().map(|(_, width)| width + 1));
        let in_columns = match self.layout {
            Layout::Auto => needed.sum::<usize>() <= self.width,
            layout => layout == Layout::Columns,
        };

        let types = |cells: &[Cell], on_entry: bool| match in_columns {
            true => self.in_columns(&columns, cells),
            false => assignments(cells.iter().filter(|cell| cell.changed || on_entry)),
        };
        let places = columns.iter().map(|(place, width)| format!(" {place:width$}")).collect();
        let places = if in_columns { places } else { "changed types".to_owned() };
        writeln!(out, "{}", self.palette.faint(margin.line(titles, &places)))?;
        writeln!(out, "{}", margin.line(["entry", "", ""], &types(&listing.entry, true)))?;
        let findings = &self.subject.outcome.findings;
        for row in &listing.rows {
            let start = [&*format!("{:#x}", row.address), &row.text, &row.stack_op];
            writeln!(out, "{}", margin.line(start, &types(&row.after, false)))?;
            let here = findings[findings.partition_point(|finding| finding.address < row.address)..].iter();
            for finding in here.take_while(|finding| finding.address == row.address) {
                let code = self.palette.bad(format!("^ error[{}]", finding.code.name()));
                writeln!(out, "{:1$}{code}: {2}", "", margin.0[0] + 4, visible(&finding.message))?;
            }
        }
        Ok(())
    }

    /// A changed cell stands in brackets.
    fn in_columns(&self, columns: &[(&str, usize)], cells: &[Cell]) -> String {
        let by_place: FxHashMap<_, _> = cells.iter().map(|cell| (&*cell.place, cell)).collect();
        let column = |&(place, width): &(&str, usize)| match by_place.get(place) {
            Some(cell) if cell.changed => {
                let padding = width - widest([&*cell.ty]) - 1;
                format!("{}{:padding$}", self.palette.notable(format!("[{}]", visible(&cell.ty))), "")
            }
            cell => format!(" {:width$}", cell.map(|cell| visible(&cell.ty)).unwrap_or_default()),
        };
        columns.iter().map(column).collect()
    }

    fn trace(&self, out: &mut Sink, trace: &Trace) -> io::Result<()> {
        let mut lines = Vec::new();
        if let Some(cell) = trace.entry.first() {
            let places: Vec<_> = trace.entry.iter().map(|cell| &*cell.place).collect();
            let meaning = format!("is in {} on entry", places.join(", "));
            lines.push((["entry".to_owned(), String::new(), cell.ty.to_string()], meaning));
        }
        for step in &trace.steps {
            let symbols: Vec<_> = step.events.iter().map(|event| event.symbol.as_str()).collect();
            let mut meanings: Vec<_> = step.events.iter().map(|event| visible(&event.meaning).into_owned()).collect();
            meanings.extend(Some(assignments(step.cells.iter().copied())).filter(|types| !types.is_empty()));
            let start = [format!("{:#x}", step.row.address), step.row.text.clone(), symbols.join(" ")];
            lines.push((start, meanings.join("; ")));
        }
        let margin = Margin::of(lines.iter().map(|(start, _)| start.clone()));
        for (start, meaning) in &lines {
            writeln!(out, "  {}", margin.line(start.each_ref().map(String::as_str), meaning))?;
        }
        writeln!(out)
    }
}

impl Margin {
    fn of(rows: impl Iterator<Item = [String; 3]>) -> Self {
        Margin(rows.fold([0; 3], |widths, row| std::array::from_fn(|i| widths[i].max(widest([visible(&row[i])])))))
    }

    fn line(&self, start: [&str; 3], rest: &str) -> String {
        let start = start.iter().zip(self.0).map(|(text, width)| format!("{:width$}  ", visible(text)));
        format!("  {}{rest}", start.collect::<String>()).trim_end().to_owned()
    }
}

fn assignments<'a>(cells: impl Iterator<Item = &'a Cell>) -> String {
    cells.map(|cell| format!("{}={}", cell.place, visible(&cell.ty))).collect::<Vec<_>>().join("  ")
}
