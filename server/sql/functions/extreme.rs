//! The minimum and maximum of floats, with NaN above every number as in PostgreSQL and DuckDB.
//!
//! DataFusion's grouped versions depend on where a NaN comes in the input, and lose infinities.

use std::fmt::Debug;
use std::marker::PhantomData;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, PrimitiveArray};
use datafusion::arrow::datatypes::{ArrowPrimitiveType, DataType};
use datafusion::common::Result;

use super::fold::{Fold, GroupedRows};

#[derive(Debug)]
pub(super) struct Extreme<T> {
    greatest: bool,
    of: PhantomData<T>,
}

impl<T> Extreme<T> {
    pub fn new(greatest: bool) -> Self {
        Self { greatest, of: PhantomData }
    }
}

impl<T> Clone for Extreme<T> {
    fn clone(&self) -> Self {
        Self::new(self.greatest)
    }
}

impl<T: ArrowPrimitiveType<Native: Into<f64>> + Debug + Send + Sync> Fold for Extreme<T> {
    type State = Option<T::Native>;

    fn state_types(&self) -> Vec<DataType> {
        vec![T::DATA_TYPE]
    }

    fn update(&self, extremes: &mut [Self::State], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let values = arguments[0].as_primitive::<T>().values();
        let above = |a: f64, b: f64| a > b || (a.is_nan() && !b.is_nan());
        rows.each(|row, group| {
            let new = values[row];
            let beats = |held: T::Native| {
                if self.greatest { above(new.into(), held.into()) } else { above(held.into(), new.into()) }
            };
            if extremes[group].is_none_or(beats) {
                extremes[group] = Some(new);
            }
        });
        Ok(())
    }

    fn merge(&self, extremes: &mut [Self::State], partial: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        self.update(extremes, partial, rows)
    }

    fn save(&self, extremes: &[Self::State]) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.finish(extremes, &T::DATA_TYPE)?])
    }

    fn finish(&self, extremes: &[Self::State], _: &DataType) -> Result<ArrayRef> {
        Ok(Arc::new(extremes.iter().copied().collect::<PrimitiveArray<T>>()))
    }
}
