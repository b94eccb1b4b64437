//! The operations that have no micro-operation of their own.

use super::{Access, Processor};
use crate::calculation::{Name, Value};
use crate::outcome::{Fault, OrEnd};
use aliasproof_isa::{Address, Combine, Data, Op, Reg, Target};

impl Processor<'_> {
    #[inline(never)]
    pub(super) fn general(&mut self, op: &Op, instruction: u32) -> OrEnd {
        match *op {
            Op::CopyPair { dst, src, condition } => {
                if self.holds(condition) {
                    let values = src.map(|reg| self.get(reg));
                    dst.into_iter().zip(values).for_each(|(reg, value)| self.set(reg, value));
                }
            }
            Op::Select { dst, condition, then, otherwise } => {
                self.set(dst, self.get(if self.holds(condition) { then } else { otherwise }))
            }
            Op::Load { data, address } => {
                let access = self.access(instruction, address, data, false);
                self.load_data(access, data)?
            }
            Op::Store { data, address } => {
                let access = self.access(instruction, address, data, true);
                self.store_data(access, data)?
            }
            Op::LoadLinked { dst, address } => {
                let access = self.atomic_access(instruction, address, false)?;
                self.reservation = Some(access.address);
                self.load_data(access, Data::Word(dst))?
            }
            Op::StoreConditional { src, address, status, success } => {
                let access = self.atomic_access(instruction, address, true)?;
                let stores = self.reservation.take() == Some(access.address);
                if stores {
                    self.store_word(access, self.get(src))?;
                } else {
                    self.last_access = None;
                }
                let outcome = self.outside(success ^ u32::from(!stores));
                self.set(status, outcome);
            }
            Op::Atomic { dst, src, address, combine } => {
                let access = self.atomic_access(instruction, address, true)?;
                let (loaded, mut stored) = (self.load_word(access)?, self.get(src));
                if combine != Combine::Swap {
                    let number = combine.apply(loaded.number, stored.number);
                    stored = self.result(number, Name::Atomic, combine as u32, &[loaded, stored]);
                }
                self.store_word(access, stored)?;
                self.set(dst, loaded);
            }
            Op::Jump { condition, .. } if !self.holds(condition) => {}
            Op::Jump { target: Target::Direct(target), .. } => self.target = Some(target),
            Op::Jump { target: Target::Indirect(reg, distance), .. } => self.jump_through(reg, distance as u32),
            Op::SystemCall => self.system_call()?,
            Op::Trap(condition) if self.holds(condition) => Err(Fault::Trap)?,
            Op::Trap(_) => {}
            Op::ExceptionReturn => self.return_from_trap(instruction)?,
            Op::Other(other) => self.other(other)?,
            Op::Nop | Op::Const { .. } | Op::Copy { .. } | Op::Calc { .. } => unreachable!("{op:?} has its own kind"),
        }
        Ok(())
    }

    /// The bytes that an instruction reaches.
    fn access(&mut self, instruction: u32, address: Address, data: Data, stores: bool) -> Access {
        let address = self.address::<true>(self.get(address.base), self.operand(address.offset));
        let mut access = Access::new(instruction, address, data.width() as u8, stores);
        if let Data::Left(_) | Data::Right(_) = data {
            let inside = (access.address % 4) as u8;
            let to_end_of_word = matches!(data, Data::Left(_)) == self.big_endian;
            (access.address, access.width) =
                if to_end_of_word { (access.address, 4 - inside) } else { (access.address & !3, inside + 1) };
        }
        self.last_access = Some(access).filter(|_| self.memory.tracked);
        access
    }

    fn atomic_access(&mut self, instruction: u32, address: Address, stores: bool) -> OrEnd<Access> {
        let access = self.access(instruction, address, Data::Word(Reg::ZERO), stores);
        access.check_alignment().map(|()| access)
    }

    /// The two words of a doubleword, in address order, each with its register.
    fn words(&self, access: Access, lower: Reg, upper: Reg) -> OrEnd<[(Access, Reg); 2]> {
        if self.isa.faults_on_misaligned() {
            access.check_alignment()?;
        }
        let word = |distance| Access { address: access.address.wrapping_add(distance), width: 4, ..access };
        Ok(if self.big_endian { [(word(0), upper), (word(4), lower)] } else { [(word(0), lower), (word(4), upper)] })
    }

    fn load_word(&mut self, access: Access) -> OrEnd<Value> {
        let quickly = if self.memory.tracked { Self::load_quickly::<true, 4> } else { Self::load_quickly::<false, 4> };
        quickly(self, access, false).map_or_else(|| self.load_fully(access, false), Ok)
    }

    fn store_word(&mut self, access: Access, value: Value) -> OrEnd {
        let quickly =
            if self.memory.tracked { Self::store_quickly::<true, 4> } else { Self::store_quickly::<false, 4> };
        if quickly(self, access, value)? { Ok(()) } else { self.store_fully(access, value, 0) }
    }

    fn load_data(&mut self, access: Access, data: Data) -> OrEnd {
        match data {
            Data::Double { lower, upper } => {
                let at_most = self.stale_loads + 1;
                for (word, reg) in self.words(access, lower, upper)? {
                    self.load_data(word, Data::Word(reg))?;
                }
                self.stale_loads = self.stale_loads.min(at_most);
            }
            Data::Boxed { lower, upper } => {
                self.load_data(access, Data::Word(lower))?;
                self.set(upper, Value::constant(u32::MAX));
            }
            Data::Left(reg) | Data::Right(reg) if access.width < 4 => {
                let (part, old, bits) = (self.load_fully(access, false)?, self.get(reg), 8 * u32::from(access.width));
                let is_left = matches!(data, Data::Left(_));
                let number = if is_left {
                    part.number << (32 - bits) | old.number & u32::MAX >> bits
                } else {
                    part.number | old.number & u32::MAX << bits
                };
                let merged = self.result(number, Name::Merge, bits + u32::from(is_left), &[old, part]);
                self.set(reg, merged);
            }
            Data::Word(reg) | Data::Left(reg) | Data::Right(reg) => {
                let word = self.load_word(access)?;
                self.set(reg, word);
            }
            Data::Byte { .. } | Data::Half { .. } => unreachable!("{data:?} has its own kind"),
        }
        Ok(())
    }

    fn store_data(&mut self, access: Access, data: Data) -> OrEnd {
        match data {
            Data::Double { lower, upper } => {
                let words = self.words(access, lower, upper)?;
                words.into_iter().try_for_each(|(word, reg)| self.store_word(word, self.get(reg)))
            }
            Data::Left(reg) => self.store_fully(access, self.get(reg), 4 - access.width),
            Data::Right(reg) => self.store_fully(access, self.get(reg), 0),
            _ => unreachable!("{data:?} has its own kind, or is never stored"),
        }
    }
}
