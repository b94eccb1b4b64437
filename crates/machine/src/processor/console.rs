//! The system calls of SPIM, MARS and RARS. There are no files.

use super::Processor;
use crate::outcome::{End, Fault, OrEnd};
use aliasproof_isa::ConsoleCall;
use aliasproof_load::Dialect;
use rustc_hash::FxHashMap;

const FAILED: u64 = u32::MAX as u64;
const MILLISECOND: u64 = 1_000_000;
/// The most bytes of one line of input that are kept.
const LONGEST_LINE: usize = 1 << 16;

/// The generators of random numbers, by the program's numbers for them. They are Java's, so that a seed gives what it
/// gives in MARS and RARS.
#[derive(Default)]
pub(super) struct Generators(FxHashMap<u8, u64>);

impl Generators {
    const FACTOR: u64 = 0x5_deec_e66d;

    fn seed(&mut self, which: u32, seed: u32) {
        self.0.insert(which as u8, seed as i32 as u64 ^ Self::FACTOR);
    }

    fn bits(&mut self, which: u32, count: u32) -> u32 {
        let state = self.0.entry(which as u8).or_insert(Self::FACTOR ^ u64::from(which));
        *state = state.wrapping_mul(Self::FACTOR).wrapping_add(11) % (1 << 48);
        (*state >> (48 - count)) as u32
    }

    fn below(&mut self, which: u32, bound: u32) -> u32 {
        loop {
            match self.bits(which, 31) {
                bits if bound.is_power_of_two() => return ((u64::from(bits) * u64::from(bound)) >> 31) as u32,
                bits if bits - bits % bound + (bound - 1) < 1 << 31 => return bits % bound,
                _ => {}
            }
        }
    }
}

