//! ORFPX32: single-precision numbers in the general registers.

use super::{fields, optional};
use crate::Float::{Int, Single};
use crate::FloatBinary::{Add, Div, Mul, Sub};
use crate::FloatUnary::Convert;
use crate::Rounding::{Dynamic, TowardZero};
use crate::meaning::*;
use crate::table::{Group, rows};
use crate::{FloatBinary, Op, Other, Reg, Relation};

const LESS: u8 = 1;
const EQUAL: u8 = 2;
const GREATER: u8 = 4;
const UNORDERED: u8 = 8;

pub(super) const SINGLE: Group = rows! {
    0xc800_0000 "lf.add.s"   [rd ra rb] => arithmetic(Add, rd, ra, rb);
    0xc800_0001 "lf.sub.s"   [rd ra rb] => arithmetic(Sub, rd, ra, rb);
    0xc800_0002 "lf.mul.s"   [rd ra rb] => arithmetic(Mul, rd, ra, rb);
    0xc800_0003 "lf.div.s"   [rd ra rb] => arithmetic(Div, rd, ra, rb);
    0xc800_0004 "lf.itof.s"  [rd ra]    => unary(Convert, Single(rd), Int(ra), Dynamic);
    0xc800_0005 "lf.ftoi.s"  [rd ra]    => unary(Convert, Int(rd), Single(ra), TowardZero);
    // The architecture has withdrawn it.
    0xc800_0006 "lf.rem.s"   [rd ra rb] => None;
    0xc800_0007 "lf.madd.s"  [rd ra rb] => multiply_add([rd, ra, rb, rd].map(Single), &[], None);
    0xc800_0008 "lf.sfeq.s"  [ra rb]    => compare(ra, rb, EQUAL, false);
    0xc800_0009 "lf.sfne.s"  [ra rb]    => compare(ra, rb, LESS | GREATER | UNORDERED, false);
    0xc800_000a "lf.sfgt.s"  [ra rb]    => compare(ra, rb, GREATER, true);
    0xc800_000b "lf.sfge.s"  [ra rb]    => compare(ra, rb, GREATER | EQUAL, true);
    0xc800_000c "lf.sflt.s"  [ra rb]    => compare(ra, rb, LESS, true);
    0xc800_000d "lf.sfle.s"  [ra rb]    => compare(ra, rb, LESS | EQUAL, true);
    0xc800_0028 "lf.sfueq.s" [ra rb]    => compare(ra, rb, UNORDERED | EQUAL, false);
    0xc800_0029 "lf.sfune.s" [ra rb]    => compare(ra, rb, UNORDERED | LESS | GREATER, false);
    0xc800_002a "lf.sfugt.s" [ra rb]    => compare(ra, rb, UNORDERED | GREATER, false);
    0xc800_002b "lf.sfuge.s" [ra rb]    => compare(ra, rb, UNORDERED | GREATER | EQUAL, false);
    0xc800_002c "lf.sfult.s" [ra rb]    => compare(ra, rb, UNORDERED | LESS, false);
    0xc800_002d "lf.sfule.s" [ra rb]    => compare(ra, rb, UNORDERED | LESS | EQUAL, false);
    0xc800_002e "lf.sfun.s"  [ra rb]    => compare(ra, rb, UNORDERED, false);
}
.only_if(optional);

fn arithmetic(op: FloatBinary, dst: Reg, left: Reg, right: Reg) -> Op {
    binary(op, Single(dst), Single(left), Single(right), Dynamic)
}

fn compare(left: Reg, right: Reg, outcomes: u8, signals: bool) -> Op {
    let [less, equal, greater, unordered] = [LESS, EQUAL, GREATER, UNORDERED].map(|outcome| outcomes & outcome != 0);
    let (left, right, relation) = (Single(left), Single(right), Relation { less, equal, greater, unordered });
    Op::Other(Other::FloatCompare { dst: Reg::FLAG, bit: None, left, right, relation, signals })
}
