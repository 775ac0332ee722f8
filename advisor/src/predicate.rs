//! A query's filter, as far as it can be understood, and its satisfiability.
//!
//! A predicate describes a superset of the rows for which the filter is TRUE. So it may keep a
//! fragment that it could have skipped, and never skips one that could match. NOT has no variant:
//! the caller pushes it into the value sets, where SQL's NULL logic is explicit.
//!
//! ```text
//! NOT (year < 2024) AND f(price) > 1     is     All[In(year, 2024 and above), TRUE]
//! ```
//!
//! NULL is in neither `year < 2024` nor its negation, and nothing is known of `f`.

use std::collections::BTreeMap;

use crate::values::{Value, ValueSet};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Predicate {
    /// The attribute with this index has one of these values.
    In(usize, ValueSet),
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
}

impl Predicate {
    /// Matches every row. It also stands for a condition that is not understood.
    pub const TRUE: Self = Self::All(Vec::new());
    pub const FALSE: Self = Self::Any(Vec::new());

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, true)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, false)
    }

    /// Flattens, and merges the tests of each attribute so that contradictions show.
    fn join(parts: impl IntoIterator<Item = Self>, conjunction: bool) -> Self {
        let mut sets: BTreeMap<usize, Vec<ValueSet>> = BTreeMap::new();
        let mut nested = Vec::new();
        let mut pending: Vec<Self> = parts.into_iter().collect();
        while let Some(part) = pending.pop() {
            match (part, conjunction) {
                (Self::In(attribute, set), _) => sets.entry(attribute).or_default().push(set),
                (Self::All(inner), true) | (Self::Any(inner), false) => pending.extend(inner),
                (Self::All(inner), false) if inner.is_empty() => return Self::TRUE,
                (other, _) => nested.push(other),
            }
        }
        let merge = if conjunction { ValueSet::intersection } else { ValueSet::union };
        let mut parts: Vec<Self> = sets
            .into_iter()
            .map(|(attribute, sets)| Self::In(attribute, merge_in_pairs(&sets, merge)))
            .chain(nested)
            .collect();
        match (parts.len(), conjunction) {
            (1, _) => parts.swap_remove(0),
            (_, true) => Self::All(parts),
            (_, false) => Self::Any(parts),
        }
    }

    /// False only if no row can match, given which value sets each attribute can meet.
    pub fn satisfiable(&self, can_meet: &impl Fn(usize, &ValueSet) -> bool) -> bool {
        match self {
            Self::In(attribute, set) => can_meet(*attribute, set),
            Self::All(parts) => parts.iter().all(|part| part.satisfiable(can_meet)),
            Self::Any(parts) => parts.iter().any(|part| part.satisfiable(can_meet)),
        }
    }

    /// The attributes that it tests, ascending.
    pub fn attributes(&self) -> Vec<usize> {
        match self {
            Self::In(attribute, _) => vec![*attribute],
            Self::All(parts) | Self::Any(parts) => {
                let mut tested: Vec<usize> = parts.iter().flat_map(Self::attributes).collect();
                tested.sort_unstable();
                tested.dedup();
                tested
            }
        }
    }

    pub fn matches(&self, row: &[Option<Value>]) -> bool {
        self.satisfiable(&|attribute, set| set.contains(row[attribute].as_ref()))
    }

    /// The paper's simple predicates: what this one demands of each attribute on its own.
    pub fn simple_predicates(&self) -> BTreeMap<usize, ValueSet> {
        match self {
            Self::In(attribute, set) => BTreeMap::from([(*attribute, set.clone())]),
            Self::All(parts) => {
                let mut demanded: BTreeMap<usize, ValueSet> = BTreeMap::new();
                for (attribute, set) in parts.iter().flat_map(Self::simple_predicates) {
                    demanded.entry(attribute).and_modify(|held| *held = held.intersection(&set)).or_insert(set);
                }
                demanded
            }
            Self::Any(parts) => parts
                .iter()
                .map(Self::simple_predicates)
                .reduce(|left, right| {
                    left.into_iter()
                        .filter_map(|(attribute, set)| Some((attribute, set.union(right.get(&attribute)?))))
                        .collect()
                })
                .unwrap_or_default(),
        }
    }

    /// The same predicate over renumbered attributes. A test of one that is gone becomes TRUE.
    #[must_use]
    pub fn renumbered(&self, new_index: &impl Fn(usize) -> Option<usize>) -> Self {
        match self {
            Self::In(attribute, set) => new_index(*attribute).map_or(Self::TRUE, |index| Self::In(index, set.clone())),
            Self::All(parts) => Self::all(parts.iter().map(|part| part.renumbered(new_index))),
            Self::Any(parts) => Self::any(parts.iter().map(|part| part.renumbered(new_index))),
        }
    }
}

/// Merging from the left would be quadratic in a filter with thousands of OR terms.
fn merge_in_pairs(sets: &[ValueSet], merge: fn(&ValueSet, &ValueSet) -> ValueSet) -> ValueSet {
    match sets {
        [] => ValueSet::empty(),
        [only] => only.clone(),
        _ => {
            let (left, right) = sets.split_at(sets.len() / 2);
            merge(&merge_in_pairs(left, merge), &merge_in_pairs(right, merge))
        }
    }
}

/// A predicate of the workload, and how often it is asked.
#[derive(Debug, Clone, PartialEq)]
pub struct Filter {
    pub predicate: Predicate,
    pub frequency: f64,
}

impl Filter {
    /// The mean of some figure over the filters, weighted by frequency.
    pub(crate) fn mean(filters: &[Self], figure: impl Fn(&Predicate) -> f64) -> f64 {
        let frequency: f64 = filters.iter().map(|filter| filter.frequency).sum();
        filters.iter().map(|filter| filter.frequency * figure(&filter.predicate)).sum::<f64>()
            / frequency.max(f64::MIN_POSITIVE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn equals(attribute: usize, n: i128) -> Predicate {
        Predicate::In(attribute, ValueSet::equal_to(n.into()))
    }

    #[test]
    fn a_contradiction_is_unsatisfiable() {
        let predicate = Predicate::all([equals(0, 1), equals(1, 7), equals(0, 2)]);
        assert!(!predicate.satisfiable(&|_, set| !set.is_empty()));
    }

    #[test]
    fn an_or_across_attributes_demands_only_what_every_branch_does() {
        let predicate = Predicate::any([Predicate::all([equals(0, 1), equals(1, 1)]), equals(0, 5)]);
        let demanded = ValueSet::any_of([1.into(), 5.into()]);
        assert_eq!(predicate.simple_predicates(), BTreeMap::from([(0, demanded)]));
    }

    #[test]
    fn an_unknown_branch_makes_an_or_true() {
        assert_eq!(Predicate::any([equals(0, 1), Predicate::TRUE]), Predicate::TRUE);
    }
}