impl Processor<'_> {
    pub(super) fn call_console(&mut self, dialect: Dialect) -> OrEnd {
        let number = self.number(self.abi.system_call.number);
        let (call, _) = self.isa.console_call(number).ok_or(Fault::UnknownCall(number))?;
        let result = match self.printed(call, dialect) {
            Some(text) => self.streams.write_output(&text).map(|()| 0)?,
            None => self.serve(call, dialect)?,
        };
        for (reg, word) in self.isa.console_results(call).into_iter().zip([result as u32, (result >> 32) as u32]) {
            self.set_from_outside(reg, word);
        }
        Ok(())
    }

    /// What the call prints, if that is all it does.
    fn printed(&self, call: ConsoleCall, dialect: Dialect) -> Option<Vec<u8>> {
        let (first, [lower, upper]) =
            (self.number(self.abi.arguments[0]), self.isa.console_float().map(|reg| self.number(reg)));
        let (single, double) = (f32::from_bits(lower), f64::from_bits(u64::from(upper) << 32 | u64::from(lower)));
        let text = match (call, dialect) {
            (ConsoleCall::PrintString, _) => return Some(self.peek_text(first)),
            (ConsoleCall::PrintCharacter, _) => return Some(vec![first as u8]),
            (ConsoleCall::PrintInteger, _) => (first as i32).to_string(),
            (ConsoleCall::PrintUnsigned, _) => first.to_string(),
            (ConsoleCall::PrintHexadecimal, _) => format!("{first:#010x}"),
            (ConsoleCall::PrintBinary, _) => format!("{first:032b}"),
            (ConsoleCall::PrintSingle, Dialect::Spim) => format!("{single:.8}").to_lowercase(),
            (ConsoleCall::PrintDouble, Dialect::Spim) => as_c_prints(double),
            (ConsoleCall::PrintSingle, _) => as_java_prints(&format!("{single:e}"), single.to_string()),
            (ConsoleCall::PrintDouble, _) => as_java_prints(&format!("{double:e}"), double.to_string()),
            _ => return None,
        };
        Some(text.into_bytes())
    }

    /// The words of the result, the first in the lower half.
    fn serve(&mut self, call: ConsoleCall, dialect: Dialect) -> OrEnd<u64> {
        let [first, second, third] = std::array::from_fn(|index| self.number(self.abi.arguments[index]));
        Ok(match call {
            ConsoleCall::Exit => return Err(Box::new(End::Exit(0))),
            ConsoleCall::ExitWithStatus => return Err(Box::new(End::Exit(first as u8))),
            ConsoleCall::ReadInteger => self.read_number::<i32>(dialect)? as u64,
            ConsoleCall::ReadSingle => u64::from(self.read_number::<f32>(dialect)?.to_bits()) | FAILED << 32,
            ConsoleCall::ReadDouble => self.read_number::<f64>(dialect)?.to_bits(),
            ConsoleCall::ReadCharacter => self.streams.next_byte()?.map_or(b'\n'.into(), u64::from),
            ConsoleCall::ReadString if second as i32 > 0 => {
                // SPIM leaves what does not fit for the next call.
                let mut line =
                    self.read_line(if dialect == Dialect::Spim { second as usize - 1 } else { LONGEST_LINE })?;
                line.truncate(second as usize - 1);
                self.memory.give(first, &[&line[..], &[0]].concat()).map(|()| 0)?
            }
            ConsoleCall::Allocate => self.allocate(first).ok_or(Fault::NoHeap(first as i32))?.into(),
            ConsoleCall::Open => FAILED,
            ConsoleCall::Read | ConsoleCall::Write => {
                self.transfer(call == ConsoleCall::Write, first, second, third)?.map_or(FAILED, u64::from)
            }
            ConsoleCall::Time => self.clock.now() / MILLISECOND,
            ConsoleCall::Sleep => {
                self.clock.sleep_until(self.clock.now().saturating_add(u64::from(first) * MILLISECOND));
                0
            }
            ConsoleCall::SeedRandom => {
                self.generators.seed(first, second);
                0
            }
            ConsoleCall::RandomInteger => self.generators.bits(first, 32).into(),
            ConsoleCall::RandomBelow if second as i32 > 0 => self.generators.below(first, second).into(),
            _ => 0,
        })
    }

    /// Up to `most` bytes of input, and no more than one line with its end.
    fn read_line(&mut self, most: usize) -> OrEnd<Vec<u8>> {
        let mut line = Vec::new();
        while line.len() < most.min(LONGEST_LINE) && line.last() != Some(&b'\n') {
            let Some(byte) = self.streams.next_byte()? else { break };
            line.push(byte);
        }
        Ok(line)
    }

    /// SPIM takes as much of the line as makes a number, or else 0.
    fn read_number<T: std::str::FromStr + Default>(&mut self, dialect: Dialect) -> OrEnd<T> {
        let line = self.read_line(LONGEST_LINE)?;
        let text = String::from_utf8_lossy(line.trim_ascii());
        if dialect == Dialect::Spim {
            return Ok((1..=text.len().min(64))
                .rev()
                .find_map(|end| text.get(..end)?.parse().ok())
                .unwrap_or_default());
        }
        Ok(text.parse().map_err(|_| Fault::NoNumber)?)
    }
}

/// As `%.18g`.
fn as_c_prints(number: f64) -> String {
    let scientific = format!("{number:.17e}");
    let Some((digits, Ok(exponent))) = scientific.split_once('e').map(|(digits, power)| (digits, power.parse::<i32>()))
    else {
        return scientific.to_lowercase();
    };
    let trimmed = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }.to_owned()
    };
    if (-4..18).contains(&exponent) {
        return trimmed(&format!("{number:.*}", (17 - exponent) as usize));
    }
    format!("{}e{exponent:+03}", trimmed(digits))
}

/// As `Double.toString`, from the shortest text of the number in both notations.
fn as_java_prints(scientific: &str, plain: String) -> String {
    let pointed = |text: &str| if text.contains('.') { text.to_owned() } else { format!("{text}.0") };
    match scientific.split_once('e').and_then(|(digits, power)| Some((digits, power.parse::<i32>().ok()?))) {
        Some((_, -3..=6)) => pointed(&plain),
        Some((digits, exponent)) => format!("{}E{exponent}", pointed(digits)),
        None => plain.replace("inf", "Infinity"),
    }
}
