//! Joins each kind of subquery to the rows over which it is evaluated.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::{bool_or, count, first_value, max, min};
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Operator, Subquery, binary_expr, lit, when,
};

use super::lift::{Lifter, Names};
use crate::{functions, plans, shared};

pub(super) fn needs_join(part: &Expr) -> bool {
    plans::subquery_of(part)
        .is_some_and(|subquery| !matches!(part, Expr::ScalarSubquery(_)) || !subquery.outer_ref_columns.is_empty())
}

/// The expression as a subquery would write it, reading the plan's columns from outside.
pub(super) fn as_outer(expr: Expr, plan: &LogicalPlan) -> Result<Expr> {
    let outer = expr.transform_up(|part| match &part {
        Expr::Column(column) if plans::has_column(plan, column) => {
            Ok(Transformed::yes(Expr::OuterReferenceColumn(part.to_field(plan.schema())?.1, column.clone())))
        }
        _ => Ok(Transformed::no(part)),
    });
    Ok(outer?.data)
}

/// The rows over which some subqueries are evaluated.
pub(super) struct OuterRows<'a> {
    /// With the results of the subqueries so far.
    pub plan: LogicalPlan,
    /// Before any was joined.
    source: LogicalPlan,
    pub is_read_twice: bool,
    names: &'a Names,
}

impl<'a> OuterRows<'a> {
    /// `build` says whether it read the source twice. If the two reads could differ, it is run again on shared rows.
    pub(super) fn with(
        source: LogicalPlan,
        names: &'a Names,
        build: impl Fn(Self) -> Result<(LogicalPlan, bool)>,
    ) -> Result<LogicalPlan> {
        let over = |source: LogicalPlan| build(Self { plan: source.clone(), source, is_read_twice: false, names });
        match over(source.clone())? {
            (_, true) if shared::is_unstable(&source) => Ok(over(optimizer::share(source))?.0),
            (plan, _) => Ok(plan),
        }
    }

    /// A lateral join: `right` and the conditions may read these rows.
    pub(super) fn join(&mut self, right: LogicalPlan, kind: JoinType, conditions: Vec<Expr>) -> Result<()> {
        let mut lifter = Lifter::new(&self.source, &right, self.names);
        let (right, lifted) = lifter.for_join(right)?;
        self.is_read_twice |= lifter.reads_source;
        self.plan = plans::join(self.plan.clone(), right, kind, lifted.into_iter().chain(conditions))?;
        Ok(())
    }

    /// Keeps the rows for which the test is true.
    pub(super) fn keep(&mut self, test: Expr) -> Result<()> {
        let fresh = |subquery: &Subquery| self.names.renamed((*subquery.subquery).clone());
        let rest = match test {
            Expr::Not(inner) if let Some(opposite) = negated(&inner) => return self.keep(opposite),
            Expr::Exists(Exists { subquery, negated }) if !subquery.outer_ref_columns.is_empty() => {
                return self.join(
                    fresh(&subquery)?,
                    if negated { JoinType::LeftAnti } else { JoinType::LeftSemi },
                    Vec::new(),
                );
            }
            Expr::InSubquery(InSubquery { expr, subquery, negated }) => {
                let rows = if negated { read_twice(fresh(&subquery)?) } else { fresh(&subquery)? };
                let row = row_of(self.value(*expr)?, &rows);
                let equal =
                    row.iter().zip(plans::columns(&rows)).map(|(value, column)| value.clone().eq(column)).collect();
                self.join(rows.clone(), if negated { JoinType::LeftAnti } else { JoinType::LeftSemi }, equal)?;
                if !negated {
                    return Ok(());
                }
                !self.is_unknown(row, rows)?
            }
            other => self.truth(other)?,
        };
        self.plan = plans::filter(self.plan.clone(), [rest]);
        Ok(())
    }

