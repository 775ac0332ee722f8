//! Values, bounds and predicates as plain integers, which settle most steps of routing.
//!
//! Each test here says yes only when it is sure. What it leaves open, the exact values decide.

use crate::bounds::Bounds;
use crate::predicate::Predicate;
use crate::values::{Value, ValueSet};

/// The tests of a predicate that are kept. Any more are left to the exact values.
const MOST_WINDOWS: usize = 6;

/// A value's place in the order. An even key is that of one value, and an odd key is shared.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(i64);

impl Key {
    const BELOW_ALL: Self = Self(i64::MIN);
    const ABOVE_ALL: Self = Self(i64::MAX - 1);

    pub fn of(value: &Value) -> Self {
        const LIMIT: i128 = (1 << 62) + 1;
        match value {
            Value::Int(n) => Self(n.saturating_mul(2).clamp(-LIMIT, LIMIT) as i64),
            Value::Text(text) => {
                // Seven bytes, then the length if that was all.
                let mut bytes = [0; 8];
                let kept = text.len().min(7);
                bytes[..kept].copy_from_slice(&text.as_bytes()[..kept]);
                Self((u64::from_be_bytes(bytes) >> 2) as i64 + (2 * text.len()).min(15) as i64)
            }
        }
    }

    fn is_surely_at_most(self, other: Self) -> bool {
        self.0 + (self.0 & 1) <= other.0
    }
}

/// [`Bounds`] as keys.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Span {
    low: Key,
    high: Key,
    null: bool,
}

impl Span {
    pub fn of(bounds: &Bounds) -> Self {
        let keys = bounds.range.as_ref().map(|(low, high)| (Key::of(low), Key::of(high)));
        let (low, high) = keys.unwrap_or((Key::ABOVE_ALL, Key::BELOW_ALL));
        Self { low, high, null: bounds.null }
    }
}

/// A range that holds all the values which a predicate allows one attribute.
#[derive(Clone, Copy, Default)]
struct Window {
    attribute: usize,
    start: Key,
    /// Excluded.
    end: Key,
    null: bool,
    /// Whether it allows every value in the range.
    is_solid: bool,
}

impl Window {
    fn of(attribute: usize, set: &ValueSet) -> Self {
        let (start, end) = set.hull().map_or((Key::ABOVE_ALL, Key::BELOW_ALL), |hull| {
            (hull.start.map_or(Key::BELOW_ALL, Key::of), hull.end.map_or(Key::ABOVE_ALL, Key::of))
        });
        Self { attribute, start, end, null: set.has_null(), is_solid: set.ranges().nth(1).is_none() }
    }

    fn meets(&self, span: &Span) -> Option<bool> {
        if self.null && span.null {
            Some(true)
        } else if self.end.is_surely_at_most(span.low) || span.high < self.start {
            Some(false)
        } else {
            (self.is_solid && span.low < self.end && self.start.is_surely_at_most(span.high)).then_some(true)
        }
    }
}

/// The tests that a predicate joins with AND.
#[derive(Default)]
pub(crate) struct Windows {
    windows: [Window; MOST_WINDOWS],
    count: usize,
    /// Whether the predicate has other parts too.
    is_partial: bool,
}

impl Windows {
    pub fn of(predicate: &Predicate) -> Self {
        let parts = if let Predicate::All(parts) = predicate { parts } else { std::slice::from_ref(predicate) };
        let mut all = Self::default();
        for part in parts {
            match part {
                Predicate::In(attribute, set) if all.count < MOST_WINDOWS => {
                    all.windows[all.count] = Window::of(*attribute, set);
                    all.count += 1;
                }
                _ => all.is_partial = true,
            }
        }
        all
    }

    /// Whether a match can be at or above the threshold, and whether it can be below it or NULL.
    pub fn sides(&self, attribute: usize, threshold: Key) -> (bool, bool) {
        // No early exit: which attribute a cut tests is too random for the branch predictor.
        self.windows[..self.count].iter().fold((true, true), |(above, below), window| {
            let is_other = window.attribute != attribute;
            (
                above & (is_other | !window.end.is_surely_at_most(threshold)),
                below & (is_other | window.null | !threshold.is_surely_at_most(window.start)),
            )
        })
    }

    /// Whether rows within these spans, one for each attribute, can match. `None` is not sure.
    pub fn meet(&self, spans: &[Span]) -> Option<bool> {
        let mut is_sure = !self.is_partial;
        for window in &self.windows[..self.count] {
            match spans.get(window.attribute).and_then(|span| window.meets(span)) {
                Some(false) => return Some(false),
                verdict => is_sure &= verdict.is_some(),
            }
        }
        is_sure.then_some(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_keys_are_sure_of_is_true_of_the_values() {
        let integers = [i128::MIN, -(1 << 61) - 1, -(1 << 61), -1, 0, 1, 1 << 61, (1 << 61) + 1, 1 << 64, i128::MAX];
        let texts =
            ["", "\0", "a", "a\0", "abcdefg", "abcdefg\0", "abcdefgh", "abcdefgi", "abcdefh", "\u{10ffff}\u{10ffff}"];
        for values in [integers.map(Value::Int), texts.map(Value::from)] {
            let pairs = || values.iter().flat_map(|a| values.iter().map(move |b| (a, b)));
            for (low, high) in pairs().filter(|(low, high)| low <= high) {
                assert!(Key::of(low) <= Key::of(high));
                let span = Span::of(&Bounds { range: Some((low.clone(), high.clone())), null: false });
                let within = pairs().map(|(a, b)| ValueSet::between(a.clone(), b.clone()));
                for set in within.flat_map(|set| [set.clone().other_values(), set]) {
                    let verdict = Window::of(0, &set).meets(&span);
                    assert!(verdict.is_none_or(|meets| meets == set.meets(low, high)), "{set:?} {low:?} {high:?}");
                }
            }
        }
    }
}
