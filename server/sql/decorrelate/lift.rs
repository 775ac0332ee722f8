//! Makes a plan that reads an outer row into one that reads none, and conditions that tie its rows to outer rows.
//!
//! The method is from Neumann and Kemper, "Unnesting Arbitrary Queries" (2015). A condition on the outer row
//! rises through the plan. Where it is an equality, an aggregate or a window that it passes takes its inner side
//! as one more key:
//!
//! ```text
//! SELECT sum(y) FROM b WHERE b.k = a.k     becomes     SELECT k, sum(y) FROM b GROUP BY k     with     k = a.k
//! ```
//!
//! Otherwise the plan is joined to the *domain*, the distinct outer values that it reads, and those are the keys:
//!
//! ```text
//! SELECT sum(y) FROM b WHERE b.k < a.k     becomes
//! SELECT d, sum(y) FROM (SELECT DISTINCT k AS d FROM a) JOIN b ON b.k < d GROUP BY d     with     d = a.k
//! ```

use std::cell::Cell;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result, not_impl_err};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{count, grouping};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Distinct, Expr, ExprSchemable, GroupingSet, Join, Limit, LogicalPlan, Operator, Union,
    Unnest, Window, binary_expr, cast, ident, lit,
};
use itertools::Itertools;

use crate::sql::Engine;
use crate::sql::plans::{self, any_expr};

/// Names that no column has. The binder leaves those that start with `__` alone.
#[derive(Default)]
pub(super) struct Names(Cell<usize>);

impl Names {
    pub fn next(&self) -> String {
        format!("__joined_{}", self.0.replace(self.0.get() + 1))
    }

    /// One subquery can be joined twice, as in `(S) BETWEEN 1 AND 2`.
    pub fn renamed(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let exprs = plans::columns(&plan).into_iter().map(|column| column.alias(self.next())).collect();
        plans::project(plan, exprs)
    }
}

/// For one outer row, the original plan's rows are those of `plan` that are tied to it. It may have more columns.
struct Lifted {
    plan: LogicalPlan,
    tie: Tie,
}

enum Tie {
    /// Over the plan's columns and the outer row's.
    Conditions(Vec<Expr>),
    /// These columns of the plan hold the outer values.
    Domain(Vec<Expr>),
}

pub(super) struct Lifter<'a> {
    source: &'a LogicalPlan,
    /// The references to the source's columns.
    outer: Vec<Expr>,
    names: &'a Names,
    /// Whether a domain was made.
    pub reads_source: bool,
}

fn replaced(expr: Expr, from: &[Expr], to: &[Expr]) -> Result<Expr> {
    let is_same = |one: &Expr, other: &Expr| match (one, other) {
        (Expr::OuterReferenceColumn(_, one), Expr::OuterReferenceColumn(_, other))
        | (Expr::Column(one), Expr::Column(other)) => one == other,
        _ => false,
    };
    let replaced = expr.transform_up(|part| match from.iter().position(|own| is_same(own, &part)) {
        Some(place) => Ok(Transformed::yes(to[place].clone())),
        None => Ok(Transformed::no(part)),
    });
    Ok(replaced?.data)
}

fn pairwise_same(left: &[Expr], right: &[Expr]) -> Vec<Expr> {
    left.iter().zip(right).map(|(left, right)| plans::same(left.clone(), right.clone())).collect()
}

fn referenced(reference: &Expr) -> Option<&Column> {
    if let Expr::OuterReferenceColumn(_, column) = reference { Some(column) } else { None }
}

impl<'a> Lifter<'a> {
    pub fn new(source: &'a LogicalPlan, subquery: &LogicalPlan, names: &'a Names) -> Self {
        let references = plans::subquery(subquery.clone()).outer_ref_columns.into_iter();
        let outer = references
            .filter(|reference| referenced(reference).is_some_and(|column| plans::has_column(source, column)));
        Self {
            source,
            outer: outer.unique_by(|reference| referenced(reference).cloned()).collect(),
            names,
            reads_source: false,
        }
    }