    /// An expression that is true when this one is. It may be FALSE for NULL, which saves a join.
    fn truth(&mut self, expr: Expr) -> Result<Expr> {
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
                Ok(binary_expr(self.truth(*left)?, op, self.truth(*right)?))
            }
            Expr::InSubquery(InSubquery { expr, subquery, negated: false }) => {
                let rows = Arc::unwrap_or_clone(subquery.subquery);
                let tested = self.value(*expr)?;
                self.has_match(&row_of(tested, &rows), Operator::Eq, rows)
            }
            other => self.value(other),
        }
    }

    /// The expression over these rows, with its subqueries joined to them.
    pub(super) fn value(&mut self, expr: Expr) -> Result<Expr> {
        let joined = expr.transform_up(|part| {
            if !needs_join(&part) {
                return Ok(Transformed::no(part));
            }
            let rows = |subquery: Subquery| Arc::unwrap_or_clone(subquery.subquery);
            let signed = |test: Expr, is_negated: bool| if is_negated { !test } else { test };
            Ok(Transformed::yes(match part {
                Expr::Exists(Exists { subquery, negated }) => signed(self.has_rows(rows(subquery))?, negated),
                Expr::InSubquery(InSubquery { expr, subquery, negated }) => {
                    signed(self.any(*expr, Operator::Eq, rows(subquery))?, negated)
                }
                Expr::SetComparison(SetComparison { expr, subquery, op, quantifier }) => {
                    let is_all = quantifier == SetQuantifier::All;
                    signed(
                        self.any(*expr, if is_all { op.negate().unwrap_or(op) } else { op }, rows(subquery))?,
                        is_all,
                    )
                }
                Expr::ScalarSubquery(subquery) => self.scalar(rows(subquery))?,
                other => other,
            }))
        });
        Ok(joined?.data)
    }

    fn scalar(&mut self, rows: LogicalPlan) -> Result<Expr> {
        if is_one_row(&rows) {
            return Ok(self.only_row(&rows)?.swap_remove(0));
        }
        let value = first_value(plans::columns(&rows).swap_remove(0), Vec::new());
        Ok(functions::single_value().call(self.aggregates(rows, vec![value, count(lit(1i64))])?))
    }

    /// The columns of a plan that has one row whatever it reads. Its expressions are computed out here.
    fn only_row(&mut self, plan: &LogicalPlan) -> Result<Vec<Expr>> {
        match plan {
            LogicalPlan::Aggregate(node) => {
                let calls = node.aggr_expr.iter().map(|call| call.clone().unalias().alias(self.names.next()));
                self.named_aggregates((*node.input).clone(), calls.collect())
            }
            LogicalPlan::Projection(node) => {
                let inputs = self.only_row(&node.input)?;
                node.expr.iter().map(|expr| self.inlined(expr, &node.input, &inputs)).collect()
            }
            _ => Ok(Vec::new()),
        }
    }

    fn inlined(&self, expr: &Expr, input: &LogicalPlan, values: &[Expr]) -> Result<Expr> {
        let inlined = expr.clone().unalias().transform_up(|part| match part {
            Expr::Column(column) => Ok(Transformed::yes(values[input.schema().index_of_column(&column)?].clone())),
            Expr::OuterReferenceColumn(_, column) if plans::has_column(&self.plan, &column) => {
                Ok(Transformed::yes(Expr::Column(column)))
            }
            other => Ok(Transformed::no(other)),
        });
        Ok(inlined?.data)
    }

    /// The values that some aggregates over `rows` have for each row here.
    fn aggregates(&mut self, rows: LogicalPlan, calls: Vec<Expr>) -> Result<Vec<Expr>> {
        self.named_aggregates(rows, calls.into_iter().map(|call| call.alias(self.names.helper())).collect())
    }

    fn named_aggregates(&mut self, rows: LogicalPlan, calls: Vec<Expr>) -> Result<Vec<Expr>> {
        let whole = plans::aggregate(rows, Vec::new(), calls)?;
        let subquery = plans::subquery(whole.clone());
        if subquery.outer_ref_columns.is_empty() && whole.schema().fields().len() == 1 {
            return Ok(vec![Expr::ScalarSubquery(subquery)]);
        }
        // What is compared with a subquery can itself be the result of an earlier one.
        let reads_results = plans::outer_columns(&subquery)
            .any(|column| plans::has_column(&self.plan, column) && !plans::has_column(&self.source, column));
        let source = if reads_results { &self.plan } else { &self.source };
        let mut lifter = Lifter::new(source, &whole, self.names);
        let (grouped, conditions, values) = lifter.for_each_row(whole)?;
        self.is_read_twice |= lifter.reads_source;
        self.plan = plans::join(self.plan.clone(), grouped, JoinType::Left, conditions)?;
        Ok(values)
    }

    fn aggregate(&mut self, rows: LogicalPlan, call: Expr) -> Result<Expr> {
        Ok(self.aggregates(rows, vec![call])?.swap_remove(0))
    }

    fn has_rows(&mut self, mut rows: LogicalPlan) -> Result<Expr> {
        if plans::subquery(rows.clone()).outer_ref_columns.is_empty() {
            rows = LogicalPlanBuilder::from(rows).limit(0, Some(1))?.build()?;
        }
        Ok(self.aggregate(rows, count(lit(1i64)))?.gt(lit(0i64)))
    }

    /// `tested op ANY (rows)`, with SQL's logic for NULL.
    fn any(&mut self, tested: Expr, op: Operator, rows: LogicalPlan) -> Result<Expr> {
        let row = row_of(tested, &rows);
        let rows = read_twice(rows);
        let found = self.has_match(&row, op, rows.clone())?;
        let is_unknown = self.is_unknown(row, rows)?;
        when(found, lit(true)).when(is_unknown, lit(ScalarValue::Boolean(None))).otherwise(lit(false))
    }

    fn has_match(&mut self, row: &[Expr], op: Operator, rows: LogicalPlan) -> Result<Expr> {
        if op == Operator::Eq {
            let equal = self.equality(row, &rows)?;
            return self.has_rows(plans::filter(rows, [equal]));
        }
        let column = plans::columns(&rows).swap_remove(0);
        let bounds = match op {
            Operator::Gt | Operator::GtEq => vec![min(column)],
            Operator::Lt | Operator::LtEq => vec![max(column)],
            _ => vec![min(column.clone()), max(column)],
        };
        let tests = self.aggregates(rows, bounds)?.into_iter().map(|bound| binary_expr(row[0].clone(), op, bound));
        Ok(tests.reduce(Expr::or).unwrap_or_default())
    }

    /// Whether the comparison with some row is NULL, given that it is true for none.
    fn is_unknown(&mut self, row: Vec<Expr>, rows: LogicalPlan) -> Result<Expr> {
        let [value] = &row[..] else {
            let is_null = self.equality(&row, &rows)?.is_null();
            return self.has_rows(plans::filter(rows, [is_null]));
        };
        let is_null = plans::columns(&rows).swap_remove(0).is_null();
        // NULL for no rows, and else whether one is NULL.
        let has_null = self.aggregate(rows, bool_or(is_null))?;
        Ok(has_null.clone().is_true().or(has_null.is_not_null().and(value.clone().is_null())))
    }

    fn equality(&self, row: &[Expr], rows: &LogicalPlan) -> Result<Expr> {
        let equal = row
            .iter()
            .zip(plans::columns(rows))
            .map(|(value, column)| Ok(column.eq(as_outer(value.clone(), &self.plan)?)));
        Ok(conjunction(equal.collect::<Result<Vec<_>>>()?).unwrap_or_default())
    }
}

fn negated(test: &Expr) -> Option<Expr> {
    match test.clone() {
        Expr::Not(inner) => Some(*inner),
        Expr::Exists(exists) => Some(Expr::Exists(Exists { negated: !exists.negated, ..exists })),
        Expr::InSubquery(within) => Some(Expr::InSubquery(InSubquery { negated: !within.negated, ..within })),
        _ => None,
    }
}

pub(super) fn read_twice(rows: LogicalPlan) -> LogicalPlan {
    if shared::is_unstable(&rows) { optimizer::share(rows) } else { rows }
}

/// The binder packs a row of several values into a struct.
fn row_of(tested: Expr, rows: &LogicalPlan) -> Vec<Expr> {
    match tested {
        Expr::ScalarFunction(row) if rows.schema().fields().len() > 1 => row.args,
        single => vec![single],
    }
}

pub(super) fn is_one_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Aggregate(node) => node.group_expr.is_empty(),
        LogicalPlan::Projection(node) => is_one_row(&node.input) && !node.expr.iter().any(Expr::is_volatile),
        LogicalPlan::EmptyRelation(node) => node.produce_one_row && node.schema.fields().is_empty(),
        _ => false,
    }
}
