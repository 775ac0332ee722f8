//! Divides some rows into the few segments whose rates differ most.

use base::error::Result;
use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::Float64Type;
use itertools::Itertools;
use mining::key::{NULL, Scale};
use mining::regression::{Grower, Observations, Options, Split};
use mining::trees::Test;
use serde_json::Value;

use crate::supervisor::mining_error;
use crate::{Column, scale_of};

const MOST_SEGMENTS: usize = 8;
const MOST_CONDITIONS: usize = 3;
const SMALLEST_SHARE: f64 = 0.01;
/// A number with more values is more likely an outcome than a cause.
const FEW_VALUES: usize = 100;
/// A split of more would be a list too long to read.
const FEW_CATEGORIES: usize = 30;

pub struct Feature {
    pub name: String,
    /// Whether it is used however many values it has.
    pub is_wanted: bool,
}

/// What a segment asks of one feature. A list may hold NULL.
#[derive(Clone, Default)]
pub struct Restriction {
    pub feature: String,
    pub among: Option<Vec<Value>>,
    pub not_among: Option<Vec<Value>>,
    pub from: Option<Value>,
    pub below: Option<Value>,
    /// For a range: whether NULL is in the segment too.
    pub or_null: bool,
}

#[derive(Default)]
pub struct Segmentation {
    /// They are disjoint, and leave out no row. There are none if no split is worth making.
    pub segments: Vec<Vec<Restriction>>,
    /// Those that were tried.
    pub features: Vec<String>,
}

/// The rows have the features, and then the numerator and the denominator of the rate, as DOUBLE.
pub fn find_segments(rows: &RecordBatch, features: &[Feature]) -> Result<Segmentation> {
    let side = |place: usize| rows.column(features.len() + place).as_primitive::<Float64Type>().iter();
    let rate = |(above, below): (Option<f64>, Option<f64>)| {
        let weight = below.filter(|weight| *weight > 0.0 && weight.is_finite())?;
        Some((above.unwrap_or(0.0) / weight, weight)).filter(|(rate, _)| rate.is_finite())
    };
    let rates = side(0).zip(side(1)).map(rate).collect_vec();
    let rows = filter_record_batch(rows, &rates.iter().map(|own| Some(own.is_some())).collect::<BooleanArray>())?;
    let (targets, weights) = rates.into_iter().flatten().unzip();
    let mut observations = Observations { targets, weights, ..Observations::default() };
    let mut columns = Vec::new();
    for (feature, array) in features.iter().zip(rows.columns()) {
        let Some(scale) = scale_of(array.data_type()) else { continue };
        let column = Column::new(&feature.name, array.data_type(), scale);
        let keys = column.keys(array)?;
        let few = if scale == Scale::Category { FEW_CATEGORIES } else { FEW_VALUES };
        if !column.has_too_many_categories() && (feature.is_wanted || keys.iter().unique().nth(few).is_none()) {
            observations.scales.push(scale);
            observations.features.push(keys);
            columns.push(column);
        }
    }
    let mut found =
        Segmentation { features: columns.iter().map(|own| own.name.clone()).collect(), segments: Vec::new() };
    if rows.num_rows() == 0 {
        return Ok(found);
    }
    let min_leaf_rows = (rows.num_rows() as f64 * SMALLEST_SHARE).ceil() as u64;
    let options = Options { max_depth: MOST_CONDITIONS, min_leaf_rows, max_leaves: MOST_SEGMENTS, prune: true };
    let all = (0..rows.num_rows() as u32).collect();
    let tree = Grower::new(&observations, options).grow(all, &usize::MAX).map_err(mining_error)?;
    let mut pending = vec![(0, Vec::new())];
    while let Some((node, path)) = pending.pop() {
        let Some(split) = &tree.nodes[node].split else {
            found.segments.extend((node > 0).then_some(path));
            continue;
        };
        for (child, passes) in split.children.into_iter().zip([true, false]) {
            pending.push((child, narrowed(path.clone(), side_of(split, passes, &columns[split.feature])?)));
        }
    }
    Ok(found)
}

fn side_of(split: &Split, passes: bool, column: &Column) -> Result<Restriction> {
    let value = |key: &u64| if *key == NULL { Ok(Value::Null) } else { column.json(*key) };
    let own = Restriction { feature: column.name.clone(), ..Restriction::default() };
    let listed: Vec<Value> = match &split.test {
        Test::Among(keys) => keys.iter().map(value).try_collect()?,
        Test::AtMost { key: NULL, .. } => vec![Value::Null],
        Test::AtMost { nulls, .. } => {
            let (end, or_null) = (Some(value(&split.above)?), *nulls == passes && column.has_nulls());
            return Ok(if passes {
                Restriction { below: end, or_null, ..own }
            } else {
                Restriction { from: end, or_null, ..own }
            });
        }
    };
    let listed = Some(listed.into_iter().sorted_by_key(Value::to_string).collect());
    Ok(if passes { Restriction { among: listed, ..own } } else { Restriction { not_among: listed, ..own } })
}

/// Two restrictions of one feature become one, where they are of one kind.
fn narrowed(mut path: Vec<Restriction>, next: Restriction) -> Vec<Restriction> {
    let is_range = |own: &Restriction| own.from.is_some() || own.below.is_some();
    let Some(earlier) = path.iter_mut().find(|own| own.feature == next.feature && is_range(own) == is_range(&next))
    else {
        path.push(next);
        return path;
    };
    match (next.among, next.not_among, &mut earlier.among) {
        (Some(values), ..) => (earlier.among, earlier.not_among) = (Some(values), None),
        (_, Some(values), Some(among)) => among.retain(|value| !values.contains(value)),
        (_, Some(values), None) => earlier.not_among.get_or_insert_default().extend(values),
        (None, None, _) => {
            earlier.from = next.from.or(earlier.from.take());
            earlier.below = next.below.or(earlier.below.take());
            earlier.or_null &= next.or_null;
        }
    }
    path
}
