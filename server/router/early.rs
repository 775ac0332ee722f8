//! Aggregates the largest table early, where the whole query is no star. The method is Yan and Larson's, "Eager
//! Aggregation and Lazy Aggregation" (1995).
//!
//! That table, with its dimensions, is grouped by what the other relations and the query's groups need of it. This
//! *early aggregate* is a star query, which a view can serve. Its rows are then joined to the rest, and
//! [rolled up](crate::rollup). A group that is joined three times counts three times, as its rows would have.
//!
//! ```text
//! SELECT city, sum(qty) FROM shops LEFT JOIN sales ON shop = id GROUP BY city
//! SELECT city, sum(part) FROM shops LEFT JOIN (SELECT shop, sum(qty) AS part FROM sales GROUP BY shop) … GROUP BY city
//! ```
//!
//! A UNION has an early aggregate for each branch.

use std::cell::RefCell;
use std::sync::Arc;

use base::error::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{count, var_pop};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Union, ident, lit};
use foldhash::HashSet;
use itertools::Itertools;
use views::{Function, Measure, is_timeless};

use crate::joins::{JoinGraph, Joined, Refusal, refuse, source_of};
use crate::rollup::{Missing, Rollup, RowsPerGroup, Summary};
use crate::star::{AggregateNode, conditions_in, largest_table_read, star_around};

/// An aggregate as early aggregates, and what is left to do with their rows.
pub(crate) struct Split {
    pub early: Vec<LogicalPlan>,
    /// Why the rest is not part of the star, if that is a key which repeats.
    pub repeated_key: Option<String>,
    /// In the order in which they are joined. `None` stands for the early aggregates.
    joins: Vec<(Option<LogicalPlan>, JoinType, Vec<Expr>)>,
    has_keys: bool,
    row_count: Expr,
    rollup: Rollup,
}

/// Gives each column of a graph a name that no other in the query has.
struct Names {
    prefix: String,
}

impl Names {
    fn of(&self, source: usize, name: &str) -> String {
        format!("{}{source}_{name}", self.prefix)
    }

    fn renamed(&self, expr: &Expr) -> Result<Expr> {
        let renamed = expr.clone().transform_up(|part| match &part {
            Expr::Column(column) => Ok(Transformed::yes(ident(self.of(source_of(column), &column.name)))),
            _ => Ok(Transformed::no(part)),
        });
        Ok(renamed?.data)
    }

    fn all_renamed(&self, exprs: &[Expr]) -> Result<Vec<Expr>> {
        exprs.iter().map(|expr| self.renamed(expr)).collect()
    }

    /// The columns of a relation, or of one of its branches, that are wanted.
    fn rows(
        &self,
        source: usize,
        own: &[String],
        plan: &LogicalPlan,
        wanted: &HashSet<&Column>,
    ) -> Result<LogicalPlan> {
        let is_wanted = |name: &String| wanted.iter().any(|column| source_of(column) == source && column.name == *name);
        let columns = plan.schema().columns().into_iter().zip(own).filter(|(_, name)| is_wanted(name));
        let named = columns.map(|(column, name)| Expr::Column(column).alias(self.of(source, name)));
        Ok(LogicalPlanBuilder::from(plan.clone()).project(named.collect_vec())?.build()?)
    }
}

