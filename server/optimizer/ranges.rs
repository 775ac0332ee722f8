//! Reads a test of one integer-like value against literals as the ranges that pass.
//!
//! ```text
//! x >= 3 AND x <> 5 AND (x < 8 OR x IN (10, 11))     is     3..=4, 6..=7, 10..=11
//! ```
//!
//! Such a test is NULL exactly where the value is. It is exact for the values that fit 64 bits.

use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use vector::scalar_as_int;

/// Inclusive, ascending, and apart from each other.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ranges(Vec<(i64, i64)>);

impl Ranges {
    pub fn new(mut ranges: Vec<(i64, i64)>) -> Self {
        ranges.retain(|(low, high)| low <= high);
        ranges.sort_unstable();
        ranges.dedup_by(|next, last| {
            let touches = next.0 <= last.1.saturating_add(1);
            last.1 = if touches { last.1.max(next.1) } else { last.1 };
            touches
        });
        Self(ranges)
    }

    /// The value that is tested, and what passes. The types of the test must be coerced.
    #[recursive::recursive]
    pub fn of(test: &Expr) -> Option<(&Expr, Self)> {
        let number = |expr: &Expr| scalar_as_int(expr.as_literal()?);
        match test {
            Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
                let (tested, one) = Self::of(left)?;
                let (_, other) = Self::of(right).filter(|(also, _)| *also == tested && !tested.is_volatile())?;
                Some((tested, if *op == Operator::And { one.intersection(&other) } else { one.union(&other) }))
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let value = number(right)?;
                let ranges = match op {
                    Operator::Eq => Self(vec![(value, value)]),
                    Operator::NotEq => Self(vec![(value, value)]).complement(),
                    Operator::LtEq => Self(vec![(i64::MIN, value)]),
                    Operator::Gt => Self(vec![(i64::MIN, value)]).complement(),
                    Operator::GtEq => Self(vec![(value, i64::MAX)]),
                    Operator::Lt => Self(vec![(value, i64::MAX)]).complement(),
                    _ => return None,
                };
                Some((left, ranges))
            }
            Expr::InList(within) if !within.list.is_empty() => {
                let values = within.list.iter().map(|item| number(item).map(|value| (value, value)));
                let listed = Self::new(values.collect::<Option<_>>()?);
                Some((&within.expr, if within.negated { listed.complement() } else { listed }))
            }
            _ => None,
        }
    }

    pub fn as_slice(&self) -> &[(i64, i64)] {
        &self.0
    }

    pub fn complement(&self) -> Self {
        let starts = std::iter::once(Some(i64::MIN)).chain(self.0.iter().map(|(_, high)| high.checked_add(1)));
        let ends = self.0.iter().map(|(low, _)| low.checked_sub(1)).chain([Some(i64::MAX)]);
        Self(starts.zip(ends).filter_map(|(start, end)| start.zip(end)).collect())
    }

    fn union(&self, other: &Self) -> Self {
        Self::new([&self.0[..], &other.0].concat())
    }

    pub fn intersection(&self, other: &Self) -> Self {
        self.complement().union(&other.complement()).complement()
    }

    /// Whether some value from `min` to `max` passes.
    pub fn overlaps(&self, min: i64, max: i64) -> bool {
        self.0.get(self.0.partition_point(|(_, high)| *high < min)).is_some_and(|(low, _)| *low <= max)
    }

    /// Whether all of them do.
    pub fn covers(&self, min: i64, max: i64) -> bool {
        self.0.get(self.0.partition_point(|(_, high)| *high < max)).is_some_and(|(low, _)| *low <= min)
    }
}

#[cfg(test)]
mod tests {
    use datafusion::logical_expr::{col, lit};

    use super::*;

    #[test]
    fn tests_of_one_value_are_ranges() {
        let x = || col("x");
        let either = x().lt(lit(8i64)).or(x().in_list(vec![lit(10i64), lit(11i64)], false));
        let test = x().gt_eq(lit(3i64)).and(x().not_eq(lit(5i64))).and(either);
        let (_, ranges) = Ranges::of(&test).unwrap();
        assert_eq!(ranges.as_slice(), [(3, 4), (6, 7), (10, 11)]);
        assert!(ranges.overlaps(8, 10) && !ranges.overlaps(8, 9) && ranges.covers(6, 7) && !ranges.covers(4, 6));
        assert_eq!(Ranges::of(&x().lt(lit(i64::MIN))).unwrap().1.as_slice(), []);
        assert_eq!(Ranges::of(&x().lt_eq(lit(i64::MAX))).unwrap().1.complement().as_slice(), []);
        assert!(Ranges::of(&x().eq(lit(1i64)).or(col("y").eq(lit(1i64)))).is_none());
    }
}
