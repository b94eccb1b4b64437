//! The three simulators.

use aliasproof_isa::{Convention, Isa, Mips, RiscV};

/// A teaching simulator, whose assembly language, memory and system calls a source file is written for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Dialect {
    Spim,
    Mars,
    Rars,
}

impl Dialect {
    /// The names that a user may give.
    pub const NAMED: [(&str, Dialect); 3] = [("spim", Dialect::Spim), ("mars", Dialect::Mars), ("rars", Dialect::Rars)];

    /// Its name.
    pub fn name(self) -> &'static str {
        Dialect::NAMED[self as usize].0
    }

    /// What it simulates.
    pub fn isa(self) -> Isa {
        match self {
            Dialect::Rars => Isa::RiscV(RiscV { compressed: false, convention: Convention::Rars, ..RiscV::IMAFDC }),
            _ => Isa::Mips(Mips { simulated: true, ..Mips::LITTLE }),
        }
    }
}

/// The option that `text` needs, if it calls a simulator and is no program for Linux or a board.
pub(crate) fn option_needed(text: &str) -> Option<&'static str> {
    let code = text.lines().flat_map(|line| line.split('#').next());
    let words = code.flat_map(|line| line.split(|c: char| c.is_whitespace() || ",;:".contains(c)));
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let calls = |register: &str, numbers: &[&str], call: &str| {
        let sets = |three: &[&str]| three[0] == "li" && three[1] == register && numbers.contains(&three[2]);
        words.contains(&call) && words.windows(3).any(sets)
    };
    let has = |wanted: &[&str]| words.iter().any(|word| wanted.contains(word));
    if has(&["_start", "__start", "eret", "mret"]) {
        None
    } else if calls("$v0", &["1", "4", "10", "17"], "syscall") || has(&[".end_macro"]) && has(&["syscall"]) {
        Some("--dialect spim or --dialect mars")
    } else {
        (calls("a7", &["10"], "ecall") || has(&[".end_macro"])).then_some("--dialect rars")
    }
}
