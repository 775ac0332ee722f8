//! Sums and averages of intervals, and of the differences of timestamps.
//!
//! DataFusion's wrap around, at 292 years of nanoseconds, and it has no average of intervals.

use std::sync::Arc;

use base::error::Kind;
use datafusion::arrow::array::{ArrayRef, AsArray, Decimal128Array, Int64Array, IntervalMonthDayNanoArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
};
use datafusion::common::{DataFusionError, Result};

use super::fold::{Fold, GroupedRows};
use super::time::scale_interval;

const PART: DataType = DataType::Decimal128(38, 0);

#[derive(Debug, Clone)]
pub(super) struct Spans {
    pub is_average: bool,
}

/// The count of terms, and their months, days and ticks. No number of rows takes one past 128 bits.
type Total = [i128; 4];

fn add(total: &mut Total, terms: Total) {
    total.iter_mut().zip(terms).for_each(|(part, term)| *part += term);
}

fn fit<N: TryFrom<i128>>(part: i128) -> Result<N> {
    N::try_from(part).map_err(|_| overflow())
}

fn overflow() -> DataFusionError {
    let error = Kind::QueryFailed.error("overflow: a sum is out of range for INTERVAL");
    error.hint("Add up seconds instead, as in sum(extract(epoch FROM x)).").into()
}

impl Spans {
    fn interval(&self, [terms, months, days, nanos]: Total) -> Result<IntervalMonthDayNano> {
        let calendar = IntervalMonthDayNano::new(fit(months)?, fit(days)?, 0);
        if !self.is_average {
            return Ok(IntervalMonthDayNano { nanoseconds: fit(nanos)?, ..calendar });
        }
        // The nanoseconds are divided apart, because their sum need not fit an interval.
        let share = scale_interval(calendar, |amount| amount / terms as f64)?;
        let tick = if nanos % 1000 == 0 { 1000 } else { 1 };
        let whole = nanos / tick / terms;
        let rest = nanos / tick % terms;
        let is_past_half = 2 * rest.abs() + (whole & 1) > terms;
        let ticks = whole + if is_past_half { rest.signum() } else { 0 };
        Ok(IntervalMonthDayNano { nanoseconds: fit(ticks * tick + i128::from(share.nanoseconds))?, ..share })
    }

    fn ticks(&self, [terms, _, _, ticks]: Total) -> Result<i64> {
        fit(if self.is_average { ticks / terms } else { ticks })
    }
}

impl Fold for Spans {
    type State = Total;
    const RETRACTS: bool = true;

    fn state_types(&self) -> Vec<DataType> {
        vec![PART; 4]
    }

    fn update(&self, totals: &mut [Total], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        if let Some(intervals) = arguments[0].as_primitive_opt::<IntervalMonthDayNanoType>() {
            rows.each(|row, group| {
                let IntervalMonthDayNano { months, days, nanoseconds } = intervals.value(row);
                add(&mut totals[group], [1, months.into(), days.into(), nanoseconds.into()]);
            });
        } else {
            let ticks = cast(&arguments[0], &DataType::Int64)?;
            let ticks = ticks.as_primitive::<Int64Type>();
            rows.each(|row, group| add(&mut totals[group], [1, 0, 0, ticks.value(row).into()]));
        }
        Ok(())
    }

    fn merge(&self, totals: &mut [Total], partial: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let parts = [0, 1, 2, 3].map(|index| partial[index].as_primitive::<Decimal128Type>());
        rows.each(|row, group| add(&mut totals[group], parts.map(|part| part.value(row))));
        Ok(())
    }

    fn retract(&self, total: &mut Total, arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let mut leaving = [Total::default()];
        self.update(&mut leaving, arguments, rows)?;
        add(total, leaving[0].map(|part| -part));
        Ok(())
    }

    fn save(&self, totals: &[Total]) -> Result<Vec<ArrayRef>> {
        let column = |index: usize| Decimal128Array::from_iter_values(totals.iter().map(|total| total[index]));
        Ok((0..4).map(|index| Arc::new(column(index).with_data_type(PART)) as ArrayRef).collect())
    }

    fn finish(&self, totals: &[Total], result: &DataType) -> Result<ArrayRef> {
        let totals = totals.iter().map(|total| Some(*total).filter(|[terms, ..]| *terms > 0));
        if let DataType::Interval(_) = result {
            let intervals = totals.map(|total| total.map(|total| self.interval(total)).transpose());
            return Ok(Arc::new(intervals.collect::<Result<IntervalMonthDayNanoArray>>()?));
        }
        let ticks = totals.map(|total| total.map(|total| self.ticks(total)).transpose());
        Ok(cast(&ticks.collect::<Result<Int64Array>>()?, result)?)
    }
}
