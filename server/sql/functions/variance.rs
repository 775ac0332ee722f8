//! Variance from groups' counts, means and variances, by Chan, Golub and LeVeque's pairwise update.
//!
//! It never subtracts two large sums of squares, so it stays accurate when the mean dwarfs the spread.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array};
use datafusion::arrow::datatypes::{DataType, Float64Type};
use datafusion::common::Result;
use datafusion::logical_expr::Expr;

use super::fold::{Fold, GroupedRows, internal};
use super::run::Run;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Spread {
    of_sample: bool,
    root: bool,
}

impl Spread {
    pub const POPULATION_VARIANCE: Self = Self { of_sample: false, root: false };

    /// By DataFusion's own name for the aggregate, to which it maps the aliases.
    pub fn named(name: &str) -> Option<Self> {
        let (of_sample, root) = match name {
            "var" => (true, false),
            "var_pop" => (false, false),
            "stddev" => (true, true),
            "stddev_pop" => (false, true),
            _ => return None,
        };
        Some(Self { of_sample, root })
    }

    pub(super) fn of(self, summary: &Summary) -> Option<f64> {
        let freedom = summary.count - f64::from(self.of_sample);
        let variance = (freedom > 0.0).then(|| summary.squares / freedom)?;
        Some(if self.root { variance.sqrt() } else { variance })
    }
}

/// The spread of all the values behind some groups. Each argument is a DOUBLE, and `mean` is NULL
/// for a group without values.
pub fn merged_spread(spread: Spread, mean: Expr, count: Expr, population_variance: Expr) -> Expr {
    let name = format!("merged_spread_{}_{}", spread.of_sample, spread.root);
    internal(&name, DataType::Float64, Moments(spread)).call(vec![mean, count, population_variance])
}

#[derive(Debug, Clone)]
pub(super) struct Moments(pub Spread);

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Summary {
    mean: f64,
    count: f64,
    /// The sum of squared distances from the mean.
    squares: f64,
}

impl Summary {
    fn absorb(&mut self, mean: f64, count: f64, squares: f64) {
        let total = self.count + count;
        let shift = mean - self.mean;
        self.squares += squares + shift * (self.count * count / total) * shift;
        self.mean += shift * (count / total);
        self.count = total;
    }
}

impl Run for Summary {
    fn of_row([value, _]: [f64; 2]) -> Self {
        Self::default().then(Self { mean: value, count: 1.0, squares: 0.0 })
    }

    fn then(mut self, later: Self) -> Self {
        if later.count > 0.0 {
            self.absorb(later.mean, later.count, later.squares);
        }
        self
    }
}

fn doubles(column: &ArrayRef) -> &[f64] {
    column.as_primitive::<Float64Type>().values()
}

impl Fold for Moments {
    type State = Summary;

    fn state_types(&self) -> Vec<DataType> {
        vec![DataType::Float64; 3]
    }

    fn update(&self, summaries: &mut [Summary], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let means = doubles(&arguments[0]);
        if let [_, counts, variances] = arguments {
            let counts = doubles(counts);
            let variances = doubles(variances);
            rows.each(|row, group| summaries[group].absorb(means[row], counts[row], variances[row] * counts[row]));
        } else {
            rows.each(|row, group| summaries[group].absorb(means[row], 1.0, 0.0));
        }
        Ok(())
    }

    fn merge(&self, summaries: &mut [Summary], partial: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let [means, counts, squares] = [0, 1, 2].map(|index| doubles(&partial[index]));
        rows.each(|row, group| summaries[group].absorb(means[row], counts[row], squares[row]));
        Ok(())
    }

    fn save(&self, summaries: &[Summary]) -> Result<Vec<ArrayRef>> {
        let column = |part: fn(&Summary) -> f64| -> ArrayRef {
            Arc::new(
                summaries.iter().map(|summary| (summary.count > 0.0).then(|| part(summary))).collect::<Float64Array>(),
            )
        };
        Ok(vec![column(|summary| summary.mean), column(|summary| summary.count), column(|summary| summary.squares)])
    }

    fn finish(&self, summaries: &[Summary], _: &DataType) -> Result<ArrayRef> {
        Ok(Arc::new(summaries.iter().map(|summary| self.0.of(summary)).collect::<Float64Array>()))
    }
}
