//! The device tree that a program finds at reset.

use super::devices::{CLINT, FINISHER, PASS, RESET, SERIAL, TICK};
use super::plic::{PLIC, SOURCE};
use aliasproof_load::Board;
use std::ops::Range;
use vm_fdt::{FdtWriter, FdtWriterResult};

/// The handles by which nodes name each other.
const CORE: u32 = 1;
const STOPPER: u32 = 2;
const CONTROLLER: u32 = 3;

pub(super) fn of(board: Board) -> Vec<u8> {
    write(board).unwrap_or_else(|error| unreachable!("the tree is always the same: {error}"))
}

fn write(board: Board) -> FdtWriterResult<Vec<u8>> {
    let mut tree = FdtWriter::new()?;
    node(&mut tree, "", &[("#address-cells", 2), ("#size-cells", 2)], |tree| {
        tree.property_string("compatible", "riscv-virtio")?;
        tree.property_string("model", "aliasproof virt")?;
        let console = format!("/serial@{:x}", SERIAL.start);
        node(tree, "chosen", &[], |tree| tree.property_string("stdout-path", &console))?;
        device(tree, "memory", board.ram(), |tree| tree.property_string("device_type", "memory"))?;
        processors(tree)?;
        device(tree, "test", FINISHER, |tree| {
            tree.property_string("compatible", "syscon")?;
            tree.property_phandle(STOPPER)
        })?;
        for (name, command) in [("poweroff", PASS), ("reboot", RESET)] {
            let numbers = [("regmap", STOPPER), ("offset", 0), ("value", command)];
            node(tree, name, &numbers, |tree| tree.property_string("compatible", &format!("syscon-{name}")))?;
        }
        device(tree, "clint", CLINT, |tree| {
            tree.property_string("compatible", "riscv,clint0")?;
            tree.property_array_u32("interrupts-extended", &[CORE, 3, CORE, 7])
        })?;
        device(tree, "plic", PLIC, |tree| {
            tree.property_string("compatible", "riscv,plic0")?;
            tree.property_null("interrupt-controller")?;
            tree.property_array_u32("interrupts-extended", &[CORE, 11])?;
            let numbers = [("#interrupt-cells", 1), ("riscv,ndev", SOURCE), ("phandle", CONTROLLER)];
            numbers.into_iter().try_for_each(|(name, number)| tree.property_u32(name, number))
        })?;
        device(tree, "serial", SERIAL, |tree| {
            tree.property_array_u32("interrupts-extended", &[CONTROLLER, SOURCE])?;
            tree.property_string("compatible", "ns16550a")?;
            tree.property_u32("clock-frequency", 3_686_400)
        })
    })?;
    tree.finish()
}

fn processors(tree: &mut FdtWriter) -> FdtWriterResult<()> {
    let frequency = (1_000_000_000 / TICK) as u32;
    node(tree, "cpus", &[("#address-cells", 1), ("#size-cells", 0), ("timebase-frequency", frequency)], |tree| {
        node(tree, "cpu@0", &[("reg", 0)], |tree| {
            tree.property_string("device_type", "cpu")?;
            tree.property_string("compatible", "riscv")?;
            tree.property_string("riscv,isa", "rv32imafdc")?;
            node(tree, "interrupt-controller", &[("#interrupt-cells", 1), ("phandle", CORE)], |tree| {
                tree.property_string("compatible", "riscv,cpu-intc")?;
                tree.property_null("interrupt-controller")
            })
        })
    })
}

fn device(
    tree: &mut FdtWriter,
    name: &str,
    range: Range<u32>,
    rest: impl FnOnce(&mut FdtWriter) -> FdtWriterResult<()>,
) -> FdtWriterResult<()> {
    node(tree, &format!("{name}@{:x}", range.start), &[], |tree| {
        tree.property_array_u64("reg", &[range.start.into(), range.len() as u64])?;
        rest(tree)
    })
}

fn node(
    tree: &mut FdtWriter,
    name: &str,
    numbers: &[(&str, u32)],
    rest: impl FnOnce(&mut FdtWriter) -> FdtWriterResult<()>,
) -> FdtWriterResult<()> {
    let node = tree.begin_node(name)?;
    numbers.iter().try_for_each(|(name, number)| tree.property_u32(name, *number))?;
    rest(tree)?;
    tree.end_node(node)
}
