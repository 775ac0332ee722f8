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

mod nodes;

use std::cell::Cell;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result, not_impl_err};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, binary_expr, ident};
use itertools::Itertools;

use self::nodes::values_or_defaults;
use crate::Engine;
use crate::plans::{self, any_expr};

pub(super) const HELPER: &str = "__helper_";

/// Names that no column has. The binder leaves those that start with `__` alone.
#[derive(Default)]
pub(super) struct Names(Cell<usize>);

impl Names {
    pub fn next(&self) -> String {
        format!("__joined_{}", self.0.replace(self.0.get() + 1))
    }

    /// For a column of an aggregate that the query does not have.
    pub fn helper(&self) -> String {
        format!("{HELPER}{}", self.next())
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

    /// For an aggregate without groups: the right side of a left join, its conditions, and the results after it.
    pub fn for_each_row(&mut self, plan: LogicalPlan) -> Result<(LogicalPlan, Vec<Expr>, Vec<Expr>)> {
        let LogicalPlan::Aggregate(node) = plan else { return not_impl_err!("this subquery") };
        let values = values_or_defaults(&node)?;
        let grouped = self.grouped(node)?;
        let results = values.iter().flat_map(Expr::column_refs).cloned().map(Expr::Column).collect();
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
        let values = self.source_columns().into_iter().map(|column| column.alias(self.names.helper())).collect();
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
            let mut definitions = Vec::new();
            let mut keys = Vec::new();
            let mut on_key = |condition: &Expr| {
                if !condition.any_column_refs() {
                    return Some(condition.clone());
                }
                let (inner, op, outer) = self.as_key(condition, &lifted.plan)?;
                let name = self.names.next();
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
        let own = own?;
        let other = other?;
        let is_exact = |own: &DataType| own.is_integer() || own.is_decimal();
        let is_lossless =
            own == other || (own.is_string() && other.is_string()) || (is_exact(&own) && is_exact(&other));
        (is_lossless && !outer.any_column_refs() && !self.reads_outer(inner) && !condition.is_volatile())
            .then_some((inner, *op, outer))
    }
}
