//! Sums and averages.
//!
//! An exact sum is added in 64 bits for as long as the bounds of its terms show that no group can overflow, even one
//! that got them all. After that it goes on in 128.

use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::types::type_name;
use datafusion::arrow::array::{Array, AsArray, Float64Array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Float64Type};
use vector::{Ints, Packed, Vector};

use super::accumulator::{Accumulator, Grouping, ints, nulls_where};

const TOTAL: DataType = DataType::Decimal128(38, 0);

fn overflow(data_type: &DataType) -> Error {
    let error = Kind::QueryFailed.error(format!("overflow: a sum is out of range for {}", type_name(data_type)));
    error.hint("Cast its argument to DECIMAL(38,0) or DOUBLE.")
}

/// Sums as a column of this type, or an error if one does not fit.
pub(crate) fn checked_sums(sums: Vec<i128>, nulls: Option<NullBuffer>, data_type: &DataType) -> Result<Vector> {
    let range = match data_type {
        DataType::Decimal128(digits, _) => 1 - 10i128.pow((*digits).into())..=10i128.pow((*digits).into()) - 1,
        DataType::UInt64 => 0..=u64::MAX.into(),
        _ => i64::MIN.into()..=i64::MAX.into(),
    };
    if sums.iter().all(|sum| range.contains(sum)) {
        Vector::from_wide(sums, nulls, data_type)
    } else {
        Err(overflow(data_type))
    }
}

pub(super) struct ExactSum {
    /// The sum and the number of terms.
    totals: Vec<(i64, i64)>,
    /// How much more may be added to any of those sums.
    headroom: u128,
    /// What did not fit there. Empty until something does not.
    wide: Vec<i128>,
    outcome: Outcome,
}

enum Outcome {
    Total(DataType),
    /// Of decimals with this scale.
    Mean(i8),
}

impl ExactSum {
    pub fn total(data_type: DataType) -> Self {
        Self { totals: Vec::new(), headroom: i64::MAX as u128, wide: Vec::new(), outcome: Outcome::Total(data_type) }
    }

    pub fn mean(scale: i8) -> Self {
        Self { outcome: Outcome::Mean(scale), ..Self::total(TOTAL) }
    }

    /// Adds the values, and `each` to the number of terms for each.
    fn add(&mut self, values: &Vector, groups: Grouping, each: i64) -> Result<()> {
        self.totals.resize(groups.count, (0, 0));
        let magnitude =
            |ints: &Ints| u128::from(ints.min.unsigned_abs().max(ints.max.unsigned_abs())) * ints.len() as u128;
        if let Some((ints, headroom)) =
            values.as_ints().and_then(|ints| Some((ints, self.headroom.checked_sub(magnitude(ints))?)))
        {
            self.headroom = headroom;
            match (groups.numbers, &ints.nulls, sum_of_narrow(&ints.words)) {
                (None, None, Some(sum)) => {
                    let rows = ints.len() as i64;
                    let total = &mut self.totals[0];
                    *total =
                        (total.0.wrapping_add(ints.base.wrapping_mul(rows)).wrapping_add(sum()), total.1 + each * rows);
                }
                _ => groups
                    .each_int(&mut self.totals, ints, |own, value| *own = (own.0.wrapping_add(value), own.1 + each)),
            }
            return Ok(());
        }
        self.wide.resize(groups.count, 0);
        let nulls = values.nulls();
        let values = values.wide_values()?;
        let mut has_overflowed = false;
        groups.each(&mut self.wide, &values, nulls.as_ref(), |sum, value| {
            let (own, overflows) = sum.overflowing_add(value);
            *sum = own;
            has_overflowed |= overflows;
        });
        groups.each(&mut self.totals, &values, nulls.as_ref(), |total, _| total.1 += each);
        if has_overflowed { Err(overflow(&TOTAL)) } else { Ok(()) }
    }

    fn sums(&mut self, count: usize) -> Result<Vec<i128>> {
        self.wide.resize(count, 0);
        let whole =
            |(wide, total): (&i128, &(i64, i64))| wide.checked_add(total.0.into()).ok_or_else(|| overflow(&TOTAL));
        self.wide.iter().zip(&self.totals).map(whole).collect()
    }

    fn narrow_sums(&self, nulls: Option<NullBuffer>, data_type: DataType) -> Ints {
        Ints::new(self.totals.iter().map(|total| total.0).collect(), nulls, data_type)
    }
}

/// Their sum, in blocks that cannot overflow a narrow lane.
fn sum_of_narrow(words: &Packed) -> Option<impl FnOnce() -> i64> {
    let sum = move || match words {
        Packed::U8(words) => {
            words.chunks(1 << 16).map(|block| i64::from(block.iter().map(|own| u32::from(*own)).sum::<u32>())).sum()
        }
        Packed::U16(words) => {
            words.chunks(1 << 16).map(|block| i64::from(block.iter().map(|own| u32::from(*own)).sum::<u32>())).sum()
        }
        _ => 0,
    };
    matches!(words, Packed::U8(_) | Packed::U16(_)).then_some(sum)
}

