//! Rows as ranks in sorted dictionaries, the form that cutting and estimating work on.

use std::sync::Arc;

use crate::bounds::Bounds;
use crate::values::{Value, ValueSet};

/// One attribute of many rows. Code 0 is NULL, and code `n` is `dictionary[n - 1]`.
#[derive(Debug, Clone)]
pub struct CodedColumn {
    /// Ascending and without repeats.
    pub dictionary: Arc<[Value]>,
    pub codes: Vec<u32>,
}

impl CodedColumn {
    pub fn from_values(values: &[Option<Value>]) -> Self {
        let mut dictionary: Vec<Value> = values.iter().flatten().cloned().collect();
        dictionary.sort();
        dictionary.dedup();
        let code = |value: &Option<Value>| match value {
            Some(value) => dictionary.partition_point(|entry| entry <= value) as u32,
            None => 0,
        };
        let codes = values.iter().map(code).collect();
        Self { dictionary: dictionary.into(), codes }
    }

    pub(crate) fn value(&self, code: u32) -> Option<&Value> {
        code.checked_sub(1).map(|index| &self.dictionary[index as usize])
    }

    pub fn bounds(&self, rows: &[u32]) -> Bounds {
        let mut low = u32::MAX;
        let mut high = 0;
        let mut null = false;
        for &row in rows {
            match self.codes[row as usize] {
                0 => null = true,
                code => (low, high) = (low.min(code), high.max(code)),
            }
        }
        let range = self.value(high).and_then(|high| Some((self.value(low)?.clone(), high.clone())));
        Bounds { range, null }
    }

    /// The number of possible codes, NULL's included.
    pub(crate) fn domain(&self) -> usize {
        self.dictionary.len() + 1
    }

    pub(crate) fn code_set(&self, set: &ValueSet) -> CodeSet {
        let first_code_from = |value: &Value| self.dictionary.partition_point(|entry| entry < value) as u32 + 1;
        let values = set.ranges().map(|range| {
            (range.start.map_or(1, first_code_from), range.end.map_or(self.domain() as u32, first_code_from))
        });
        let mut runs: Vec<(u32, u32)> = Vec::new();
        for (start, end) in set.has_null().then_some((0, 1)).into_iter().chain(values) {
            match runs.last_mut() {
                _ if start == end => {}
                Some(last) if last.1 + 1 == start => last.1 = end - 1,
                _ => runs.push((start, end - 1)),
            }
        }
        CodeSet { runs }
    }
}

/// A [`ValueSet`] as codes of one column.
#[derive(Debug, Clone)]
pub(crate) struct CodeSet {
    /// Ascending runs, with both ends included.
    pub runs: Vec<(u32, u32)>,
}

impl CodeSet {
    pub fn meets(&self, (low, high): (u32, u32)) -> bool {
        let next = self.runs.partition_point(|run| run.1 < low);
        self.runs.get(next).is_some_and(|run| run.0 <= high)
    }

    pub fn contains(&self, code: u32) -> bool {
        self.meets((code, code))
    }

    pub fn len(&self) -> u32 {
        self.runs.iter().map(|(low, high)| high - low + 1).sum()
    }
}

/// The attributes of a view's rows, or of a sample of them.
#[derive(Debug, Clone)]
pub struct CodedRows {
    pub columns: Vec<CodedColumn>,
    pub rows: usize,
    /// How many rows of the view each of these stands for: 1, unless they are a sample.
    pub weight: f64,
}

impl CodedRows {
    /// How many rows of the view these stand for.
    pub fn weighted_rows(&self) -> f64 {
        self.rows as f64 * self.weight
    }
}
