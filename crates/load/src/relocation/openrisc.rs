//! The relocations of OpenRISC. The global pointer is the address of the GOT.

use super::field::{BYTE, Field, HALF, LOW_16, ROUNDED_HIGH_16, Reach, SIGNED_16, WORD};
use super::rule::{Binding, Origin, Rule, Scheme, Slot, Value};
use object::elf::RelocationType;

pub(super) static SCHEME: Scheme = Scheme { rule, binding, low_bits: 13, thread_bias: 0, module_bias: 0 };

const HIGH_16: Field = Field::of(&[(16, 16, 0)]);
const LOW_16_IN_STORE: Field = Field::of(&[(0, 11, 0), (11, 5, 21)]);
const PAGES: Field = Field::of(&[(13, 19, 0), (31, 1, 19), (31, 1, 20)]);
const LOW_13: Field = Field::of(&[(0, 13, 0)]);
const LOW_13_IN_STORE: Field = Field::of(&[(0, 11, 0), (11, 2, 21)]);
const JUMP: Field = Field::of(&[(2, 26, 0)]).within(Reach::Signed);
const WHOLE_HALF: Field = HALF.within(Reach::Either);
const WHOLE_BYTE: Field = BYTE.within(Reach::Either);

/// Each comment gives the names of the numbers, without `R_OR1K_`.
fn rule(kind: RelocationType) -> Option<Rule> {
    let [absolute, relative, from_got, in_thread, in_module] =
        [Origin::Zero, Origin::Place, Origin::GlobalPointer, Origin::ThreadPointer, Origin::Module].map(Value::Target);
    let slot = |slot| Value::Slot(slot, Origin::GlobalPointer);
    let [paged_slot, slot_address] = [Origin::Page, Origin::Zero].map(|origin| move |slot| Value::Slot(slot, origin));
    Some(match kind.0 {
        0 | 7 | 8 => Rule::HINT,                                      // NONE, GNU_VTENTRY, GNU_VTINHERIT
        1 => Rule::pointer(absolute, &WORD),                          // 32
        2 => Rule::pointer(absolute, &WHOLE_HALF),                    // 16
        3 => Rule::pointer(absolute, &WHOLE_BYTE),                    // 8
        4 => Rule::part(absolute, &LOW_16),                           // LO_16_IN_INSN
        5 => Rule::pointer(absolute, &HIGH_16),                       // HI_16_IN_INSN
        6 | 15 | 53 => Rule::jump(Origin::Place, &JUMP, 0),           // INSN_REL_26, PLT26, PLTA26
        9 => Rule::pointer(relative, &WORD),                          // 32_PCREL
        10 => Rule::pointer(relative, &WHOLE_HALF),                   // 16_PCREL
        11 => Rule::pointer(relative, &WHOLE_BYTE),                   // 8_PCREL
        12 => Rule::part(relative, &HIGH_16),                         // GOTPC_HI16
        13 => Rule::part(relative, &LOW_16),                          // GOTPC_LO16
        14 => Rule::pointer(slot(Slot::Address), &SIGNED_16),         // GOT16
        16 => Rule::pointer(from_got, &HIGH_16),                      // GOTOFF_HI16
        17 => Rule::part(from_got, &LOW_16),                          // GOTOFF_LO16
        22 => Rule::part(slot(Slot::ModuleAndOffset), &HIGH_16),      // TLS_GD_HI16
        23 => Rule::part(slot(Slot::ModuleAndOffset), &LOW_16),       // TLS_GD_LO16
        24 => Rule::part(slot(Slot::Module), &HIGH_16),               // TLS_LDM_HI16
        25 => Rule::part(slot(Slot::Module), &LOW_16),                // TLS_LDM_LO16
        26 => Rule::part(in_module, &HIGH_16),                        // TLS_LDO_HI16
        27 => Rule::part(in_module, &LOW_16),                         // TLS_LDO_LO16
        28 => Rule::part(slot(Slot::ThreadOffset), &HIGH_16),         // TLS_IE_HI16
        29 => Rule::part(slot(Slot::ThreadOffset), &LOW_16),          // TLS_IE_LO16
        30 => Rule::part(in_thread, &HIGH_16),                        // TLS_LE_HI16
        31 => Rule::part(in_thread, &LOW_16),                         // TLS_LE_LO16
        35 => Rule::pointer(absolute, &ROUNDED_HIGH_16),              // AHI16
        36 => Rule::pointer(from_got, &ROUNDED_HIGH_16),              // GOTOFF_AHI16
        37 => Rule::part(slot(Slot::ThreadOffset), &ROUNDED_HIGH_16), // TLS_IE_AHI16
        38 => Rule::part(in_thread, &ROUNDED_HIGH_16),                // TLS_LE_AHI16
        39 => Rule::part(absolute, &LOW_16_IN_STORE),                 // SLO16
        40 => Rule::part(from_got, &LOW_16_IN_STORE),                 // GOTOFF_SLO16
        41 => Rule::part(in_thread, &LOW_16_IN_STORE),                // TLS_LE_SLO16
        42 => Rule::pointer(Value::Target(Origin::Page), &PAGES),     // PCREL_PG21
        43 => Rule::pointer(paged_slot(Slot::Address), &PAGES),       // GOT_PG21
        44 => Rule::part(paged_slot(Slot::ModuleAndOffset), &PAGES),  // TLS_GD_PG21
        45 => Rule::part(paged_slot(Slot::Module), &PAGES),           // TLS_LDM_PG21
        46 => Rule::part(paged_slot(Slot::ThreadOffset), &PAGES),     // TLS_IE_PG21
        47 => Rule::part(absolute, &LOW_13),                          // LO13
        48 => Rule::part(slot_address(Slot::Address), &LOW_13),       // GOT_LO13
        49 => Rule::part(slot_address(Slot::ModuleAndOffset), &LOW_13), // TLS_GD_LO13
        50 => Rule::part(slot_address(Slot::Module), &LOW_13),        // TLS_LDM_LO13
        51 => Rule::part(slot_address(Slot::ThreadOffset), &LOW_13),  // TLS_IE_LO13
        52 => Rule::part(absolute, &LOW_13_IN_STORE),                 // SLO13
        54 => Rule::pointer(slot(Slot::Address), &ROUNDED_HIGH_16),   // GOT_AHI16
        _ => return None,
    })
}

fn binding(kind: RelocationType) -> Option<Binding> {
    Some(match kind.0 {
        0 => Binding::Nothing,
        1 | 19 | 21 => Binding::Address, // 32, GLOB_DAT, RELATIVE
        18 => Binding::Copy,
        20 => Binding::Slot,
        32 => Binding::ThreadOffset,
        33 => Binding::ModuleOffset,
        34 => Binding::ModuleNumber,
        _ => return None,
    })
}
