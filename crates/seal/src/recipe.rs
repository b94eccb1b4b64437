//! **The rule.** Constants, steps, windows and canonical values each have a calculation that is a function of their
//! number.
//!
//! A constant's calculation is its number. A step is reversible, so its number gives its operands' numbers, and these
//! give their calculations. The same holds of the final sum, whose numbers are multiples of four.

use crate::verdict::{Cause, require};
use crate::{Claims, Label, NO_LABEL, Numbers, Value};
use aliasproof_isa::Alu;

/// Claims whose steps have been checked, and the arithmetic of values under them.
pub(crate) struct Recipe<'a> {
    pub claims: &'a Claims,
    /// The numbers of each step.
    results: Vec<Numbers>,
}

impl Recipe<'_> {
    pub fn new(claims: &Claims) -> Result<Recipe<'_>, Cause> {
        let mut recipe = Recipe { claims, results: Vec::new() };
        let Some(canon) = &claims.canon else { return Ok(recipe) };
        require(canon.steps.len() <= u8::MAX.into(), Cause::Claims)?;
        for step in &canon.steps {
            let result = Numbers::reversible(step.alu, recipe.operand(step.left)?, recipe.operand(step.right)?);
            recipe.results.push(result.ok_or(Cause::Claims)?);
        }
        let windows = *recipe.results.last().ok_or(Cause::Claims)?;
        let words = Numbers::reversible(Alu::Add, recipe.operand(canon.digit)?, windows).ok_or(Cause::Claims)?;
        require((words.base | words.free) % 4 == 0 && Numbers::exactly(canon.barred).within(windows), Cause::Claims)?;
        Ok(recipe)
    }

    fn operand(&self, value: Value) -> Result<Numbers, Cause> {
        match value {
            Value::Constant(numbers) => Ok(numbers),
            Value::Step(index) => self.results.get(usize::from(index)).copied().ok_or(Cause::Claims),
            _ => Err(Cause::Claims),
        }
    }

    /// A set that holds the value's number.
    pub fn numbers(&self, value: Value) -> Numbers {
        match value {
            Value::Number(numbers) => numbers,
            _ => self.operand(value).unwrap_or(Numbers::ANY),
        }
    }

    /// Whether all that `value` stands for is also `wanted`.
    #[inline]
    pub fn implies(&self, value: Value, wanted: Value) -> bool {
        value == wanted
            || match (value, wanted) {
                (_, Value::Number(wanted)) => self.numbers(value).within(wanted),
                (Value::Constant(numbers), Value::Constant(wanted)) => numbers.within(wanted),
                (_, Value::Landing(label)) => self.label(value) == label,
                _ => false,
            }
    }

    /// The label that the value's number is sure to have, or [`NO_LABEL`].
    pub fn label(&self, value: Value) -> Label {
        let numbers = self.numbers(value);
        match (value, numbers.exact()) {
            (Value::Landing(label), _) => label,
            (_, Some(address)) => self.claims.label(address),
            _ => self.claims.maps.iter().find(|map| numbers.within(map.addresses)).map_or(NO_LABEL, |map| map.label),
        }
    }

    /// What is known of the result of an operation.
    pub fn calculate(&self, alu: Alu, left: Value, right: Value) -> Value {
        if let Some(canon) = &self.claims.canon {
            let (window, digit) = if canon.digit_first { (right, left) } else { (left, right) };
            if alu == Alu::Add && window == Value::Window && self.implies(digit, canon.digit) {
                return Value::Canonical;
            }
            let mut steps = canon.steps.iter();
            let found = steps
                .position(|step| step.alu == alu && self.implies(left, step.left) && self.implies(right, step.right));
            if let Some(index) = found {
                return Value::Step(index as u8);
            }
        }
        Value::Number(Numbers::calculate(alu, self.numbers(left), self.numbers(right)))
    }

    /// Whether `value` is a window unless its number is `number`.
    pub fn is_window_unless(&self, value: Value, number: u32) -> bool {
        let is_last = matches!(value, Value::Step(index) if usize::from(index) + 1 == self.results.len());
        is_last && self.claims.canon.as_ref().is_some_and(|canon| canon.barred == number)
    }

    /// Whether `address` is a word of the barred window.
    pub fn is_private(&self, address: u32) -> bool {
        let in_window = |canon: &crate::Canon| {
            Numbers::exactly(address.wrapping_sub(canon.barred)).within(self.numbers(canon.digit))
        };
        self.claims.canon.as_ref().is_some_and(in_window)
    }
}
