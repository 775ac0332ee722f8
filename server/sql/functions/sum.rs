//! Sums of integers and decimals that are exact or an error, in whatever order the rows come.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::marker::PhantomData;
use std::sync::Arc;

use base::error::Kind;
use base::types::type_name;
use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array, LargeBinaryArray, PrimitiveArray};
use datafusion::arrow::datatypes::{ArrowPrimitiveType, DataType, Decimal128Type};
use datafusion::common::{DataFusionError, Result};

use super::fold::{Fold, GroupedRows};

const TOTAL: DataType = DataType::Decimal128(38, 0);

pub(super) trait Summable: ArrowPrimitiveType<Native: Into<i128> + TryFrom<i128>> + Debug + Send + Sync {}

impl<T: ArrowPrimitiveType<Native: Into<i128> + TryFrom<i128>> + Debug + Send + Sync> Summable for T {}

/// `D` says whether each value counts once.
#[derive(Debug)]
pub(super) struct Summing<T, const D: bool>(PhantomData<T>);
pub(super) type Sum<T> = Summing<T, false>;
pub(super) type DistinctSum<T> = Summing<T, true>;

impl<T, const D: bool> Default for Summing<T, D> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<T, const D: bool> Clone for Summing<T, D> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

#[derive(Debug, Clone, Copy, Default)]
#[repr(Rust, packed(8))]
pub(super) struct Total {
    sum: i128,
    terms: u64,
}

impl Total {
    fn value(&self) -> Option<i128> {
        (self.terms > 0).then_some(self.sum)
    }
}

fn add_up<N: Copy + Into<i128>>(totals: &mut [Total], values: &[N], rows: &GroupedRows) -> Result<()> {
    let mut overflowed = false;
    rows.each(|row, group| {
        let total = &mut totals[group];
        let (sum, overflow) = total.sum.overflowing_add(values[row].into());
        *total = Total { sum, terms: total.terms + 1 };
        overflowed |= overflow;
    });
    if overflowed { Err(overflow(&TOTAL)) } else { Ok(()) }
}

fn narrow<T: Summable>(sums: impl Iterator<Item = Option<i128>>, result: &DataType) -> Result<ArrayRef> {
    let limit = match result {
        DataType::Decimal128(digits, _) => 10u128.pow(u32::from(*digits)),
        _ => u128::MAX,
    };
    let fit = |sum: i128| {
        T::Native::try_from(sum).ok().filter(|_| sum.unsigned_abs() < limit).ok_or_else(|| overflow(result))
    };
    let sums: PrimitiveArray<T> = sums.map(|sum| sum.map(fit).transpose()).collect::<Result<_>>()?;
    Ok(Arc::new(sums.with_data_type(result.clone())))
}

fn overflow(data_type: &DataType) -> DataFusionError {
    let error = Kind::QueryFailed.error(format!("overflow: a sum is out of range for {}", type_name(data_type)));
    error.hint("Cast its argument to DECIMAL(38,0) or DOUBLE.").into()
}

impl<T: Summable> Fold for Sum<T> {
    type State = Total;
    const RETRACTS: bool = true;

    fn state_types(&self) -> Vec<DataType> {
        vec![TOTAL]
    }

    fn update(&self, totals: &mut [Total], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        add_up(totals, arguments[0].as_primitive::<T>().values(), &rows)
    }

    fn merge(&self, totals: &mut [Total], partial: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        add_up(totals, partial[0].as_primitive::<Decimal128Type>().values(), &rows)
    }

    fn retract(&self, total: &mut Total, arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let mut leaving = [Total::default()];
        self.update(&mut leaving, arguments, rows)?;
        let sum = total.sum.checked_sub(leaving[0].sum).ok_or_else(|| overflow(&TOTAL))?;
        *total = Total { sum, terms: total.terms - leaving[0].terms };
        Ok(())
    }

    fn save(&self, totals: &[Total]) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(totals.iter().map(Total::value).collect::<Decimal128Array>().with_data_type(TOTAL))])
    }

    fn finish(&self, totals: &[Total], result: &DataType) -> Result<ArrayRef> {
        narrow::<T>(totals.iter().map(Total::value), result)
    }
}

impl<T: Summable> Fold for DistinctSum<T> {
    type State = BTreeSet<i128>;

    fn state_types(&self) -> Vec<DataType> {
        vec![DataType::LargeBinary]
    }

    fn update(&self, sets: &mut [Self::State], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let values = arguments[0].as_primitive::<T>().values();
        rows.each(|row, group| sets[group].extend([values[row].into()]));
        Ok(())
    }

    fn merge(&self, sets: &mut [Self::State], partial: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let saved = partial[0].as_binary::<i64>();
        rows.each(|row, group| {
            sets[group].extend(saved.value(row).as_chunks().0.iter().copied().map(i128::from_le_bytes))
        });
        Ok(())
    }

    fn save(&self, sets: &[Self::State]) -> Result<Vec<ArrayRef>> {
        let bytes = |set: &Self::State| set.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>();
        Ok(vec![Arc::new(LargeBinaryArray::from_iter_values(sets.iter().map(bytes)))])
    }

    fn finish(&self, sets: &[Self::State], result: &DataType) -> Result<ArrayRef> {
        // A sum that leaves 128 bits stays at a value that no result type holds.
        let add = |sum: i128, value: i128| sum.checked_add(value).filter(|_| sum != i128::MAX).unwrap_or(i128::MAX);
        narrow::<T>(sets.iter().map(|set| set.iter().copied().reduce(add)), result)
    }
}