impl Split {
    /// `None` if the largest table is only tested for matches, as by EXISTS. `number` must be new within the query.
    pub fn of(node: &AggregateNode, number: usize) -> Result<Option<Self>, Refusal> {
        let mut graph = JoinGraph::default();
        let [groups, aggregates] = node.absorbed_by(&mut graph)?;
        let rows = |source: &usize| largest_table_read(&graph.relations[*source].plan).map(|table| table.rows);
        let largest = (0..graph.relations.len()).rev().max_by_key(rows).unwrap_or_default();
        let relation = &graph.relations[largest];
        let only_largest = || (0..graph.relations.len()).map(|source| source == largest).collect_vec();
        let (is_early, repeated_key) = match (&relation.joined, &relation.table, &relation.plan) {
            (Joined::By(JoinType::Left, _), ..) | (Joined::Inner, _, LogicalPlan::Union(_)) => (only_largest(), None),
            (Joined::By(..), ..) => return Ok(None),
            (_, Ok(table), _) => star_around(&graph, largest, table)?,
            (_, Err(obstacle), _) => return refuse(obstacle),
        };
        if relation.table.is_ok() && is_early.iter().all(|is_early| *is_early) {
            return refuse("its tables form no star; join each by a unique key");
        }

        let conditions_of = |source: usize| match &graph.relations[source].joined {
            Joined::By(kind, conditions) => (*kind, &conditions[..]),
            _ => (JoinType::Inner, &[][..]),
        };
        let attached = graph.attached.iter().flat_map(|source| conditions_of(*source).1);
        let exprs = groups.iter().chain(&aggregates).chain(&graph.conditions).chain(attached);
        let wanted: HashSet<&Column> = exprs.flat_map(Expr::column_refs).collect();
        let names = Names { prefix: format!("__early{number}_") };
        let rows_of =
            |source: usize, plan: &LogicalPlan| names.rows(source, &graph.relations[source].names(), plan, &wanted);
        let plans: Vec<LogicalPlan> =
            graph.relations.iter().enumerate().map(|(source, own)| rows_of(source, &own.plan)).try_collect()?;
        let schema = plans.iter().try_fold(DFSchema::empty(), |all, plan| all.join(plan.schema()))?;

        let is_optional = relation.joined != Joined::Inner;
        let early_columns = plans.iter().zip(&is_early).filter(|own| *own.1).flat_map(|own| own.0.schema().columns());
        let summary = EarlyColumns::new(early_columns.collect(), is_optional, &names.prefix);
        // Under a left join, WHERE must see the rows that have no match. What ON asks of that side alone can go first.
        let own_conditions = if is_optional { conditions_of(largest).1 } else { &graph.conditions };
        let (early_filters, later): (Vec<Expr>, Vec<Expr>) =
            names.all_renamed(own_conditions)?.into_iter().partition(|condition| summary.is_own(condition));
        let later_filters = if is_optional { names.all_renamed(&graph.conditions)? } else { later.clone() };
        let over_keys =
            |exprs: &[Expr]| exprs.iter().map(|expr| summary.attribute(expr)).collect::<Result<Vec<_>, _>>();
        let [groups, aggregates] = [names.all_renamed(&groups)?, names.all_renamed(&aggregates)?];
        let rollup =
            Rollup::derive(&summary, &schema, &groups, || over_keys(&later_filters), &aggregates).map_err(refusal)?;

        let mut early_joins = Vec::new();
        let mut joins = Vec::new();
        let inner = (0..plans.len()).filter(|source| !graph.attached.contains(source));
        for source in inner.chain(graph.attached.iter().copied()) {
            let (kind, conditions) = conditions_of(source);
            let conditions = names.all_renamed(conditions)?;
            match (source == largest, is_early[source]) {
                (true, _) => {
                    joins.push((None, kind, over_keys(if is_optional { &later } else { &[] }).map_err(refusal)?))
                }
                (false, true) => early_joins.push((plans[source].clone(), kind, conditions)),
                (false, false) => {
                    joins.push((Some(plans[source].clone()), kind, over_keys(&conditions).map_err(refusal)?))
                }
            }
        }
        let branches = match &relation.plan {
            LogicalPlan::Union(union) => union.inputs.iter().map(|branch| rows_of(largest, branch)).try_collect()?,
            _ => vec![plans[largest].clone()],
        };
        let early = |rows: LogicalPlan| summary.aggregate(joined(rows, early_joins.clone())?, &early_filters);
        Ok(Some(Self {
            early: branches.into_iter().map(early).try_collect()?,
            repeated_key,
            joins,
            has_keys: !summary.keys.borrow().is_empty(),
            row_count: ident(summary.name("n", 0)),
            rollup,
        }))
    }

    /// The plan that takes the node's place. `early` has the rows of each early aggregate.
    pub fn plan(self, node: &AggregateNode, mut early: Vec<LogicalPlan>) -> Result<LogicalPlan> {
        let mut rows = LogicalPlanBuilder::from(match early.len() {
            1 => early.remove(0),
            _ => LogicalPlan::Union(Union::try_new_with_loose_types(early.into_iter().map(Arc::new).collect())?),
        });
        // Without keys, even no rows aggregate to one group.
        if !self.has_keys {
            rows = rows.filter(self.row_count.gt(lit(0i64)))?;
        }
        let rows = rows.build()?;
        let mut joins = self.joins.into_iter().map(|(plan, kind, on)| (plan.unwrap_or_else(|| rows.clone()), kind, on));
        let first = joins.next().map_or_else(|| rows.clone(), |(plan, ..)| plan);
        Ok(self.rollup.plan(node, joined(first, joins)?, RowsPerGroup::Many)?)
    }
}

fn joined(
    first: LogicalPlan,
    joins: impl IntoIterator<Item = (LogicalPlan, JoinType, Vec<Expr>)>,
) -> Result<LogicalPlanBuilder> {
    let join = |rows: LogicalPlanBuilder, (plan, kind, on)| match conjunction(on) {
        None if kind == JoinType::Inner => rows.cross_join(plan),
        on => rows.join_on(plan, kind, [on.unwrap_or(lit(true))]),
    };
    Ok(joins.into_iter().try_fold(LogicalPlanBuilder::from(first), join)?)
}

fn refusal(lack: Missing) -> Refusal {
    Refusal::Reason(match lack {
        Missing::Impossible(reason) => reason,
        _ => "its aggregates cannot be computed before its joins; aggregate the largest table first".to_owned(),
    })
}

