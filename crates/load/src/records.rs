//! Intel HEX and Motorola S-records.

use crate::input::Input;
use crate::{Cause, Error, Format, decode_text};

/// What a file of records describes.
pub(crate) struct Contents {
    /// Each stretch of bytes with its address, in order and apart from one another.
    pub runs: Vec<(u32, Vec<u8>)>,
    pub entry: Option<u32>,
}

#[derive(Default)]
struct Reader {
    /// The address, line and bytes of each data record.
    data: Vec<(u32, u32, Vec<u8>)>,
    entry: Option<u32>,
    /// What Intel HEX adds to each address, and whether addresses wrap within 64 KiB of it.
    base: u32,
    segmented: bool,
    ended: bool,
    /// Whether the last record counted those before it, which also shows that none is missing.
    counted: bool,
}

pub(crate) fn read(input: &Input) -> Result<Contents, Error> {
    let (text, _) = decode_text(&input.bytes).map_err(|cause| cause.in_file(&input.name))?;
    let mut reader = Reader::default();
    for (line, number) in text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty()) {
        let read = match input.format {
            _ if reader.ended => Err("a record follows the end record".to_owned()),
            Format::IntelHex => reader.intel_record(line, number),
            _ => reader.motorola_record(line, number),
        };
        read.map_err(|fault| Cause::Damaged(fault).at_line(&input.name, number))?;
    }
    if !reader.ended && !reader.counted {
        return Err(Cause::Truncated("its records (there is no end record)".to_owned()).in_file(&input.name));
    }
    reader.data.retain(|(_, _, bytes)| !bytes.is_empty());
    reader.data.sort_by_key(|(address, ..)| *address);
    let mut runs: Vec<(u32, Vec<u8>)> = Vec::new();
    for (address, line, bytes) in reader.data {
        match runs.last_mut().map(|(start, run)| ((address - *start) as usize, run)) {
            Some((offset, run)) if offset <= run.len() => {
                let repeated = bytes.len().min(run.len() - offset);
                if run[offset..offset + repeated] != bytes[..repeated] {
                    let fault = format!("another record gives other bytes for the addresses from {address:#x}");
                    return Err(Cause::Damaged(fault).at_line(&input.name, line));
                }
                run.extend(&bytes[repeated..]);
            }
            _ => runs.push((address, bytes)),
        }
    }
    Ok(Contents { runs, entry: reader.entry })
}

/// The bytes of a record between its count and its checksum. The count leaves `uncounted` of them out, and all bytes
/// of a sound record add up to `sum`.
fn checked_bytes(digits: &str, uncounted: isize, sum: u8) -> Result<Vec<u8>, String> {
    let digit =
        |c: char| c.to_digit(16).map(|digit| digit as u8).ok_or_else(|| format!("{c:?} is not a hexadecimal digit"));
    let digits = digits.chars().map(digit).collect::<Result<Vec<_>, _>>()?;
    let (pairs, odd) = digits.as_chunks();
    let bytes: Vec<u8> = pairs.iter().map(|[upper, lower]| upper << 4 | lower).collect();
    let ([count, inner @ .., checksum], []) = (&bytes[..], odd) else {
        return Err("the record is cut short".to_owned());
    };
    if inner.len() as isize != isize::from(*count) + uncounted {
        return Err("the record's length is not the one that it states".to_owned());
    }
    let right = inner.iter().fold(sum.wrapping_sub(*count), |rest, byte| rest.wrapping_sub(*byte));
    if right != *checksum {
        return Err(format!("the record's checksum is {checksum:02X}, and should be {right:02X}"));
    }
    Ok(inner.to_vec())
}

fn big_endian(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |value, byte| value << 8 | u32::from(*byte))
}

impl Reader {
    fn intel_record(&mut self, line: &str, number: u32) -> Result<(), String> {
        let bytes = checked_bytes(line.strip_prefix(':').ok_or("the line does not start with `:`")?, 3, 0)?;
        let (offset, kind, data) = (big_endian(&bytes[..2]), bytes[2], &bytes[3..]);
        match (kind, data.len()) {
            (0, length) => {
                let (first, wrapped) =
                    data.split_at(if self.segmented { length.min(0x10000 - offset as usize) } else { length });
                self.data.push((self.base + offset, number, first.to_vec()));
                self.data.extend((!wrapped.is_empty()).then(|| (self.base, number, wrapped.to_vec())));
            }
            // With 16-bit addresses, the end record may hold the start address.
            (1, 0) => (self.entry, self.ended) = (self.entry.or((offset != 0).then_some(offset)), true),
            (2, 2) => (self.base, self.segmented) = (big_endian(data) << 4, true),
            (3, 4) => self.entry = Some((big_endian(&data[..2]) << 4) + big_endian(&data[2..])),
            (4, 2) => (self.base, self.segmented) = (big_endian(data) << 16, false),
            (5, 4) => self.entry = Some(big_endian(data)),
            (1..=5, length) => return Err(format!("a record of type {kind} cannot have {length} bytes")),
            _ => return Err(format!("there is no record type {kind}")),
        }
        Ok(())
    }

    fn motorola_record(&mut self, line: &str, number: u32) -> Result<(), String> {
        let rest = line.strip_prefix(['S', 's']).ok_or("the line does not start with `S`")?;
        let (kind, digits) = rest.split_at_checked(1).ok_or("the record has no type")?;
        let address_bytes = match kind {
            "0" | "1" | "5" | "9" => 2,
            "2" | "6" | "8" => 3,
            "3" | "7" => 4,
            _ => return Err(format!("there is no record type S{kind}")),
        };
        let bytes = checked_bytes(digits, -1, 0xff)?;
        let (address, data) = bytes.split_at_checked(address_bytes).ok_or("the record has no address")?;
        let address = big_endian(address);
        self.counted = matches!(kind, "5" | "6");
        match kind {
            "1" | "2" | "3" => self.data.push((address, number, data.to_vec())),
            "5" | "6" if address as usize != self.data.len() => {
                return Err(format!("it counts {address} data records, but there are {}", self.data.len()));
            }
            // A file with no start address has 0 in its place, which is taken for one only if it has bytes there.
            "7" | "8" | "9" => {
                self.entry = Some(address).filter(|_| address != 0 || self.data.iter().any(|(start, ..)| *start == 0));
                self.ended = true;
            }
            _ => {}
        }
        Ok(())
    }
}
