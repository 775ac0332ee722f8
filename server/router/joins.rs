//! Sees through the joins, filters, sorts and projections under an aggregate.
//!
//! What is left is a list of relations and a list of conditions. A relation is a stored table, or a plan that cannot be
//! seen through. A column is qualified by the number of its relation in that list.

use std::sync::Arc;

use base::error::Error;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, NullEquality, TableReference};
use datafusion::logical_expr::utils::{
    conjunction, disjunction, split_binary, split_conjunction, split_conjunction_owned,
};
use datafusion::logical_expr::{Distinct, Expr, Join, JoinType, LogicalPlan, Operator, Volatility, when};
use storage::{Key, Table};
use views::is_timeless;

/// Inlining can double an expression at each derived table.
const MAX_INLINED_NODES: usize = 2_000;

pub(crate) enum Refusal {
    Reason(String),
    /// Check this key, then ask again.
    Unchecked(Arc<Table>, Key),
}

impl<E: Into<Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self::Reason(error.into().message)
    }
}

pub(crate) fn refuse<T>(reason: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal::Reason(reason.into()))
}

#[derive(Default)]
pub(crate) struct JoinGraph {
    pub relations: Vec<Relation>,
    /// From WHERE, and from the ON of inner joins.
    pub conditions: Vec<Expr>,
    /// The relations that are not joined by inner joins, in the order in which they are joined.
    pub attached: Vec<usize>,
    /// Whether to see through DISTINCT and EXISTS, which change nothing where a table is joined by a unique key.
    hopes_for_keys: bool,
}

pub(crate) struct Relation {
    pub plan: LogicalPlan,
    /// Or else why no view can hold its rows.
    pub table: Result<Arc<Table>, String>,
    pub joined: Joined,
}

#[derive(PartialEq)]
pub(crate) enum Joined {
    Inner,
    /// An inner join that stands for the query's only if it is to a unique key.
    InnerIfUnique,
    /// A left, a semi or an anti join, with its conditions.
    By(JoinType, Vec<Expr>),
}

impl Relation {
    /// What the columns of its plan go by.
    pub fn names(&self) -> Vec<String> {
        let fields = self.plan.schema().fields().iter().enumerate();
        fields.map(|(place, field)| if self.table.is_ok() { field.name().clone() } else { place.to_string() }).collect()
    }
}

pub(crate) fn source_of(column: &Column) -> usize {
    column.relation.as_ref().and_then(|number| number.table().parse().ok()).unwrap_or_default()
}

pub(crate) fn source_column(source: usize, name: &str) -> Expr {
    Expr::Column(Column::new(Some(TableReference::bare(source.to_string())), name))
}

/// Reads `condition` as "this expression over other tables equals that column of `source`".
pub(crate) fn as_key(condition: &Expr, source: usize) -> Option<(Expr, String)> {
    let Expr::BinaryExpr(equality) = condition else { return None };
    let key = |other: &Expr, column: &Expr| {
        let column = column.try_as_col().filter(|column| source_of(column) == source)?;
        let reads = other.column_refs();
        let is_foreign = !reads.is_empty() && reads.iter().all(|read| source_of(read) != source);
        (is_foreign && is_timeless(other)).then(|| (other.clone(), column.name.clone()))
    };
    (equality.op == Operator::Eq)
        .then(|| key(&equality.left, &equality.right).or_else(|| key(&equality.right, &equality.left)))?
}

impl JoinGraph {
    pub fn hoping_for_keys() -> Self {
        Self { hopes_for_keys: true, ..Self::default() }
    }

    /// Takes in the plan's relations and conditions, and returns its output columns.
    #[recursive::recursive]
    pub fn absorb(&mut self, plan: &LogicalPlan) -> Result<Vec<Expr>, Refusal> {
        match plan {
            LogicalPlan::TableScan(scan) if let Some(table) = Table::scanned_by(scan) => Ok(self.add(plan, Ok(table))),
            // No aggregate that a view serves depends on the order of its rows.
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => self.absorb(&sort.input),
            LogicalPlan::Projection(projection) => {
                let inputs = self.absorb(&projection.input)?;
                projection.expr.iter().map(|expr| inline_bounded(expr, projection.input.schema(), &inputs)).collect()
            }
            LogicalPlan::Filter(filter) => {
                let inputs = self.absorb(&filter.input)?;
                let predicate = inline(&filter.predicate, filter.input.schema(), &inputs)?;
                self.conditions.extend(terms(predicate));
                Ok(inputs)
            }
            LogicalPlan::Join(join)
                if join.join_type != JoinType::Full && join.null_equality == NullEquality::NullEqualsNothing =>
            {
                self.absorb_join(join)
            }
            LogicalPlan::Distinct(Distinct::All(rows)) if let Some(outputs) = self.absorb_if_unique(rows) => {
                Ok(outputs)
            }
            other => Ok(self.add(other, Err(obstacle(other)))),
        }
    }

