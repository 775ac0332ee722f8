//! The share of rows that a filter keeps, from the statistics of the columns that it reads.
//!
//! Terms are taken to be independent, and values to be spread evenly. A scan's estimate is then put right by a sample.

use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

use crate::column::{ColumnId, Columns};
use crate::estimate::Estimator;
use crate::expressions::{columns_of, unwidened};
use crate::plan::Scan;
use crate::ranges::Ranges;

/// For a test that the statistics say nothing of.
const UNKNOWN: f64 = 0.25;
const PATTERN: f64 = 0.1;

pub trait Sampler: Sync {
    /// The share of the table's rows that pass the scan's filters, and the share that one row of the sample stands for.
    fn share(&self, scan: &Scan, columns: &Columns) -> Option<(f64, f64)>;
}

impl Estimator<'_> {
    /// The share that each group of terms keeps, with its column if it reads only one.
    pub(crate) fn shares(&self, terms: &[Expr]) -> Vec<(Option<ColumnId>, f64)> {
        let mut ranged: Vec<(ColumnId, Ranges)> = Vec::new();
        let mut shares = Vec::new();
        for term in &terms.iter().map(|term| self.peeked(term)).collect::<Vec<_>>() {
            match self.as_ranges(term) {
                Some((column, ranges)) => match ranged.iter_mut().find(|(own, _)| *own == column) {
                    Some((_, earlier)) => *earlier = earlier.intersection(&ranges),
                    None => ranged.push((column, ranges)),
                },
                None => {
                    let only = if let [only] = columns_of(term)[..] { Some(only) } else { None };
                    shares.push((only, self.share(term)));
                }
            }
        }
        shares.extend(ranged.iter().map(|(column, ranges)| (Some(*column), self.share_within(*column, ranges))));
        shares
    }

    pub(crate) fn share_of_all(&self, terms: &[Expr]) -> f64 {
        self.shares(terms).into_iter().map(|(_, share)| share).product()
    }

    fn as_ranges(&self, term: &Expr) -> Option<(ColumnId, Ranges)> {
        let (tested, ranges) = Ranges::of(term)?;
        Some((unwidened(tested, self.columns)?, ranges))
    }

    fn share_within(&self, column: ColumnId, ranges: &Ranges) -> f64 {
        let facts = self.facts(column);
        let one_value = 1.0 / facts.distinct.min(if facts.is_known { f64::MAX } else { 10.0 });
        let of_range = |(low, high): &(i64, i64)| match facts.range {
            Some((min, max)) if *high < min || *low > max => 0.0,
            _ if low == high => one_value,
            Some((min, max)) => (((*high).min(max).abs_diff((*low).max(min)) as f64 + 1.0)
                / (max.abs_diff(min) as f64 + 1.0))
                .max(one_value),
            None => UNKNOWN,
        };
        ranges.as_slice().iter().map(of_range).sum::<f64>().min(1.0) * (1.0 - facts.null_share)
    }

    #[recursive::recursive]
    fn share(&self, term: &Expr) -> f64 {
        let one_value = |expr: &Expr| {
            let facts = unwidened(expr, self.columns).map(|column| self.facts(column)).filter(|facts| facts.is_known);
            facts.map(|facts| 1.0 / facts.distinct)
        };
        let equal = |one: &Expr, other: &Expr| {
            one_value(one).into_iter().chain(one_value(other)).reduce(f64::min).unwrap_or(PATTERN)
        };
        let null_share =
            |expr: &Expr| ColumnId::of(expr).map_or(PATTERN, |column| self.facts(column).null_share.max(0.01));
        let signed = |share: f64, is_negated: bool| if is_negated { 1.0 - share } else { share };
        if let Some((column, ranges)) = self.as_ranges(term) {
            return self.share_within(column, &ranges);
        }
        match term {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
                Operator::And => self.share(left) * self.share(right),
                Operator::Or => 1.0 - (1.0 - self.share(left)) * (1.0 - self.share(right)),
                Operator::Eq | Operator::IsNotDistinctFrom => equal(left, right),
                Operator::NotEq | Operator::IsDistinctFrom => (1.0 - equal(left, right)).max(UNKNOWN),
                _ => 0.4,
            },
            Expr::InList(within) => signed(
                (within.list.len() as f64 * one_value(&within.expr).unwrap_or(PATTERN / 2.0)).min(0.9),
                within.negated,
            ),
            Expr::Like(like) => signed(PATTERN, like.negated),
            Expr::Not(inner) => (1.0 - self.share(inner)).max(PATTERN),
            Expr::IsNull(inner) => null_share(inner).max(PATTERN),
            Expr::IsNotNull(inner) => 1.0 - null_share(inner),
            _ => UNKNOWN,
        }
    }
}
