//! Sets of attribute values, closed under union, intersection and complement.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// A non-NULL value, ordered as SQL orders it. All values of one attribute have the same variant.
///
/// The caller maps every type other than text onto integers in an order-preserving way.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Value {
    #[serde(rename = "i")]
    Int(i128),
    #[serde(rename = "t")]
    Text(Arc<str>),
}

impl Value {
    /// The least greater value. It turns every bound into a half-open one.
    fn successor(&self) -> Option<Self> {
        match self {
            Self::Int(n) => n.checked_add(1).map(Self::Int),
            Self::Text(text) => Some(Self::Text(format!("{text}\0").into())),
        }
    }

    /// The greatest lesser value, where there is one.
    pub fn predecessor(&self) -> Option<Self> {
        match self {
            Self::Int(n) => n.checked_sub(1).map(Self::Int),
            Self::Text(text) => text.strip_suffix('\0').map(Self::from),
        }
    }
}

impl From<i128> for Value {
    fn from(n: i128) -> Self {
        Self::Int(n)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

/// The values from `start` up to but excluding `end`. `None` is unbounded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Range<'a> {
    pub start: Option<&'a Value>,
    pub end: Option<&'a Value>,
}

/// Disjoint ranges of values, and perhaps NULL.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ValueSet {
    /// Whether the values below the first edge are members.
    starts_inside: bool,
    /// Membership flips at each edge. Strictly ascending.
    edges: Vec<Value>,
    null: bool,
}

impl ValueSet {
    pub fn empty() -> Self {
        Self::default()
    }

    pub fn null() -> Self {
        Self::empty().with_null(true)
    }

    pub fn not_null() -> Self {
        Self::null().complement()
    }

    pub fn equal_to(value: Value) -> Self {
        Self::between(value.clone(), value)
    }

    pub fn any_of(values: impl IntoIterator<Item = Value>) -> Self {
        let mut values: Vec<Value> = values.into_iter().collect();
        values.sort();
        values.dedup();
        let mut edges = Vec::with_capacity(values.len() * 2);
        for value in values {
            let end = value.successor();
            if edges.last() == Some(&value) {
                edges.pop();
            } else {
                edges.push(value);
            }
            edges.extend(end);
        }
        Self { edges, ..Self::empty() }
    }

    /// Both ends are included, as in SQL's BETWEEN.
    pub fn between(low: Value, high: Value) -> Self {
        if low > high {
            return Self::empty();
        }
        let edges = std::iter::once(low).chain(high.successor()).collect();
        Self { edges, ..Self::empty() }
    }

    pub fn at_least(value: Value) -> Self {
        Self { edges: vec![value], ..Self::empty() }
    }

    pub fn greater_than(value: &Value) -> Self {
        value.successor().map_or_else(Self::empty, Self::at_least)
    }

    pub fn less_than(value: Value) -> Self {
        Self::at_least(value).other_values()
    }

    pub fn at_most(value: &Value) -> Self {
        Self::greater_than(value).other_values()
    }

    #[must_use]
    pub fn with_null(self, null: bool) -> Self {
        Self { null, ..self }
    }

    /// Everything else, NULL included: `p IS NOT TRUE`.
    #[must_use]
    pub fn complement(self) -> Self {
        Self { starts_inside: !self.starts_inside, edges: self.edges, null: !self.null }
    }

    /// Every other value, but never NULL: `NOT p` for a comparison `p`.
    #[must_use]
    pub fn other_values(self) -> Self {
        self.complement().with_null(false)
    }

    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a && b)
    }

    #[must_use]
    pub fn union(&self, other: &Self) -> Self {
        self.combine(other, |a, b| a || b)
    }

    /// The values that a non-decreasing function maps into this set. `least_reaching` gives, for
    /// an edge, the least argument whose result is not below it.
    pub fn preimage(&self, least_reaching: impl Fn(&Value) -> Option<Value>) -> Option<Self> {
        let mut edges: Vec<Value> = Vec::with_capacity(self.edges.len());
        for edge in &self.edges {
            let edge = least_reaching(edge)?;
            if edges.last() == Some(&edge) {
                edges.pop();
            } else {
                edges.push(edge);
            }
        }
        Some(Self { edges, ..*self })
    }

    /// The values at which membership flips, ascending.
    pub fn edges(&self) -> &[Value] {
        &self.edges
    }

    pub fn has_null(&self) -> bool {
        self.null
    }

    pub fn is_empty(&self) -> bool {
        !self.null && !self.starts_inside && self.edges.is_empty()
    }

    pub fn contains(&self, value: Option<&Value>) -> bool {
        value.map_or(self.null, |value| self.inside_after(self.edges_up_to(value)))
    }

    /// Whether a value from `low` to `high`, both included, is a member.
    pub fn meets(&self, low: &Value, high: &Value) -> bool {
        let passed = self.edges_up_to(low);
        self.inside_after(passed) || self.edges.get(passed).is_some_and(|edge| edge <= high)
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<'_>> {
        (0..=self.edges.len()).filter(|&passed| self.inside_after(passed)).map(|passed| Range {
            start: passed.checked_sub(1).map(|index| &self.edges[index]),
            end: self.edges.get(passed),
        })
    }

    /// The least range that holds all its values, if it has any.
    pub fn hull(&self) -> Option<Range<'_>> {
        let start = self.edges.first().filter(|_| !self.starts_inside);
        let end = self.edges.last().filter(|_| !self.inside_after(self.edges.len()));
        (self.starts_inside || start.is_some()).then_some(Range { start, end })
    }

    fn edges_up_to(&self, value: &Value) -> usize {
        self.edges.partition_point(|edge| edge <= value)
    }

    fn inside_after(&self, edges_passed: usize) -> bool {
        self.starts_inside != (edges_passed % 2 == 1)
    }

    fn combine(&self, other: &Self, member: impl Fn(bool, bool) -> bool) -> Self {
        let starts_inside = member(self.starts_inside, other.starts_inside);
        let mut inside = starts_inside;
        let mut edges = Vec::new();
        let mut mine = 0;
        let mut theirs = 0;
        while let Some(edge) = self.edges.get(mine).into_iter().chain(other.edges.get(theirs)).min() {
            mine += usize::from(self.edges.get(mine) == Some(edge));
            theirs += usize::from(other.edges.get(theirs) == Some(edge));
            if member(self.inside_after(mine), other.inside_after(theirs)) != inside {
                inside = !inside;
                edges.push(edge.clone());
            }
        }
        Self { starts_inside, edges, null: member(self.null, other.null) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_integer_lies_between_neighbours() {
        let set = ValueSet::greater_than(&5.into()).intersection(&ValueSet::less_than(6.into()));
        assert!(set.is_empty());
    }

    #[test]
    fn text_has_values_between_neighbours() {
        let set = ValueSet::greater_than(&"a".into()).intersection(&ValueSet::less_than("b".into()));
        assert!(set.contains(Some(&"aa".into())));
        assert!(!set.contains(Some(&"a".into())));
    }

    #[test]
    fn the_complement_keeps_null_and_negation_loses_it() {
        let set = ValueSet::equal_to("x".into());
        assert!(set.clone().complement().contains(None));
        assert!(!set.other_values().contains(None));
    }

    #[test]
    fn adjacent_members_merge_into_one_range() {
        let set = ValueSet::any_of([3, 1, 2, 2].map(Value::Int));
        assert_eq!(set, ValueSet::between(1.into(), 3.into()));
    }
}
