//! How the tie to the outer row rises through each kind of node.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result, not_impl_err};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{count, grouping};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, ExprSchemable, GroupingSet, Join, Limit, LogicalPlan, Union, Unnest, Window, cast,
    ident, lit,
};
use itertools::Itertools;

use super::{Lifted, Lifter, Tie, pairwise_same};
use crate::plans;

impl Lifter<'_> {
    #[recursive::recursive]
    pub(super) fn lift(&mut self, plan: LogicalPlan) -> Result<Lifted> {
        if !self.is_correlated(&plan) {
            return Ok(Lifted { plan, tie: Tie::Conditions(Vec::new()) });
        }
        match plan {
            LogicalPlan::Filter(node) => {
                let input = self.lift(Arc::unwrap_or_clone(node.input))?;
                let (plain, tie) = self.tightened(input.tie, split_conjunction_owned(node.predicate))?;
                Ok(Lifted { plan: plans::filter(input.plan, plain), tie })
            }
            LogicalPlan::Projection(node) => {
                let named = node.expr.into_iter().zip(node.schema.fields());
                let exprs = named.map(|(expr, field)| {
                    if matches!(expr, Expr::Column(_) | Expr::Alias(_)) { expr } else { expr.alias(field.name()) }
                });
                let (input, exprs) = self.beneath(node.input, exprs.collect())?;
                self.projected(input, exprs)
            }
            LogicalPlan::Aggregate(node) if node.group_expr.is_empty() => self.one_row_each(node),
            LogicalPlan::Aggregate(node) => self.grouped(node),
            LogicalPlan::Distinct(Distinct::All(input)) => {
                let columns = plans::columns(&input);
                let input = self.lift(Arc::unwrap_or_clone(input))?;
                let (Lifted { plan, tie }, keys) = self.keyed(input)?;
                Ok(Lifted { plan: plans::distinct(plans::project(plan, [columns, keys].concat())?), tie })
            }
            LogicalPlan::Window(node) => self.windowed(node),
            LogicalPlan::Limit(node) => self.limited(node),
            LogicalPlan::Sort(node) => self.lift(Arc::unwrap_or_clone(node.input)),
            LogicalPlan::Extension(shared) => self.lift(shared.node.inputs()[0].clone()),
            LogicalPlan::Join(node) => self.joined(node),
            LogicalPlan::Union(node) => self.united(node),
            LogicalPlan::Unnest(node) => {
                let Lifted { plan, tie } = self.lift(Arc::unwrap_or_clone(node.input))?;
                Ok(Lifted {
                    plan: LogicalPlan::Unnest(Unnest::try_new(Arc::new(plan), node.exec_columns, node.options)?),
                    tie,
                })
            }
            _ => not_impl_err!("a recursive CTE that reads a column of an outer query"),
        }
    }

    /// Adds conditions to the tie. Returns those that can be tested within the plan.
    fn tightened(&self, tie: Tie, conditions: Vec<Expr>) -> Result<(Vec<Expr>, Tie)> {
        match tie {
            Tie::Domain(values) => Ok((self.tied_to(Tie::Conditions(conditions), &values)?, Tie::Domain(values))),
            Tie::Conditions(earlier) => {
                let (tying, plain): (Vec<_>, Vec<_>) =
                    conditions.into_iter().partition(|condition| self.reads_outer(condition));
                Ok((plain, Tie::Conditions([earlier, tying].concat())))
            }
        }
    }

    pub(super) fn grouped(&mut self, node: Aggregate) -> Result<Lifted> {
        let (input, calls) = self.beneath(node.input, node.aggr_expr)?;
        let (Lifted { plan, tie }, keys) = self.keyed(input)?;
        let plan = match &node.group_expr[..] {
            [Expr::GroupingSet(GroupingSet::GroupingSets(sets))] if sets.iter().any(Vec::is_empty) => {
                return self.with_grand_total(Lifted { plan, tie }, sets, calls);
            }
            [Expr::GroupingSet(GroupingSet::GroupingSets(sets))] => by_sets(plan, sets, &keys, calls)?,
            plain => plans::aggregate(plan, [plain, &keys].concat(), calls)?,
        };
        Ok(Lifted { plan, tie })
    }

    /// The total of ROLLUP has a row even for an outer row that nothing is tied to. A left join gives that
    /// outer row a blank one, which no aggregate reads, and of whose groups only the total is kept.
    fn with_grand_total(&mut self, input: Lifted, sets: &[Vec<Expr>], mut calls: Vec<Expr>) -> Result<Lifted> {
        let (domain, values) = self.domain()?;
        let is_real = self.names.next();
        let marked = plans::extend(input.plan, [lit(true).alias(&is_real)])?;
        let rows = plans::join(domain, marked, JoinType::Left, self.tied_to(input.tie, &values)?)?;
        for call in &mut calls {
            if let Expr::Alias(named) = call
                && let Expr::AggregateFunction(call) = &mut *named.expr
                && call.func.name() != "grouping"
            {
                let own = call.params.filter.take().map(|filter| *filter);
                call.params.filter = Some(Box::new(own.into_iter().fold(ident(&is_real).is_not_null(), Expr::and)));
            }
        }
        let mut read = |call: Expr| {
            let name = self.names.next();
            calls.push(call.alias(&name));
            ident(name)
        };
        let is_total =
            sets.iter().flatten().unique().map(|key| read(grouping(key.clone())).eq(lit(1))).reduce(Expr::and);
        let is_kept = is_total.into_iter().fold(read(count(ident(is_real))).gt(lit(0i64)), Expr::or);
        Ok(Lifted { plan: plans::filter(by_sets(rows, sets, &values, calls)?, [is_kept]), tie: Tie::Domain(values) })
    }

    /// An aggregate without groups has a row even for an outer row that nothing is tied to.
    fn one_row_each(&mut self, node: Aggregate) -> Result<Lifted> {
        let named = values_or_defaults(&node)?
            .into_iter()
            .zip(node.schema.fields())
            .map(|(value, field)| value.alias(field.name()))
            .collect_vec();
        let Lifted { plan, tie } = self.grouped(node)?;
        let (domain, values) = self.domain()?;
        let joined = plans::join(domain, plan, JoinType::Left, self.tied_to(tie, &values)?)?;
        Ok(Lifted { plan: plans::project(joined, [named, values.clone()].concat())?, tie: Tie::Domain(values) })
    }

    fn windowed(&mut self, node: Window) -> Result<Lifted> {
        let (input, calls) = self.beneath(node.input, node.window_expr)?;
        let (Lifted { plan, tie }, keys) = self.keyed(input)?;
        let partitioned = |call: Expr| {
            let call = call.transform_down(|mut part| {
                if let Expr::WindowFunction(call) = &mut part {
                    call.params.partition_by.splice(..0, keys.iter().cloned());
                }
                Ok(Transformed::yes(part))
            });
            call.map(|call| call.data)
        };
        Ok(Lifted {
            plan: LogicalPlan::Window(Window::try_new(
                calls.into_iter().map(partitioned).try_collect()?,
                Arc::new(plan),
            )?),
            tie,
        })
    }

    fn limited(&mut self, Limit { skip, fetch, input }: Limit) -> Result<Lifted> {
        let (order_by, input) = match Arc::unwrap_or_clone(input) {
            LogicalPlan::Sort(sort) => (sort.expr, Arc::unwrap_or_clone(sort.input)),
            unsorted => (Vec::new(), unsorted),
        };
        let input = self.lift(input)?;
        let (Lifted { plan, tie }, keys) = self.keyed(input)?;
        let name = self.names.next();
        let place = cast(ident(&name), DataType::Int64) - skip.map_or(lit(0i64), |skip| *skip);
        let within = [place.clone().gt(lit(0i64))].into_iter().chain(fetch.map(|fetch| place.lt_eq(*fetch)));
        Ok(Lifted {
            plan: plans::filter(plans::numbered(plan, row_number_udwf(), keys, order_by, &name)?, within),
            tie,
        })
    }

    fn joined(&mut self, node: Join) -> Result<Lifted> {
        let conditions = node.filter.into_iter().flat_map(split_conjunction_owned).collect_vec();
        let is_right = matches!(node.join_type, JoinType::Right | JoinType::RightSemi | JoinType::RightAnti);
        let (left, right, kind) = if is_right {
            (node.right, node.left, node.join_type.swap())
        } else {
            (node.left, node.right, node.join_type)
        };
        let only_left_reads =
            !self.is_correlated(&right) && !conditions.iter().any(|condition| self.reads_outer(condition));
        let left = self.lift(Arc::unwrap_or_clone(left))?;
        let right = self.lift(Arc::unwrap_or_clone(right))?;
        match (kind, left.tie, right.tie) {
            (JoinType::Inner, Tie::Conditions(more), tie) | (JoinType::Inner, tie, Tie::Conditions(more)) => {
                let (plain, tie) = self.tightened(tie, [conditions, more].concat())?;
                Ok(Lifted { plan: plans::join(left.plan, right.plan, kind, plain)?, tie })
            }
            (JoinType::Full, left_tie, right_tie) => {
                let (left, own) = self.with_domain(Lifted { plan: left.plan, tie: left_tie })?;
                let (right, other) = self.with_domain(Lifted { plan: right.plan, tie: right_tie })?;
                let conditions =
                    [self.tied_to(Tie::Conditions(conditions), &own)?, pairwise_same(&own, &other)].concat();
                let names = own.iter().map(|_| self.names.next()).collect_vec();
                let either = own
                    .into_iter()
                    .zip(other)
                    .zip(&names)
                    .map(|((own, other), name)| coalesce(vec![own, other]).alias(name));
                let plan = plans::extend(plans::join(left, right, kind, conditions)?, either)?;
                Ok(Lifted { plan, tie: Tie::Domain(names.iter().map(ident).collect()) })
            }
            (_, tie, _) if only_left_reads => {
                Ok(Lifted { plan: plans::join(left.plan, right.plan, kind, conditions)?, tie })
            }
            (_, tie, right_tie) => {
                let (left, values) = self.with_domain(Lifted { plan: left.plan, tie })?;
                let conditions =
                    [self.tied_to(Tie::Conditions(conditions), &values)?, self.tied_to(right_tie, &values)?].concat();
                Ok(Lifted { plan: plans::join(left, right.plan, kind, conditions)?, tie: Tie::Domain(values) })
            }
        }
    }

    fn united(&mut self, node: Union) -> Result<Lifted> {
        let extra = self.outer.iter().map(|_| self.names.next()).collect_vec();
        let names = || node.schema.fields().iter().map(|field| field.name()).chain(&extra);
        let mut inputs = Vec::new();
        for input in &node.inputs {
            let lifted = self.lift((**input).clone())?;
            let (plan, values) = self.with_domain(lifted)?;
            let exprs =
                plans::columns(input).into_iter().chain(values).zip(names()).map(|(value, name)| value.alias(name));
            inputs.push(Arc::new(plans::project(plan, exprs.collect())?));
        }
        Ok(Lifted {
            plan: LogicalPlan::Union(Union::try_new_with_loose_types(inputs)?),
            tie: Tie::Domain(extra.iter().map(ident).collect()),
        })
    }
}

/// Groups by each of the sets, with `keys` added to it.
fn by_sets(input: LogicalPlan, sets: &[Vec<Expr>], keys: &[Expr], calls: Vec<Expr>) -> Result<LogicalPlan> {
    let sets = GroupingSet::GroupingSets(sets.iter().map(|set| [&set[..], keys].concat()).collect());
    plans::without_grouping_id(plans::aggregate(input, vec![Expr::GroupingSet(sets)], calls)?)
}

/// Each aggregate's column after a left join. A count of no rows is 0, where the join leaves NULL.
pub(super) fn values_or_defaults(node: &Aggregate) -> Result<Vec<Expr>> {
    let value = |(call, column): (&Expr, Column)| {
        let column = Expr::Column(column);
        let counts = match call.clone().unalias() {
            Expr::AggregateFunction(call) => matches!(call.func.name(), "count" | "regr_count" | "approx_distinct"),
            _ => false,
        };
        let zero = cast(lit(0i64), column.get_type(&node.schema)?);
        Ok(if counts { coalesce(vec![column, zero]) } else { column })
    };
    node.aggr_expr.iter().zip(node.schema.columns()).map(value).collect()
}
