//! The numbers that operations give.

use crate::{Alu, Combine, Compare, Data, Overflow};

impl Alu {
    /// The result. Shifts count modulo 32. Division by 0 gives all ones and leaves the dividend as the remainder, as
    /// RISC-V says; the other ISAs leave it open.
    #[inline(always)]
    pub fn apply(self, a: u32, b: u32) -> u32 {
        let (signed_a, signed_b) = (a as i32, b as i32);
        match self {
            Alu::Add => a.wrapping_add(b),
            Alu::Sub => a.wrapping_sub(b),
            Alu::And => a & b,
            Alu::Or => a | b,
            Alu::Xor => a ^ b,
            Alu::Nor => !(a | b),
            Alu::Nand => !(a & b),
            Alu::ShiftLeft => a.wrapping_shl(b),
            Alu::ShiftRight => a.wrapping_shr(b),
            Alu::ShiftRightSigned => signed_a.wrapping_shr(b) as u32,
            Alu::RotateRight => a.rotate_right(b),
            Alu::Mul => a.wrapping_mul(b),
            Alu::MulHigh => ((i64::from(signed_a) * i64::from(signed_b)) >> 32) as u32,
            Alu::MulHighUnsigned => ((u64::from(a) * u64::from(b)) >> 32) as u32,
            Alu::MulHighMixed => ((i64::from(signed_a) * i64::from(b)) >> 32) as u32,
            Alu::Div | Alu::DivUnsigned if b == 0 => u32::MAX,
            Alu::Rem | Alu::RemUnsigned if b == 0 => a,
            Alu::Div => signed_a.wrapping_div(signed_b) as u32,
            Alu::DivUnsigned => a / b,
            Alu::Rem => signed_a.wrapping_rem(signed_b) as u32,
            Alu::RemUnsigned => a % b,
            Alu::Set(compare) => compare.holds(a, b).into(),
            Alu::Extract => (a & b).wrapping_shr(b.trailing_zeros()),
            Alu::SignExtend => signed_a.wrapping_shl(b.wrapping_neg()).wrapping_shr(b.wrapping_neg()) as u32,
            Alu::LeadingZeros => a.leading_zeros(),
            Alu::LeadingOnes => a.leading_ones(),
            Alu::SwapBytesInHalves => a.swap_bytes().rotate_right(16),
            Alu::TrailingZeros => a.trailing_zeros(),
            Alu::CountOnes => a.count_ones(),
            Alu::SwapBytes => a.swap_bytes(),
            Alu::FillBytes => u32::from_le_bytes(a.to_le_bytes().map(|byte| if byte == 0 { 0 } else { 0xff })),
            Alu::Shift1Add => (a << 1).wrapping_add(b),
            Alu::Shift2Add => (a << 2).wrapping_add(b),
            Alu::Shift3Add => (a << 3).wrapping_add(b),
            Alu::AndNot => a & !b,
            Alu::OrNot => a | !b,
            Alu::XorNot => a ^ !b,
            Alu::RotateLeft => a.rotate_left(b),
            Alu::Min => signed_a.min(signed_b) as u32,
            Alu::Max => signed_a.max(signed_b) as u32,
            Alu::MinUnsigned => a.min(b),
            Alu::MaxUnsigned => a.max(b),
            Alu::ClearBit => a & !1u32.wrapping_shl(b),
            Alu::SetBit => a | 1u32.wrapping_shl(b),
            Alu::FlipBit => a ^ 1u32.wrapping_shl(b),
            Alu::TakeBit => a.wrapping_shr(b) & 1,
            Alu::KeepIfZero => a * u32::from(b == 0),
            Alu::KeepIfNonZero => a * u32::from(b != 0),
        }
    }

    /// For an operation that shifts its first operand left and adds the second, by how many bits it shifts.
    pub fn shift_before_adding(self) -> Option<u32> {
        [Alu::Shift1Add, Alu::Shift2Add, Alu::Shift3Add]
            .into_iter()
            .zip(1..)
            .find(|(alu, _)| *alu == self)
            .map(|(_, bits)| bits)
    }
}

impl Compare {
    /// Whether `a` stands in this relation to `b`.
    #[inline(always)]
    pub fn holds(self, a: u32, b: u32) -> bool {
        match self {
            Compare::Eq => a == b,
            Compare::Ne => a != b,
            Compare::Lt => (a as i32) < b as i32,
            Compare::Le => a as i32 <= b as i32,
            Compare::Gt => a as i32 > b as i32,
            Compare::Ge => a as i32 >= b as i32,
            Compare::LtUnsigned => a < b,
            Compare::LeUnsigned => a <= b,
            Compare::GtUnsigned => a > b,
            Compare::GeUnsigned => a >= b,
        }
    }

    /// The comparison that holds exactly when this one does not.
    pub fn negated(self) -> Compare {
        match self {
            Compare::Eq => Compare::Ne,
            Compare::Ne => Compare::Eq,
            Compare::Lt => Compare::Ge,
            Compare::Le => Compare::Gt,
            Compare::Gt => Compare::Le,
            Compare::Ge => Compare::Lt,
            Compare::LtUnsigned => Compare::GeUnsigned,
            Compare::LeUnsigned => Compare::GtUnsigned,
            Compare::GtUnsigned => Compare::LeUnsigned,
            Compare::GeUnsigned => Compare::LtUnsigned,
        }
    }

    /// The comparison that says the same of the operands in the other order.
    pub fn swapped(self) -> Compare {
        match self {
            Compare::Eq | Compare::Ne => self,
            Compare::Lt => Compare::Gt,
            Compare::Le => Compare::Ge,
            Compare::Gt => Compare::Lt,
            Compare::Ge => Compare::Le,
            Compare::LtUnsigned => Compare::GtUnsigned,
            Compare::LeUnsigned => Compare::GeUnsigned,
            Compare::GtUnsigned => Compare::LtUnsigned,
            Compare::GeUnsigned => Compare::LeUnsigned,
        }
    }
}

impl Combine {
    /// The word to store.
    pub fn apply(self, loaded: u32, src: u32) -> u32 {
        match self {
            Combine::Swap => src,
            Combine::Add => loaded.wrapping_add(src),
            Combine::And => loaded & src,
            Combine::Or => loaded | src,
            Combine::Xor => loaded ^ src,
            Combine::Min => (loaded as i32).min(src as i32) as u32,
            Combine::Max => (loaded as i32).max(src as i32) as u32,
            Combine::MinUnsigned => loaded.min(src),
            Combine::MaxUnsigned => loaded.max(src),
        }
    }
}

impl Overflow {
    /// Whether operands with these numbers trap or carry.
    #[inline]
    pub fn happens(self, left: u32, right: u32) -> bool {
        match (self.traps, self.alu) {
            (true, Alu::Sub) => (left as i32).checked_sub(right as i32).is_none(),
            (true, _) => (left as i32).checked_add(right as i32).is_none(),
            (false, Alu::Sub) => left < right,
            (false, Alu::Mul) => left.checked_mul(right).is_none(),
            (false, Alu::DivUnsigned) => right == 0,
            (false, _) => left.checked_add(right).is_none(),
        }
    }
}

impl Data {
    /// The bytes moved; for `Left` and `Right`, the most that can be.
    #[inline]
    pub fn width(self) -> u32 {
        match self {
            Data::Byte { .. } => 1,
            Data::Half { .. } => 2,
            Data::Word(_) | Data::Boxed { .. } | Data::Left(_) | Data::Right(_) => 4,
            Data::Double { .. } => 8,
        }
    }
}
