//! Which literals of a shape are parameters: those that have been seen to change, and that bind as parameters.
//!
//! Literals that have always been equal are one parameter, so `GROUP BY x + 1` still names the `x + 1` that is selected.
//!
//! ```text
//! seen      7, 2023, 2023, 5     and     7, 2024, 2024, 6
//! pattern   7, $1,   $1,   $2
//! ```

use std::collections::VecDeque;
use std::hash::BuildHasher;

use datafusion::common::ScalarValue;
use foldhash::HashMap;
use itertools::Itertools;

use super::backoff::Backoff;

const SIGHTINGS_KEPT: usize = 16;

#[derive(Clone)]
pub(super) struct Literals {
    first: Vec<ScalarValue>,
    /// For each literal, the first of those that have always been equal to it.
    classes: Vec<usize>,
    has_changed: Vec<bool>,
    /// No parameter can stand for these.
    is_unfit: Vec<bool>,
    /// Of the latest queries, hashes of the literals that are unfit.
    sightings: VecDeque<u64>,
    pub backoff: Backoff,
}

/// What a plan asks of each literal.
#[derive(Clone, PartialEq)]
pub(super) struct Pattern(Vec<Slot>);

#[derive(Clone, PartialEq)]
enum Slot {
    Fixed(ScalarValue),
    /// Its place among the parameters.
    Parameter(usize),
}

fn first_places<K: std::hash::Hash + Eq>(keys: impl Iterator<Item = K>) -> Vec<usize> {
    let mut firsts = HashMap::default();
    keys.enumerate().map(|(place, key)| *firsts.entry(key).or_insert(place)).collect()
}

impl Literals {
    pub fn new(literals: &[ScalarValue]) -> Self {
        Self {
            first: literals.to_vec(),
            classes: first_places(literals.iter()),
            has_changed: vec![false; literals.len()],
            is_unfit: vec![false; literals.len()],
            sightings: VecDeque::new(),
            backoff: Backoff::default(),
        }
    }

    /// Returns whether a plan for this query is likely to be used again.
    pub fn note(&mut self, literals: &[ScalarValue]) -> bool {
        self.classes = first_places(self.classes.iter().zip(literals));
        for (has_changed, (own, first)) in self.has_changed.iter_mut().zip(literals.iter().zip(&self.first)) {
            *has_changed |= own != first;
        }
        let unfit = literals.iter().zip(&self.is_unfit).filter(|own| *own.1).map(|own| own.0).collect_vec();
        let sighting = foldhash::fast::FixedState::default().hash_one(&unfit);
        let is_known = unfit.is_empty() || self.sightings.contains(&sighting);
        if !is_known {
            self.sightings.truncate(SIGHTINGS_KEPT - 1);
            self.sightings.push_front(sighting);
        }
        self.backoff.is_due() && is_known
    }

    /// The classes of literals that are to be parameters.
    pub fn changing(&self) -> Vec<usize> {
        (0..self.first.len())
            .filter(|own| self.classes[*own] == *own && self.has_changed[*own] && !self.is_unfit[*own])
            .collect()
    }

    /// Unless it equals another literal just now: the binder takes two equal expressions for one.
    pub fn note_unfit(&mut self, class: usize, literals: &[ScalarValue]) {
        let is_twin = |(other, value): (&usize, &ScalarValue)| *other != class && *value == literals[class];
        if !self.classes.iter().zip(literals).any(is_twin) {
            self.classes.iter().zip(&mut self.is_unfit).for_each(|(own, is_unfit)| *is_unfit |= *own == class);
        }
    }

    /// With these classes as the parameters, in this order.
    pub fn pattern(&self, parameters: &[usize], literals: &[ScalarValue]) -> Pattern {
        let slot = |(class, value): (&usize, &ScalarValue)| {
            parameters.iter().position(|own| own == class).map_or_else(|| Slot::Fixed(value.clone()), Slot::Parameter)
        };
        Pattern(self.classes.iter().zip(literals).map(slot).collect())
    }
}

impl Pattern {
    /// With the literals at these places as the parameters. The places must ascend.
    pub fn with_parameters(places: &[usize], literals: &[ScalarValue]) -> Self {
        let slot = |(place, value): (usize, &ScalarValue)| {
            places.binary_search(&place).map_or_else(|_| Slot::Fixed(value.clone()), Slot::Parameter)
        };
        Self(literals.iter().enumerate().map(slot).collect())
    }

    /// For each literal that is a parameter, its place among them.
    pub fn places(&self) -> Vec<Option<usize>> {
        self.0.iter().map(|slot| if let Slot::Parameter(place) = slot { Some(*place) } else { None }).collect()
    }

    /// The values of its parameters, if the literals fit it. Parameters are numbered in the order of their first uses.
    pub fn values(&self, literals: &[ScalarValue]) -> Option<Vec<ScalarValue>> {
        let mut values = Vec::new();
        for (slot, literal) in self.0.iter().zip(literals) {
            match slot {
                Slot::Parameter(place) if *place == values.len() => values.push(literal.clone()),
                Slot::Parameter(place) if values.get(*place) == Some(literal) => {}
                Slot::Fixed(value) if value == literal => {}
                _ => return None,
            }
        }
        Some(values)
    }
}

/// Those of the classes that do not bind as parameters, found by halving.
pub(super) fn unfit(classes: &[usize], binds: &dyn Fn(&[usize]) -> bool) -> Vec<usize> {
    if classes.len() <= 1 {
        return classes.to_vec();
    }
    let (first, second) = classes.split_at(classes.len() / 2);
    [first, second].into_iter().filter(|half| !binds(half)).flat_map(|half| unfit(half, binds)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn literals<const N: usize>(numbers: [i64; N]) -> [ScalarValue; N] {
        numbers.map(ScalarValue::from)
    }

    #[test]
    fn what_changes_together_is_one_parameter() {
        let mut seen = Literals::new(&literals([7, 2023, 2023, 5]));
        let second = literals([7, 2024, 2024, 6]);
        assert!(seen.note(&second));
        let pattern = seen.pattern(&seen.changing(), &second);
        assert_eq!(pattern.values(&literals([7, 1, 1, 1])), Some(literals([1, 1]).to_vec()));
        assert_eq!(pattern.values(&literals([7, 1, 2, 1])), None);
        assert_eq!(pattern.values(&literals([8, 1, 1, 1])), None);
    }

    #[test]
    fn a_literal_that_must_stay_gets_a_plan_only_when_it_comes_again() {
        let mut seen = Literals::new(&literals([1]));
        seen.note(&literals([2]));
        seen.note_unfit(0, &literals([2]));
        assert_eq!([3, 4, 3].map(|limit| seen.note(&literals([limit]))), [false, false, true]);
    }
}
