//! Finds the value at a fraction of the way through each group, by selection rather than by sorting.
//!
//! In 10, 20, 30, 40 the fraction 0.4 gives 20 by the discrete method, and 22 by the continuous one.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, ListArray, PrimitiveArray, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal256Type, Float64Type, Int64Type, IntervalMonthDayNano,
    IntervalMonthDayNanoType, i256,
};
use datafusion::common::{Result, exec_datafusion_err};

use super::arguments::converted;
use super::order::{INTERVAL, NANOS_IN_DAY, comparator, nanos, sort_keys};
use super::texts::check_batch;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Method {
    /// The first value that at least this fraction of the values do not exceed.
    Discrete,
    /// Interpolates between two neighbours.
    Continuous,
    /// Continuous at one half. For decimals it drops the digit past their scale, as DuckDB does.
    Median,
}

#[derive(Debug, Clone)]
pub(super) struct Ranks {
    pub method: Method,
    pub fractions: Arc<[Option<f64>]>,
    pub is_descending: bool,
}

/// An answer lies `weight` of the way from the value in one row to the value in another.
#[derive(Clone, Copy)]
struct Between {
    from: u32,
    to: u32,
    weight: f64,
}

impl Ranks {
    /// An answer for each fraction, group after group. The groups hold no NULLs. `counts` is how often each value counts,
    /// if not once.
    pub fn values_in(&self, groups: &ListArray, counts: Option<&[i64]>) -> Result<ArrayRef> {
        let values = groups.values();
        if self.fractions.len() > 1 {
            check_batch(groups.offsets().len() * self.fractions.len() * size_of::<Option<Between>>())?;
        }
        let places = if values.data_type().is_floating() {
            // Much faster than a comparison that is called through a pointer.
            let keys = sort_keys(values)?;
            let keys = keys.as_primitive::<Float64Type>().values();
            self.places(groups, counts, |a, b| keys[a].total_cmp(&keys[b]))
        } else {
            self.places(groups, counts, comparator(values, values)?)
        };
        let ends = |end: fn(Between) -> u32| {
            take(values, &places.iter().map(|place| place.map(end)).collect::<UInt32Array>(), None)
        };
        let from = ends(|place| place.from)?;
        if self.method == Method::Discrete {
            return Ok(from);
        }
        let weights = places.iter().map(|place| place.map_or(0.0, |place| place.weight)).collect();
        converted(&self.interpolate(&Pairs { from, to: ends(|place| place.to)?, weights })?, values.data_type())
    }

    fn places(
        &self,
        groups: &ListArray,
        counts: Option<&[i64]>,
        compare: impl Fn(usize, usize) -> Ordering,
    ) -> Vec<Option<Between>> {
        let compare = |a: &u32, b: &u32| {
            let (a, b) = if self.is_descending { (b, a) } else { (a, b) };
            compare(*a as usize, *b as usize)
        };
        let mut places = Vec::new();
        let mut rows = Vec::new();
        for bounds in groups.offsets().windows(2) {
            rows.clear();
            rows.extend(bounds[0] as u32..bounds[1] as u32);
            if let Some(counts) = counts {
                rows.sort_unstable_by(compare);
                places.extend(self.counted_places(&rows, counts));
                continue;
            }
            places.extend(self.fractions.iter().map(|fraction| {
                let last = rows.len().checked_sub(1)?;
                let rank = self.rank((*fraction)?, last);
                let (_, &mut from, later) = rows.select_nth_unstable_by((rank as usize).min(last), compare);
                let next = (rank.fract() > 0.0).then(|| later.iter().copied().min_by(compare)).flatten();
                Some(Between { from, to: next.unwrap_or(from), weight: rank.fract() })
            }));
        }
        places
    }

    /// Among values that are numbered from 0 to `last`.
    fn rank(&self, fraction: f64, last: usize) -> f64 {
        match self.method {
            Method::Discrete => (fraction * (last + 1) as f64).ceil().max(1.0) - 1.0,
            _ => fraction * last as f64,
        }
    }

    fn counted_places(&self, sorted: &[u32], counts: &[i64]) -> Vec<Option<Between>> {
        let add =
            |total: &mut usize, row: &u32| Some(*total + counts[*row as usize] as usize).inspect(|sum| *total = *sum);
        let ends: Vec<usize> = sorted.iter().scan(0, add).collect();
        let place = |fraction: &Option<f64>| {
            let last = ends.last()?.checked_sub(1)?;
            let rank = self.rank((*fraction)?, last);
            let row = |rank: f64| sorted[ends.partition_point(|end| *end <= (rank as usize).min(last))];
            Some(Between { from: row(rank), to: row(rank.ceil()), weight: rank.fract() })
        };
        self.fractions.iter().map(place).collect()
    }

    fn interpolate(&self, pairs: &Pairs) -> Result<ArrayRef> {
        match pairs.from.data_type() {
            float if float.is_floating() => pairs.blend::<Float64Type>(DataType::Float64, |from, to, weight| {
                Some(match self.method {
                    _ if from == to => from,
                    Method::Median => from.midpoint(to),
                    _ if (to - from).is_finite() => from + (to - from) * weight,
                    _ => from * (1.0 - weight) + to * weight,
                })
            }),
            // Only the median keeps decimals.
            DataType::Decimal32(_, scale)
            | DataType::Decimal64(_, scale)
            | DataType::Decimal128(_, scale)
            | DataType::Decimal256(_, scale) => pairs
                .blend::<Decimal256Type>(DataType::Decimal256(76, *scale), |from, to, _| {
                    from.checked_add(to)?.checked_div(i256::from(2))
                }),
            &INTERVAL => pairs.blend::<IntervalMonthDayNanoType>(INTERVAL, |from, to, weight| {
                if weight == 0.0 {
                    return Some(from);
                }
                // Whole microseconds, which is all that the weight's digits are good for.
                let between = nanos(from) + part(nanos(to) - nanos(from), weight / 1000.0) * 1000;
                let days = i32::try_from(between / NANOS_IN_DAY).ok()?;
                Some(IntervalMonthDayNano::new(0, days, (between % NANOS_IN_DAY) as i64))
            }),
            // Timestamps and durations.
            _ => pairs.blend::<Int64Type>(DataType::Int64, |from, to, weight| {
                i64::try_from(i128::from(from) + part(i128::from(to) - i128::from(from), weight)).ok()
            }),
        }
    }
}

fn part(whole: i128, weight: f64) -> i128 {
    (whole as f64 * weight).round() as i128
}

struct Pairs {
    from: ArrayRef,
    to: ArrayRef,
    weights: Vec<f64>,
}

impl Pairs {
    /// Computes in `data_type`, which is one of `T`'s. `between` gives None if the result does not fit.
    fn blend<T: ArrowPrimitiveType>(
        &self,
        data_type: DataType,
        between: impl Fn(T::Native, T::Native, f64) -> Option<T::Native>,
    ) -> Result<ArrayRef> {
        let from = converted(&self.from, &data_type)?;
        let to = converted(&self.to, &data_type)?;
        let ends = from.as_primitive::<T>().iter().zip(to.as_primitive::<T>());
        let blended = ends.zip(&self.weights).map(|((from, to), weight)| {
            let Some((from, to)) = from.zip(to) else { return Ok(None) };
            between(from, to, *weight).map(Some).ok_or_else(|| exec_datafusion_err!("a percentile is out of range"))
        });
        let blended = blended.collect::<Result<Vec<_>>>()?;
        Ok(Arc::new(blended.iter().collect::<PrimitiveArray<T>>().with_data_type(data_type)))
    }
}