    fn add(&mut self, plan: &LogicalPlan, table: Result<Arc<Table>, String>) -> Vec<Expr> {
        let relation = Relation { plan: plan.clone(), table, joined: Joined::Inner };
        let columns = relation.names().iter().map(|name| source_column(self.relations.len(), name)).collect();
        self.relations.push(relation);
        columns
    }

    /// Does `absorb`, and undoes it unless it gives something.
    fn attempt<T>(&mut self, absorb: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let [relations, conditions, attached] = [self.relations.len(), self.conditions.len(), self.attached.len()];
        let outcome = absorb(self);
        if outcome.is_none() {
            self.relations.truncate(relations);
            self.conditions.truncate(conditions);
            self.attached.truncate(attached);
        }
        outcome
    }

    /// `None` unless the plan reads one stored table and nothing else.
    fn absorb_table(&mut self, plan: &LogicalPlan) -> Option<Vec<Expr>> {
        let source = self.relations.len();
        let outputs = self.absorb(plan).ok()?;
        (self.relations.len() == source + 1 && self.relations[source].table.is_ok()).then_some(outputs)
    }

    fn absorb_if_unique(&mut self, plan: &LogicalPlan) -> Option<Vec<Expr>> {
        let outputs = self.attempt(|graph| graph.hopes_for_keys.then(|| graph.absorb_table(plan))?)?;
        self.relations.last_mut()?.joined = Joined::InnerIfUnique;
        Some(outputs)
    }

    fn absorb_join(&mut self, join: &Join) -> Result<Vec<Expr>, Refusal> {
        let is_swapped = matches!(join.join_type, JoinType::Right | JoinType::RightSemi | JoinType::RightAnti);
        let kind = if is_swapped { join.join_type.swap() } else { join.join_type };
        let (first, second) = if is_swapped { (&join.right, &join.left) } else { (&join.left, &join.right) };
        let in_order = |kept: &[Expr], other: &[Expr]| if is_swapped { [other, kept] } else { [kept, other] }.concat();
        let kept = self.absorb(first)?;
        let conditions = |other: &[Expr]| join_conditions(join, &in_order(&kept, other));
        if kind == JoinType::Inner {
            let other = self.absorb(second)?;
            self.conditions.extend(conditions(&other)?);
            return Ok(in_order(&kept, &other));
        }
        if kind == JoinType::LeftSemi
            && let Some(other) = self.absorb_if_unique(second)
        {
            self.conditions.extend(conditions(&other)?);
            return Ok(kept);
        }
        let source = self.relations.len();
        let seen_through =
            self.attempt(|graph| (kind == JoinType::Left).then(|| graph.absorb_optional(second, conditions))?);
        let (other, conditions) = match seen_through {
            Some(seen) => seen,
            None => {
                let other = self.add(second, Err(obstacle(second)));
                (other.clone(), conditions(&other)?)
            }
        };
        self.relations[source].joined = Joined::By(kind, conditions);
        self.attached.push(source);
        Ok(if kind == JoinType::Left { in_order(&kept, &other) } else { kept })
    }

    /// The outputs and the conditions of a left join's optional side, if that is a whole table and they are its keys.
    fn absorb_optional(
        &mut self,
        plan: &LogicalPlan,
        conditions: impl Fn(&[Expr]) -> Result<Vec<Expr>, Refusal>,
    ) -> Option<(Vec<Expr>, Vec<Expr>)> {
        let source = self.relations.len();
        let filters = self.conditions.len();
        let mut outputs = self.absorb_table(plan).filter(|_| self.conditions.len() == filters)?;
        let conditions = conditions(&outputs).ok()?;
        let keys: Vec<(Expr, String)> = conditions.iter().map(|own| as_key(own, source)).collect::<Option<_>>()?;
        let is_matched = source_column(source, &keys.first()?.1).is_not_null();
        // Where the join finds no row, even `coalesce(x, 0)` from a derived table is NULL.
        for output in outputs.iter_mut().filter(|output| output.try_as_col().is_none()) {
            *output = when(is_matched.clone(), std::mem::take(output)).end().ok()?;
        }
        Some((outputs, conditions))
    }
}