    /// The right side of a join to the source, and that join's conditions.
    pub fn for_join(&mut self, plan: LogicalPlan) -> Result<(LogicalPlan, Vec<Expr>)> {
        let columns = plans::columns(&plan);
        let lifted = self.lift(plan)?;
        let Lifted { plan, tie } = self.projected(lifted, columns)?;
        Ok((plan, self.tied_to(tie, &self.source_columns())?))
    }

    /// For an aggregate without groups: the right side of a left join, its conditions, and the aggregates' values after it.
    pub fn for_each_row(&mut self, plan: LogicalPlan) -> Result<(LogicalPlan, Vec<Expr>, Vec<Expr>)> {
        let LogicalPlan::Aggregate(node) = plan else { return not_impl_err!("this subquery") };
        let values = values_or_defaults(&node)?;
        let (grouped, results) =
            (self.grouped(node)?, values.iter().flat_map(Expr::column_refs).cloned().map(Expr::Column).collect());
        let Lifted { plan, tie } = self.projected(grouped, results)?;
        Ok((plan, self.tied_to(tie, &self.source_columns())?, values))
    }

    fn source_columns(&self) -> Vec<Expr> {
        self.outer.iter().filter_map(referenced).cloned().map(Expr::Column).collect()
    }

    fn is_outer(&self, part: &Expr) -> bool {
        referenced(part).is_some_and(|column| self.outer.iter().any(|own| referenced(own) == Some(column)))
    }

    fn reads_outer(&self, expr: &Expr) -> bool {
        expr.exists(|part| Ok(self.is_outer(part))).unwrap_or(false)
    }

    fn is_correlated(&self, plan: &LogicalPlan) -> bool {
        !self.outer.is_empty() && plan.exists(|node| Ok(any_expr(node, |part| self.is_outer(part)))).unwrap_or(false)
    }

    /// The tie as conditions, with `values` for the outer row's.
    fn tied_to(&self, tie: Tie, values: &[Expr]) -> Result<Vec<Expr>> {
        match tie {
            Tie::Conditions(conditions) => {
                conditions.into_iter().map(|condition| replaced(condition, &self.outer, values)).collect()
            }
            Tie::Domain(own) => Ok(pairwise_same(values, &own)),
        }
    }

    fn domain(&mut self) -> Result<(LogicalPlan, Vec<Expr>)> {
        self.reads_source = true;
        let values = self.source_columns().into_iter().map(|column| column.alias(self.names.next())).collect();
        let domain = plans::distinct(plans::project(self.source.clone(), values)?);
        let columns = plans::columns(&domain);
        Ok((domain, columns))
    }

    /// The plan with the outer values among its columns.
    fn with_domain(&mut self, Lifted { plan, tie }: Lifted) -> Result<(LogicalPlan, Vec<Expr>)> {
        if let Tie::Domain(values) = tie {
            return Ok((plan, values));
        }
        let (domain, values) = self.domain()?;
        Ok((plans::join(domain, plan, JoinType::Inner, self.tied_to(tie, &values)?)?, values))
    }

    /// Lifts a node's input so that the node's expressions can be computed over it, and returns them too.
    fn beneath(&mut self, input: Arc<LogicalPlan>, exprs: Vec<Expr>) -> Result<(Lifted, Vec<Expr>)> {
        let input = self.lift(Arc::unwrap_or_clone(input))?;
        if !exprs.iter().any(|expr| self.reads_outer(expr)) {
            return Ok((input, exprs));
        }
        let (plan, values) = self.with_domain(input)?;
        let exprs = exprs.into_iter().map(|expr| replaced(expr, &self.outer, &values)).try_collect()?;
        Ok((Lifted { plan, tie: Tie::Domain(values) }, exprs))
    }

