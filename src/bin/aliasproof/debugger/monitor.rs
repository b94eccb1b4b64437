//! gdb's `monitor` commands, which show what only this machine knows.

use crate::arguments;
use crate::view::Places;
use aliasproof_load::Image;
use aliasproof_machine::Machine;

const HELP: &str = "\
monitor calculation REGISTER   how the register's value was made
monitor owner ADDRESS|SYMBOL   the calculation that owns the byte there
monitor steps                  how many instructions have run, and how many loads were stale";

pub fn answer(image: &Image, machine: &mut Machine, command: &str) -> String {
    match command.split_whitespace().collect::<Vec<_>>()[..] {
        ["steps"] => format!("{} instructions, {} stale loads", machine.steps(), machine.stale_loads()),
        ["calculation" | "owner", _] if !machine.follows_calculations() => {
            "plain memory keeps no calculations".to_owned()
        }
        ["calculation", name] => match image.isa.reg_named(name).map(|reg| machine.register(reg)) {
            Some(value) => format!("{:#x} = {}", value.number, machine.describe([value.calculation; 2])[0]),
            None => "there is no such register".to_owned(),
        },
        ["owner", place] => {
            let symbol = image.symbols.iter().find(|symbol| symbol.name == place).map(|symbol| symbol.address);
            symbol
                .map_or_else(|| arguments::address(place), Ok)
                .map_or_else(str::to_owned, |byte| owner(image, machine, byte))
        }
        _ => HELP.to_owned(),
    }
}

fn owner(image: &Image, machine: &mut Machine, byte: u32) -> String {
    match machine.ownership(byte) {
        Some((calculation, instruction)) => {
            let ([text, _], place) =
                (machine.describe([calculation; 2]), Places::new(image, &[]).describe(instruction));
            format!("{byte:#x} is owned by {text}, since {place}")
        }
        None => format!("{byte:#x} has no owner"),
    }
}

/// The account of the stale load that the last step made.
pub fn last_stale_load(image: &Image, machine: &mut Machine) -> String {
    let Some(access) = machine.last_access() else { return "a stale load".to_owned() };
    let mut bytes = (0..access.width).map(|distance| access.address.wrapping_add(distance.into()));
    let stale = bytes.find(|byte| machine.owner(*byte).is_some_and(|owner| owner != access.calculation));
    let ([text, _], place) =
        (machine.describe([access.calculation; 2]), Places::new(image, &[]).describe(access.instruction));
    format!("stale load at {place}, through {text}\n{}", owner(image, machine, stale.unwrap_or(access.address)))
}