/// The keys and the measures of an early aggregate, which grow as they are asked for.
struct EarlyColumns<'a> {
    /// The columns of the relations that are aggregated early.
    own: HashSet<Column>,
    /// Whether a left join may put NULLs in the place of its rows.
    is_optional: bool,
    prefix: &'a str,
    keys: RefCell<Vec<Expr>>,
    measures: RefCell<Vec<Measure>>,
}

fn place_in<T: PartialEq>(list: &RefCell<Vec<T>>, item: T) -> usize {
    let mut list = list.borrow_mut();
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl<'a> EarlyColumns<'a> {
    fn new(own: HashSet<Column>, is_optional: bool, prefix: &'a str) -> Self {
        Self { own, is_optional, prefix, keys: RefCell::default(), measures: RefCell::default() }
    }

    fn name(&self, kind: &str, place: usize) -> String {
        format!("{}{kind}{place}", self.prefix)
    }

    fn is_own(&self, expr: &Expr) -> bool {
        expr.any_column_refs() && expr.column_refs().into_iter().all(|column| self.own.contains(column))
    }

    fn can_go_first(&self, expr: &Expr) -> bool {
        self.is_own(expr) && (!self.is_optional || is_null_with_its_columns(expr))
    }

    fn aggregate(&self, mut rows: LogicalPlanBuilder, filters: &[Expr]) -> Result<LogicalPlan> {
        if let Some(filter) = conjunction(filters.iter().cloned()) {
            rows = rows.filter(filter)?;
        }
        let part = |(place, measure): (usize, &Measure)| {
            let is_variance = measure.function == Function::Variance;
            let call = if is_variance { var_pop(measure.argument.clone()) } else { measure.aggregate(&Arc::default()) };
            call.alias(self.name("m", place))
        };
        let calls = [count(lit(1i64)).alias(self.name("n", 0))].into_iter();
        let calls = calls.chain(self.measures.borrow().iter().enumerate().map(part)).collect_vec();
        let keys = self
            .keys
            .borrow()
            .iter()
            .enumerate()
            .map(|(place, key)| key.clone().alias(self.name("k", place)))
            .collect_vec();
        Ok(rows.aggregate(keys, calls)?.build()?)
    }
}

impl Summary for EarlyColumns<'_> {
    fn attribute(&self, expr: &Expr) -> Result<Expr, Missing> {
        // A comparison is left for later, so that one view serves whatever its literals are.
        let is_key = |part: &Expr| {
            let is_plain =
                !matches!(part, Expr::AggregateFunction(_)) && is_timeless(part) && conditions_in(part).is_empty();
            // `(a, b) IN (SELECT …)` needs its values one by one.
            let is_row = matches!(part, Expr::ScalarFunction(call) if call.name() == "struct");
            is_plain && !is_row && self.can_go_first(part)
        };
        let derived = expr.clone().transform_down(|part| match is_key(&part) {
            true => {
                Ok(Transformed::new(ident(self.name("k", place_in(&self.keys, part))), true, TreeNodeRecursion::Jump))
            }
            false => Ok(Transformed::no(part)),
        });
        derived.map(|derived| derived.data).map_err(|error| Missing::Impossible(error.to_string()))
    }

    fn at_hand(&self, expr: &Expr) -> Option<Expr> {
        expr.column_refs().into_iter().all(|column| !self.own.contains(column)).then(|| expr.clone())
    }

    fn measure(&self, function: Function, argument: &Expr) -> Option<Expr> {
        let measure = (function != Function::Distinct && self.can_go_first(argument))
            .then(|| Measure { function, argument: argument.clone() })?;
        Some(ident(self.name("m", place_in(&self.measures, measure))))
    }

    fn row_count(&self) -> Expr {
        let count = ident(self.name("n", 0));
        if self.is_optional { coalesce(vec![count, lit(1i64)]) } else { count }
    }
}

/// Whether it is sure to be NULL where all its columns are.
#[recursive::recursive]
fn is_null_with_its_columns(expr: &Expr) -> bool {
    match expr {
        Expr::Column(_) => true,
        Expr::Literal(value, _) => value.is_null(),
        Expr::Cast(cast) => is_null_with_its_columns(&cast.expr),
        Expr::Negative(operand) => is_null_with_its_columns(operand),
        Expr::BinaryExpr(own) => {
            own.op.is_numerical_operators()
                && (is_null_with_its_columns(&own.left) || is_null_with_its_columns(&own.right))
        }
        Expr::ScalarFunction(call) => {
            matches!(call.name(), "date_trunc" | "date_part") && call.args.iter().any(is_null_with_its_columns)
        }
        Expr::Case(case) => case
            .when_then_expr
            .iter()
            .map(|(_, then)| then)
            .chain(&case.else_expr)
            .all(|own| is_null_with_its_columns(own)),
        _ => false,
    }
}
