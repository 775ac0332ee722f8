//! Days in a time zone, from a view by hour.
//!
//! Where a zone differs from UTC by whole hours, each of its days is made of whole hours of UTC. That is checked for the
//! years that the column has.
//!
//! ```text
//! date_trunc('day', at AT TIME ZONE 'Europe/Paris')     from a view by date_trunc('hour', at)
//! date_trunc('day', at AT TIME ZONE 'Asia/Kolkata')     not so: its days start at half past
//! ```

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, ExprSchemable};
use itertools::Itertools;
use sql::functions::has_whole_hours;
use views::Grain;
use views::grain::{instant, ticks_per_day, unit_call};

use crate::predicates::PredicateAnalyzer;

impl PredicateAnalyzer<'_> {
    /// For a function or a comparison of a time column in some zone: that column, and a grain within whose periods it is constant.
    pub(crate) fn local_grain(&self, part: &Expr) -> Option<(Column, Grain)> {
        let column = part.column_refs().into_iter().exactly_one().ok()?;
        let mut zones = Vec::new();
        let mut without_zone = |inner: Expr| {
            Ok(match unit_call(&inner, "timezone").filter(|(_, time)| time.try_as_col().is_some()) {
                Some((zone, time)) => {
                    zones.push(zone.to_owned());
                    Transformed::yes(time.clone())
                }
                None => Transformed::no(inner),
            })
        };
        let mut in_utc = |expr: &Expr| expr.clone().transform_up(&mut without_zone).ok().filter(|own| own.transformed);
        let grain = match Grain::required_by(&in_utc(part)?.data, self.schema) {
            Some((_, grain)) => grain,
            None => {
                let condition = self.condition(part)?;
                in_utc(&condition.subject)?.data.try_as_col().and(condition.grain)?
            }
        };

        let time = Expr::Column(column.clone());
        let per_day = ticks_per_day(&time.get_type(self.schema).ok()?);
        let per_day = per_day.filter(|per_day| *per_day > 1 && grain >= Grain::Hour)?;
        let (first, last) = self.tree.summary(&time, self.tables)?.range?;
        let (first, last) = instant(first.into(), per_day).zip(instant(last.into(), per_day))?;
        zones.iter().unique().all(|zone| has_whole_hours(zone, first, last)).then(|| (column.clone(), Grain::Hour))
    }
}
