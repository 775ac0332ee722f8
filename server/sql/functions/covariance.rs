//! Correlation, covariance and regression from distances to the means, with PostgreSQL's edge cases.
//!
//! DataFusion's grouped `corr` subtracts large sums of squares (apache/datafusion#24953), its `corr` of a NaN is NULL
//! (apache/datafusion#18659), and so is its `regr_r2` of a level line.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array};
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type};
use datafusion::common::Result;

use super::fold::{Fold, GroupedRows};
use super::run::Run;

/// The means of some points (y, x), and the sums of the products of their distances from those means.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Points {
    count: f64,
    y: f64,
    x: f64,
    yy: f64,
    xx: f64,
    xy: f64,
}

impl Run for Points {
    fn of_row([y, x]: [f64; 2]) -> Self {
        // Zero, or NaN for a value that is not finite.
        let yy = y.abs() * 0.0;
        let xx = x.abs() * 0.0;
        Self { count: 1.0, y, x, yy, xx, xy: yy + xx }
    }

    fn then(self, later: Self) -> Self {
        if self.count == 0.0 || later.count == 0.0 {
            return if self.count == 0.0 { later } else { self };
        }
        let count = self.count + later.count;
        let share = later.count / count;
        let weight = self.count * share;
        let dy = later.y - self.y;
        let dx = later.x - self.x;
        let mean = |own: f64, other: f64| if own.is_finite() { own + (other - own) * share } else { own + other };
        Self {
            count,
            y: mean(self.y, later.y),
            x: mean(self.x, later.x),
            yy: self.yy + later.yy + dy * weight * dy,
            xx: self.xx + later.xx + dx * weight * dx,
            xy: self.xy + later.xy + dx * weight * dy,
        }
    }
}

impl Points {
    fn slope(&self) -> Option<f64> {
        (self.xx != 0.0).then(|| self.xy / self.xx)
    }

    fn correlation(&self) -> Option<f64> {
        let product = self.xx * self.yy;
        let scale = if product.is_normal() { product.sqrt() } else { self.xx.sqrt() * self.yy.sqrt() };
        (self.xx != 0.0 && self.yy != 0.0).then(|| (self.xy / scale).clamp(-1.0, 1.0))
    }

    fn determination(&self) -> Option<f64> {
        self.slope().map(|slope| if self.yy == 0.0 { 1.0 } else { (slope * (self.xy / self.yy)).clamp(0.0, 1.0) })
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Statistic(fn(&Points) -> Option<f64>);

impl Statistic {
    /// By DataFusion's own name for the aggregate.
    pub fn named(name: &str) -> Option<Self> {
        Some(Self(match name {
            "corr" => Points::correlation,
            "covar_pop" => |points| Some(points.xy / points.count),
            "covar_samp" => |points| (points.count > 1.0).then(|| points.xy / (points.count - 1.0)),
            "regr_avgx" => |points| Some(points.x),
            "regr_avgy" => |points| Some(points.y),
            "regr_intercept" => |points| Some(points.y - points.slope()? * points.x),
            "regr_r2" => Points::determination,
            "regr_slope" => Points::slope,
            "regr_sxx" => |points| Some(points.xx),
            "regr_sxy" => |points| Some(points.xy),
            "regr_syy" => |points| Some(points.yy),
            _ => return None,
        }))
    }

    pub fn of(self, points: &Points) -> Option<f64> {
        self.0(points).filter(|_| points.count > 0.0)
    }
}

impl Fold for Statistic {
    type State = Points;

    fn state_types(&self) -> Vec<DataType> {
        vec![DataType::Float64; 6]
    }

    fn update(&self, groups: &mut [Points], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let [ys, xs] = [0, 1].map(|index| arguments[index].as_primitive::<Float64Type>());
        let counts = arguments.get(2).map(|counts| counts.as_primitive::<Int64Type>());
        rows.each(|row, group| {
            if xs.is_valid(row) {
                let count = counts.map_or(1.0, |counts| counts.value(row) as f64);
                groups[group] = groups[group].then(Points { count, ..Points::of_row([ys.value(row), xs.value(row)]) });
            }
        });
        Ok(())
    }

    fn merge(&self, groups: &mut [Points], partial: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let columns = [0, 1, 2, 3, 4, 5].map(|index| partial[index].as_primitive::<Float64Type>());
        rows.each(|row, group| {
            let [count, y, x, yy, xx, xy] = columns.map(|column| column.value(row));
            groups[group] = groups[group].then(Points { count, y, x, yy, xx, xy });
        });
        Ok(())
    }

    fn save(&self, groups: &[Points]) -> Result<Vec<ArrayRef>> {
        let parts = |&Points { count, y, x, yy, xx, xy }: &Points| [count, y, x, yy, xx, xy];
        let column = |index| Float64Array::from_iter_values(groups.iter().map(|points| parts(points)[index]));
        Ok((0..6_usize).map(|index| Arc::new(column(index)) as ArrayRef).collect())
    }

    fn finish(&self, groups: &[Points], _: &DataType) -> Result<ArrayRef> {
        Ok(Arc::new(groups.iter().map(|points| self.of(points)).collect::<Float64Array>()))
    }
}