    /// Computes the expressions, and keeps what the tie reads under new names.
    fn projected(&self, Lifted { plan, tie }: Lifted, mut exprs: Vec<Expr>) -> Result<Lifted> {
        let (Tie::Conditions(parts) | Tie::Domain(parts)) = &tie;
        let read =
            parts.iter().flat_map(|part| plans::columns_read(part, &plan)).unique().map(Expr::Column).collect_vec();
        let names = read.iter().map(|_| self.names.next()).collect_vec();
        exprs.extend(read.iter().zip(&names).map(|(column, name)| column.clone().alias(name)));
        let kept = names.iter().map(ident).collect_vec();
        let parts = parts.iter().map(|part| replaced(part.clone(), &read, &kept)).try_collect()?;
        let tie = if matches!(tie, Tie::Domain(_)) { Tie::Domain(parts) } else { Tie::Conditions(parts) };
        Ok(Lifted { plan: plans::project(plan, exprs)?, tie })
    }

    /// Also returns columns that have one value among the rows that are tied to any one outer row.
    fn keyed(&mut self, lifted: Lifted) -> Result<(Lifted, Vec<Expr>)> {
        if let Tie::Conditions(conditions) = &lifted.tie {
            let (mut definitions, mut keys) = (Vec::new(), Vec::new());
            let mut on_key = |condition: &Expr| {
                if !condition.any_column_refs() {
                    return Some(condition.clone());
                }
                let ((inner, op, outer), name) = (self.as_key(condition, &lifted.plan)?, self.names.next());
                definitions.push(inner.clone().alias(&name));
                keys.push(ident(&name));
                Some(binary_expr(ident(name), op, outer.clone()))
            };
            if let Some(conditions) = conditions.iter().map(&mut on_key).collect() {
                return Ok((
                    Lifted { plan: plans::extend(lifted.plan, definitions)?, tie: Tie::Conditions(conditions) },
                    keys,
                ));
            }
        }
        let (plan, values) = self.with_domain(lifted)?;
        Ok((Lifted { plan, tie: Tie::Domain(values.clone()) }, values))
    }

    /// Reads the condition as `inner = outer`, where only one inner value can equal an outer one.
    fn as_key<'e>(&self, condition: &'e Expr, plan: &LogicalPlan) -> Option<(&'e Expr, Operator, &'e Expr)> {
        let Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::Eq | Operator::IsNotDistinctFrom), right }) =
            condition
        else {
            return None;
        };
        let (inner, outer) = if left.any_column_refs() { (left, right) } else { (right, left) };
        let [own, other] = [inner, outer].map(|side| Engine::type_of(side, plan.schema()).ok());
        let (own, other) = (own?, other?);
        let is_exact = |own: &DataType| own.is_integer() || own.is_decimal();
        let is_lossless =
            own == other || (own.is_string() && other.is_string()) || (is_exact(&own) && is_exact(&other));
        (is_lossless && !outer.any_column_refs() && !self.reads_outer(inner) && !condition.is_volatile())
            .then_some((inner, *op, outer))
    }

    #[recursive::recursive]
    fn lift(&mut self, plan: LogicalPlan) -> Result<Lifted> {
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
                let (columns, input) = (plans::columns(&input), self.lift(Arc::unwrap_or_clone(input))?);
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

    fn grouped(&mut self, node: Aggregate) -> Result<Lifted> {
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
        let ((domain, values), is_real) = (self.domain()?, self.names.next());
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
        let (Lifted { plan, tie }, (domain, values)) = (self.grouped(node)?, self.domain()?);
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
        let ((Lifted { plan, tie }, keys), name) = (self.keyed(input)?, self.names.next());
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
        let (left, right) = (self.lift(Arc::unwrap_or_clone(left))?, self.lift(Arc::unwrap_or_clone(right))?);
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
fn values_or_defaults(node: &Aggregate) -> Result<Vec<Expr>> {
    let value = |(call, column): (&Expr, Column)| {
        let column = Expr::Column(column);
        let counts = matches!(call.clone().unalias(), Expr::AggregateFunction(call) if call.func.name().contains("count") || call.func.name() == "approx_distinct");
        let zero = cast(lit(0i64), column.get_type(&node.schema)?);
        Ok(if counts { coalesce(vec![column, zero]) } else { column })
    };
    node.aggr_expr.iter().zip(node.schema.columns()).map(value).collect()
}