/// `inputs` are the columns of its left side, and then those of its right.
fn join_conditions(join: &Join, inputs: &[Expr]) -> Result<Vec<Expr>, Refusal> {
    let schema = join.left.schema().join(join.right.schema())?;
    let written = join.on.iter().map(|(left, right)| left.clone().eq(right.clone())).chain(join.filter.clone());
    let inlined: Vec<Expr> = written.map(|condition| inline(&condition, &schema, inputs)).collect::<Result<_, _>>()?;
    Ok(inlined.into_iter().flat_map(terms).collect())
}

/// The terms that must all be true. What each branch of an OR asks, such as a join's key, is a term by itself.
fn terms(condition: Expr) -> Vec<Expr> {
    const MOST_BRANCHES: usize = 64;
    let factored = |term: Expr| {
        let branches: Vec<Vec<&Expr>> = split_binary(&term, Operator::Or).into_iter().map(split_conjunction).collect();
        let is_common = |own: &&Expr| branches.iter().all(|branch| branch.contains(own));
        let common: Vec<&Expr> = branches[0].iter().copied().filter(is_common).collect();
        if common.is_empty() || !(2..=MOST_BRANCHES).contains(&branches.len()) {
            return vec![term];
        }
        let rest =
            |branch: &Vec<&Expr>| conjunction(branch.iter().filter(|own| !common.contains(own)).copied().cloned());
        let either = branches.iter().map(rest).collect::<Option<Vec<_>>>().and_then(disjunction);
        common.iter().copied().cloned().chain(either).collect()
    };
    split_conjunction_owned(condition).into_iter().flat_map(factored).collect()
}

fn obstacle(plan: &LogicalPlan) -> String {
    let (what, fix) = match plan {
        LogicalPlan::Limit(_) | LogicalPlan::Sort(_) => ("a LIMIT", "apply the LIMIT after the aggregate"),
        LogicalPlan::Extension(shared) => return obstacle(shared.node.inputs()[0]),
        LogicalPlan::Projection(node) => return obstacle(&node.input),
        LogicalPlan::Window(_) => ("a window function", "apply the window after the aggregate"),
        LogicalPlan::Join(join) if join.join_type == JoinType::Full => {
            return "a FULL JOIN is not served; use an inner or a left join".to_owned();
        }
        LogicalPlan::Unnest(_) => ("an UNNEST", "load the unnested rows as a table"),
        LogicalPlan::RecursiveQuery(_) => ("a recursive subquery", "aggregate directly over joined tables"),
        _ => ("rows that are computed once and kept", "aggregate directly over joined tables"),
    };
    format!("the aggregate reads through {what}; {fix}")
}

/// Replaces each column of `schema` by the expression that yields it.
pub(crate) fn inline(expr: &Expr, schema: &DFSchema, outputs: &[Expr]) -> Result<Expr, Refusal> {
    let mut obstacle = None;
    let inlined = expr.clone().transform_up(|part| {
        let is_correlated = match &part {
            Expr::Column(column) => return Ok(Transformed::yes(outputs[schema.index_of_column(column)?].clone())),
            Expr::Alias(alias) => return Ok(Transformed::yes((*alias.expr).clone())),
            Expr::ScalarFunction(call) if call.func.signature().volatility == Volatility::Volatile => {
                obstacle = Some(format!(
                    "{}() gives a new value for every row, so no view can hold it; remove it",
                    call.name()
                ));
                false
            }
            Expr::OuterReferenceColumn(..) => true,
            Expr::ScalarSubquery(subquery) => !subquery.outer_ref_columns.is_empty(),
            Expr::InSubquery(within) => !within.subquery.outer_ref_columns.is_empty(),
            Expr::SetComparison(comparison) => !comparison.subquery.outer_ref_columns.is_empty(),
            Expr::Exists(exists) => !exists.subquery.outer_ref_columns.is_empty(),
            _ => false,
        };
        if is_correlated {
            obstacle =
                Some("this correlated subquery is not served; write it as a join to a grouped subquery".to_owned());
        }
        Ok(Transformed::no(part))
    })?;
    obstacle.map_or(Ok(inlined.data), refuse)
}

fn inline_bounded(expr: &Expr, schema: &DFSchema, outputs: &[Expr]) -> Result<Expr, Refusal> {
    let inlined = inline(expr, schema, outputs)?;
    let mut nodes = 0;
    inlined.apply(|_| {
        nodes += 1;
        Ok(TreeNodeRecursion::Continue)
    })?;
    if nodes > MAX_INLINED_NODES {
        return refuse(format!("a derived column has more than {MAX_INLINED_NODES} terms; store it in the table"));
    }
    Ok(inlined)
}