impl Accumulator for ExactSum {
    fn update(&mut self, arguments: &[Vector], groups: Grouping) -> Result<()> {
        self.add(&arguments[0], groups, 1)
    }

    fn merge(&mut self, state: &[Vector], groups: Grouping) -> Result<()> {
        self.add(&state[0], groups, 0)?;
        groups.each_int(&mut self.totals, ints(&state[1])?, |total, terms| total.1 += terms);
        Ok(())
    }

    fn state(mut self: Box<Self>, count: usize) -> Result<Vec<Vector>> {
        self.totals.resize(count, (0, 0));
        let sums = match self.wide.is_empty() {
            true => Vector::Ints(self.narrow_sums(None, TOTAL)),
            false => Vector::from_wide(self.sums(count)?, None, &TOTAL)?,
        };
        Ok(vec![
            sums,
            Vector::Ints(Ints::new(self.totals.iter().map(|total| total.1).collect(), None, DataType::Int64)),
        ])
    }

    fn finish(mut self: Box<Self>, count: usize) -> Result<Vector> {
        self.totals.resize(count, (0, 0));
        let nulls = nulls_where(count, |group| self.totals[group].1 == 0);
        match &self.outcome {
            Outcome::Total(own @ (DataType::Int64 | DataType::Decimal128(19.., _))) if self.wide.is_empty() => {
                Ok(Vector::Ints(self.narrow_sums(nulls, own.clone())))
            }
            Outcome::Total(data_type) => {
                let data_type = data_type.clone();
                checked_sums(self.sums(count)?, nulls, &data_type)
            }
            Outcome::Mean(scale) => {
                let unit = 10f64.powi((*scale).into());
                let sums = self.sums(count)?;
                let means = sums.iter().zip(&self.totals).map(|(sum, total)| *sum as f64 / (total.1 as f64 * unit));
                Ok(Vector::Plain(Arc::new(Float64Array::new(means.collect(), nulls))))
            }
        }
    }

    fn bytes(&self) -> usize {
        (self.totals.capacity() + self.wide.capacity()) * size_of::<i128>()
    }
}

pub(super) struct FloatSum {
    /// The sum and the number of terms.
    totals: Vec<(f64, i64)>,
    is_mean: bool,
}

impl FloatSum {
    pub fn new(is_mean: bool) -> Self {
        Self { totals: Vec::new(), is_mean }
    }

    fn add(&mut self, values: &Vector, groups: Grouping, each: i64) -> Result<()> {
        /// Sums side by side, which a core adds at once.
        const LANES: usize = 8;
        self.totals.resize(groups.count, (0.0, 0));
        let values = values.cast(&DataType::Float64)?.to_array()?;
        let values = values.as_primitive::<Float64Type>();
        let nulls = values.nulls().filter(|nulls| nulls.null_count() > 0);
        let mut rest = &values.values()[..];
        if groups.numbers.is_none() && nulls.is_none() && rest.len() > 16 * LANES {
            let blocks;
            (blocks, rest) = rest.as_chunks::<LANES>();
            let lanes =
                blocks.iter().fold([0.0; LANES], |sums, block| std::array::from_fn(|lane| sums[lane] + block[lane]));
            self.totals[0].0 += lanes.iter().sum::<f64>();
            self.totals[0].1 += each * (blocks.len() * LANES) as i64;
        }
        groups.each(&mut self.totals, rest, nulls, |own, value| *own = (own.0 + value, own.1 + each));
        Ok(())
    }
}

impl Accumulator for FloatSum {
    fn update(&mut self, arguments: &[Vector], groups: Grouping) -> Result<()> {
        self.add(&arguments[0], groups, 1)
    }

    fn merge(&mut self, state: &[Vector], groups: Grouping) -> Result<()> {
        self.add(&state[0], groups, 0)?;
        groups.each_int(&mut self.totals, ints(&state[1])?, |total, terms| total.1 += terms);
        Ok(())
    }

    fn state(mut self: Box<Self>, count: usize) -> Result<Vec<Vector>> {
        self.totals.resize(count, (0.0, 0));
        let (sums, terms): (Vec<f64>, Vec<i64>) = self.totals.into_iter().unzip();
        Ok(vec![
            Vector::Plain(Arc::new(Float64Array::from(sums))),
            Vector::Ints(Ints::new(terms, None, DataType::Int64)),
        ])
    }

    fn finish(mut self: Box<Self>, count: usize) -> Result<Vector> {
        self.totals.resize(count, (0.0, 0));
        let nulls = nulls_where(count, |group| self.totals[group].1 == 0);
        let results = self.totals.iter().map(|(sum, terms)| if self.is_mean { sum / *terms as f64 } else { *sum });
        Ok(Vector::Plain(Arc::new(Float64Array::new(results.collect(), nulls))))
    }

    fn bytes(&self) -> usize {
        self.totals.capacity() * size_of::<(f64, i64)>()
    }
}
