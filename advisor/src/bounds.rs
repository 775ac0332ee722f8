//! The least and the greatest value of an attribute in a fragment.

use serde::{Deserialize, Serialize};

use crate::values::{Value, ValueSet};

/// What some rows hold in one attribute.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    /// The minimum and maximum, unless every value is NULL.
    pub range: Option<(Value, Value)>,
    pub null: bool,
}

impl Bounds {
    pub fn meets(&self, set: &ValueSet) -> bool {
        (self.null && set.has_null()) || self.range.as_ref().is_some_and(|(low, high)| set.meets(low, high))
    }

    pub(crate) fn hull(&self, other: &Self) -> Self {
        let range = match (&self.range, &other.range) {
            (Some(a), Some(b)) => Some(((&a.0).min(&b.0).clone(), (&a.1).max(&b.1).clone())),
            (one, other) => one.as_ref().or(other.as_ref()).cloned(),
        };
        Self { range, null: self.null || other.null }
    }
}
