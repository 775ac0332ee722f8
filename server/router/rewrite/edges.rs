//! A range of time that starts or ends within a period: whole periods from the view, and the rest from the tables.
//!
//! ```text
//! day >= '2024-01-20' AND day < '2024-06-10'     on a view by month
//!
//! view      February to May
//! tables    January 20 to 31, and June 1 to 9, each row as a group of its own
//! ```
//!
//! The periods' bounds are expressions of the range's, so a kept plan has them right for any range.

use base::error::Result;
use base::types::is_utc;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::logical_expr::utils::{conjunction, disjunction};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlanBuilder, Operator, binary_expr, cast, ident, lit};
use itertools::Itertools;
use sql::{Engine, Tables};
use views::grain::ticks_per_day;
use views::{Definition, Function, Grain, attribute_column};

use super::attributes::with_column;
use crate::predicates::is_fixed;
use crate::star::Star;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Edges {
    /// The star's filters, with whole periods in the place of the range.
    pub inner_filters: Vec<Expr>,
    /// Which of the view's rows are of those periods.
    whole: Expr,
    /// Which of the tables' rows are in the range, and not of those periods.
    pub rest: Expr,
}

/// Each limit that the filter sets, as an operator with the column on its left.
fn limits(filter: &Expr) -> Option<(&Column, Vec<(Operator, &Expr)>)> {
    let (tested, limits) = match filter {
        Expr::Between(range) if !range.negated => {
            (&range.expr, vec![(Operator::GtEq, &*range.low), (Operator::LtEq, &*range.high)])
        }
        Expr::BinaryExpr(test) if is_fixed(&test.left) => (&test.right, vec![(test.op.swap()?, &*test.left)]),
        Expr::BinaryExpr(test) => (&test.left, vec![(test.op, &*test.right)]),
        _ => return None,
    };
    let is_limit = |(op, value): &(Operator, &Expr)| {
        matches!(op, Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq) && is_fixed(value)
    };
    limits.iter().all(is_limit).then_some((tested.try_as_col()?, limits))
}

/// The time column, if the filter holds it within a range that can have edges.
pub(crate) fn ranged_column<'a>(filter: &'a Expr, schema: &DFSchema) -> Option<&'a Column> {
    let (column, limits) = limits(filter)?;
    let own = Expr::Column(column.clone()).get_type(schema).ok().filter(|own| ticks_per_day(own).is_some())?;
    let fits = |value: DataType| match (&own, &value) {
        (_, DataType::Timestamp(TimeUnit::Nanosecond, _)) => value == own,
        (DataType::Timestamp(..), DataType::Timestamp(_, zone)) => is_utc(zone.as_deref()),
        _ => value == DataType::Date32 || value.is_string(),
    };
    limits.iter().all(|(_, value)| Engine::type_of(value, schema).is_ok_and(fits)).then_some(column)
}

impl Edges {
    /// `ranges` are the filters that the view is too coarse for, and `read` the columns of it that the query reads.
    pub fn of(ranges: &[&Expr], star: &Star, view: &Definition, read: &[usize]) -> Option<Self> {
        let column = ranges.iter().map(|range| ranged_column(range, &star.schema)).all_equal_value().ok()??;
        let (attribute, grain) = view.finest_time(column)?;
        // A bitmap holds text by the numbers that the view gave it.
        if read.iter().filter_map(|place| view.measure_at(*place)).any(|own| own.function == Function::Distinct) {
            return None;
        }
        let tested = Expr::Column(column.clone());
        let own = tested.get_type(&star.schema).ok()?;
        let limits = ranges.iter().filter_map(|range| limits(range)).flat_map(|(_, limits)| limits);
        let inner: Vec<(Operator, Expr)> =
            limits.map(|(op, value)| inward(op, value, grain, &own)).collect::<Option<_>>()?;
        let within = inner.iter().map(|(op, start)| binary_expr(tested.clone(), *op, start.clone())).collect_vec();
        let outside =
            inner.iter().filter_map(|(op, start)| Some(binary_expr(tested.clone(), op.negate()?, start.clone())));
        let others = star.filters.iter().filter(|filter| !ranges.contains(filter));
        Some(Self {
            whole: with_column(&conjunction(within.clone())?, attribute_column(attribute)).ok()?,
            rest: conjunction(ranges.iter().copied().cloned().chain(disjunction(outside)))?,
            inner_filters: others.cloned().chain(within).collect(),
        })
    }

    pub fn added_to(
        &self,
        rows: LogicalPlanBuilder,
        view: &Definition,
        read: &[usize],
        tables: &Tables,
    ) -> Result<LogicalPlanBuilder> {
        let name = |place: &usize| view.schema.field(*place).name();
        let of_one_row = |place: &usize| {
            let value = match view.measure_at(*place).map(|own| (own.function, own.argument.clone())) {
                Some((Function::Count, argument)) => argument.is_not_null(),
                Some((Function::Variance, _)) => lit(0.0),
                Some((_, argument)) => argument,
                None => view.attributes.get(*place).cloned().unwrap_or(lit(1i64)),
            };
            cast(value, view.schema.field(*place).data_type().clone()).alias(name(place))
        };
        let values = read.iter().map(of_one_row).collect_vec();
        let tree = view.tree.reaching(values.iter().chain([&self.rest]));
        let edges = tree.join_onto(tree.scan_fact(tables)?, tables)?.filter(self.rest.clone())?.project(values)?;
        let whole = rows.filter(self.whole.clone())?.project(read.iter().map(|place| ident(name(place))))?;
        Ok(whole.union(edges.build()?)?)
    }
}

/// The nearest start of a period that is within the limit, and how a column of this type compares with it.
fn inward(op: Operator, value: &Expr, grain: Grain, column: &DataType) -> Option<(Operator, Expr)> {
    let span = |days, nanoseconds| lit(ScalarValue::new_interval_mdn(0, days, nanoseconds));
    let fine = |zone: &Option<_>| DataType::Timestamp(TimeUnit::Microsecond, zone.clone());
    // A tick makes a limit that is itself a start lose no period. It is left out where it is not known.
    let (instant, tick) = match column {
        DataType::Timestamp(TimeUnit::Microsecond, _) => (cast(value.clone(), column.clone()), span(0, 1_000)),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => (cast(value.clone(), column.clone()), span(0, 0)),
        DataType::Timestamp(_, zone) => (cast(value.clone(), fine(zone)), span(0, 0)),
        _ => (cast(cast(value.clone(), DataType::Date32), fine(&None)), span(1, 0)),
    };
    let (op, start) = match op {
        Operator::Gt => (Operator::GtEq, grain.start_of(instant) + lit(grain.length()?)),
        Operator::GtEq => (Operator::GtEq, grain.start_of(instant - tick) + lit(grain.length()?)),
        Operator::LtEq => (Operator::Lt, grain.start_of(instant + tick)),
        _ => (Operator::Lt, grain.start_of(instant)),
    };
    Some((op, cast(start, column.clone())))
}
