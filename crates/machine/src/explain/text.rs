//! Two calculations written out, so that their difference shows.

use super::history::Derivation;
use crate::calculation::{Calculation, Leaf, Name, Operation};
use aliasproof_isa::{Alu, Isa};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most characters in a calculation's text.
const WIDTH: usize = 80;
/// No text of that width is nested deeper.
const DEEPEST: usize = WIDTH / 6;
/// A part that both calculations share is left out of long texts unless it is as short as this.
const SHORT: usize = 24;

struct Writer<'a> {
    isa: Isa,
    nodes: &'a FxHashMap<Calculation, Derivation>,
    left_out: FxHashSet<Calculation>,
}

/// Both calculations in full if they fit. Otherwise what they share is left out, and then what lies deepest.
pub(super) fn write_out(isa: Isa, nodes: &FxHashMap<Calculation, Derivation>, pair: [Calculation; 2]) -> [String; 2] {
    let mut writer = Writer { isa, nodes, left_out: FxHashSet::default() };
    if let [Some(first), Some(second)] = pair.map(|root| writer.within(root, usize::MAX, WIDTH)) {
        return [first, second];
    }
    let [first, second] = pair.map(|root| writer.parts(root));
    let is_long = |part: &Calculation| writer.within(*part, usize::MAX, SHORT).is_none();
    writer.left_out = first.intersection(&second).copied().filter(is_long).collect();
    pair.map(|root| (0..=DEEPEST).rev().find_map(|depth| writer.within(root, depth, WIDTH)).unwrap_or_default())
}

impl Writer<'_> {
    /// The known parts below `root`.
    fn parts(&self, root: Calculation) -> FxHashSet<Calculation> {
        let (mut parts, mut open) = (FxHashSet::default(), vec![root]);
        while let Some(part) = open.pop() {
            open.extend(self.nodes.get(&part).iter().flat_map(|node| node.operands).filter(|part| parts.insert(*part)));
        }
        parts
    }

    /// `root` down to `depth`, if that takes at most `width` characters.
    fn within(&self, root: Calculation, depth: usize, width: usize) -> Option<String> {
        let mut text = String::new();
        self.write(&mut text, root, depth, true);
        (text.len() <= width).then_some(text)
    }

    fn write(&self, text: &mut String, part: Calculation, depth: usize, outermost: bool) {
        if text.len() > WIDTH {
            return;
        }
        let shown = depth > 0 && (outermost || !self.left_out.contains(&part));
        match (part.leaf(), self.nodes.get(&part).filter(|_| shown)) {
            (Some(Leaf::Constant(number)), _) if i16::try_from(number as i32).is_ok() => {
                *text += &(number as i32).to_string()
            }
            (Some(Leaf::Constant(number)), _) => *text += &format!("{number:#x}"),
            (Some(Leaf::Entry(reg)), _) => *text += &format!("{}@start", self.isa.reg_name(reg)),
            (Some(Leaf::Clean), _) => *text += "clean",
            (None, None) => *text += &format!("<{:06x}>", part.0 >> 40),
            (None, Some(node)) => {
                let (open, separator, close) = punctuation(node.operation, outermost);
                *text += &open;
                for (index, operand) in self.operands(node).into_iter().enumerate() {
                    *text += if index > 0 { separator } else { "" };
                    self.write(text, operand, depth - 1, false);
                }
                *text += close;
            }
        }
    }

    fn operands(&self, node: &Derivation) -> Vec<Calculation> {
        let [first, last] = node.operands;
        match (node.operation, self.nodes.get(&first)) {
            (Operation::Named { name: Name::Outside, .. }, _) => vec![first],
            (Operation::Named { operands: 1, .. }, _) => vec![last],
            (_, Some(list)) if list.operation == Operation::List => [self.operands(list), vec![last]].concat(),
            _ => vec![first, last],
        }
    }
}

/// What stands before, between and after the operands.
fn punctuation(operation: Operation, outermost: bool) -> (String, &'static str, &'static str) {
    let call = |name: String| (snake_case(&name) + "(", ", ", ")");
    let symbol = match operation {
        Operation::Clearing(alu) => return punctuation(Operation::Alu(alu), outermost),
        Operation::Alu(Alu::Add) => " + ",
        Operation::Alu(Alu::Sub) => " - ",
        Operation::Alu(Alu::And) => " & ",
        Operation::Alu(Alu::Or) => " | ",
        Operation::Alu(Alu::Xor) => " ^ ",
        Operation::Alu(Alu::Mul) => " * ",
        Operation::Alu(Alu::ShiftLeft) => " << ",
        Operation::Alu(Alu::ShiftRight) => " >> ",
        Operation::Alu(Alu::Set(compare)) => return call(format!("{compare:?}")),
        Operation::Alu(alu) => return call(format!("{alu:?}")),
        Operation::Named { name: Name::Load, operands, variant } => {
            let (lanes, signed) = (0..operands, variant >> (2 * operands) != 0);
            let lanes: String = lanes.rev().map(|lane| (variant >> (2 * lane) & 3).to_string()).collect();
            return call(format!("{}byte{lanes}", if signed { "signed_" } else { "" }));
        }
        Operation::Named { name, .. } => return call(format!("{name:?}")),
        Operation::List => return call(String::new()),
    };
    if outermost { (String::new(), symbol, "") } else { ("(".to_owned(), symbol, ")") }
}

fn snake_case(name: &str) -> String {
    let letters = name.char_indices().flat_map(|(index, letter)| {
        (index > 0 && letter.is_ascii_uppercase()).then_some('_').into_iter().chain([letter.to_ascii_lowercase()])
    });
    letters.collect()
}
