//! The leanest view that serves a star query, whatever those of its literals that may change.
//!
//! It takes a star query, and returns the attributes and measures that a view must have, or why no view can serve.
//!
//! ```text
//! SELECT region, avg(amount * 2) FROM sales JOIN shops … WHERE day >= '2024-03-01' GROUP BY region
//!
//! attributes   region, day by month, and whether the join matched
//! measures     sum(amount), count(amount)
//! ```

mod collector;

use base::types::type_name;
use base::values::is_ordered;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, Operator};
use itertools::Itertools;
use sql::Engine;
use views::{Function, Grain, Measure, only_where};

use self::collector::Collector;
use crate::calls::{AggregateCall, Finalizer};
use crate::guard::guarded;
use crate::rollup::{Merger, Missing};
use crate::router::Router;
use crate::star::Star;

/// As a share of the fact rows.
const MANY_VALUES: f64 = 1.0 / 32.0;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Requirements {
    pub attributes: Vec<Expr>,
    pub measures: Vec<Measure>,
}

/// What is expected of the queries to come.
#[derive(Clone, Copy, Default)]
pub struct Habits<'a> {
    /// Expressions that raise an error on some row, so that a view must keep their columns instead.
    pub failing: &'a [Expr],
    /// The comparisons inside groups and aggregates whose literals may change.
    pub changing: &'a [&'a Expr],
    /// The tests in filters whose literals will not, so that a view need keep only whether each holds.
    pub steady: &'a [&'a Expr],
}

impl Requirements {
    /// The error says why no view can serve the query.
    pub fn of(star: &Star, router: Router, habits: Habits) -> Result<Self, String> {
        let collector = Collector::new(router.analyzer(star), habits);
        let calls: Vec<_> = star.aggregates.iter().map(|call| AggregateCall::of(call, &star.schema)).try_collect()?;
        let has_bitmaps = |call: &AggregateCall| {
            matches!(call, AggregateCall::FromParts { result: Finalizer::Merged(Function::Distinct), .. })
        };
        star.groups.iter().for_each(|group| collector.group(group));
        for filter in &star.filters {
            match collector
                .long_range(filter, star)
                .filter(|_| !calls.iter().any(has_bitmaps) && !collector.is_steady(filter))
            {
                Some(column) => collector.add(&Grain::Day.attribute(column, &star.schema)),
                None => collector.filter(filter),
            }
        }
        for (aggregate, call) in star.aggregates.iter().zip(calls) {
            if let AggregateCall::OverAttributes(call) | AggregateCall::ByCounts(call) = call {
                let sorted_by = call.params.order_by.iter().map(|sort| &sort.expr);
                call.params.args.iter().chain(sorted_by).for_each(|argument| collector.group(argument));
                call.params.filter.iter().for_each(|filter| collector.filter(filter));
            } else if let Err(Missing::Impossible(reason)) = Merger::new(&collector, &star.schema).aggregate(aggregate)
            {
                return Err(reason);
            }
        }
        let required = Self { attributes: collector.attributes.take(), measures: collector.measures.take() };
        for attribute in &required.attributes {
            let data_type = Engine::type_of(attribute, &star.schema).map_err(|error| error.message)?;
            if !is_ordered(&data_type) {
                let name = star.tree.brief(attribute, &star.schema);
                return Err(format!(
                    "{name} is a {}, which a view cannot group by; store it as text or a number",
                    type_name(&data_type)
                ));
            }
        }
        Ok(required)
    }

    /// Those of the attributes that have one value in each of the query's groups, or whose distinct values it counts.
    pub fn grouped<'a>(&'a self, star: &'a Star) -> impl Iterator<Item = &'a Expr> {
        let fixes = |filter: &Expr, attribute: &Expr| match filter {
            Expr::BinaryExpr(test) if test.op == Operator::Eq && *test.left == *attribute => {
                !test.right.any_column_refs()
            }
            _ => false,
        };
        let counts = |aggregate: &Expr, attribute: &Expr| matches!(aggregate, Expr::AggregateFunction(call) if call.params.distinct && call.params.args.contains(attribute));
        let is_grouped = move |own: &&Expr| {
            let own = guarded(own).filter(|(guard, _)| star.passes(guard)).map_or(*own, |(_, value)| value);
            star.groups.contains(own)
                || star.passes(own)
                || star.filters.iter().any(|filter| fixes(filter, own))
                || star.aggregates.iter().any(|aggregate| counts(aggregate, own))
        };
        self.attributes.iter().filter(is_grouped)
    }

    /// With a dimension's key in the place of those of its texts that the query only groups by, where one of them nearly
    /// tells its rows apart. The query then joins back for them.
    pub fn with_keys(&self, star: &Star, router: Router) -> Self {
        let filtered = star.filters.iter().flat_map(Expr::column_refs).collect_vec();
        let mut attributes = self.attributes.clone();
        for join in star.tree.joins.iter().rev() {
            let table = &router.tables[&join.table];
            let is_label = |attribute: &Expr| {
                let column = attribute.try_as_col().filter(|own| join.role.owns(own) && !filtered.contains(own));
                let field = column.and_then(|column| table.schema.fields().find(&column.name));
                field.is_some_and(|(_, field)| field.data_type().is_string())
            };
            let tells_apart = |label: &Expr| {
                let values = star.tree.summary(label, router.tables).and_then(|summary| summary.distinct);
                values.is_some_and(|own| 3.0 * own >= table.rows as f64)
            };
            if attributes.iter().any(|own| is_label(own) && tells_apart(own)) {
                attributes.retain(|attribute| !is_label(attribute));
                attributes.extend(join.keys.iter().map(|(parent, _)| parent.clone()));
            }
        }
        Self { attributes: attributes.into_iter().unique().collect(), measures: self.measures.clone() }
    }

    /// With the steady filters as a [guard](crate::guard), if that hides a column of many values.
    pub fn with_guard(star: &Star, router: Router, habits: Habits) -> Option<Self> {
        let (terms, others): (Vec<Expr>, Vec<Expr>) =
            star.filters.iter().cloned().partition(|filter| habits.steady.contains(&filter));
        let guard = conjunction(terms)?;
        let fewest_values = router.tables[&star.tree.fact].rows as f64 * MANY_VALUES;
        let has_many_values = |own: &Expr| {
            star.tree.summary(own, router.tables).and_then(|summary| summary.distinct) >= Some(fewest_values)
        };
        let tested = others.iter().flat_map(Expr::column_refs).cloned().collect_vec();
        let can_hide = |own: &Expr| !own.column_refs().into_iter().any(|column| tested.contains(column));
        let Self { attributes, measures } = Self::of(&Star { filters: others, ..star.clone() }, router, habits).ok()?;
        attributes.iter().find(|own| can_hide(own) && has_many_values(own))?;
        let hidden = |own: Expr| if can_hide(&own) { only_where(Some(&guard), own) } else { own };
        let attributes = attributes.into_iter().map(hidden).chain([guard.clone()]).collect_vec();
        let collector = Collector::new(router.analyzer(star), habits);
        let is_possible = |own: &Expr| star.tree.is_matched_flag(own) || collector.can_be_attribute(own);
        attributes.iter().all(is_possible).then_some(Self { attributes, measures })
    }
}
