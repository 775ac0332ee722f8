//! Sees through the joins, filters, sorts and projections under an aggregate.
//!
//! What is left is a list of tables and a list of conditions. A column is qualified by the number
//! of its table in that list.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, NullEquality, TableReference};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan, Operator, Volatility, when};
use storage::Table;
use views::is_timeless;

use super::{Refusal, refuse};

/// Inlining can double an expression at each derived table.
const MAX_INLINED_NODES: usize = 2_000;

#[derive(Default)]
pub(super) struct JoinGraph {
    pub tables: Vec<JoinedTable>,
    /// From WHERE, and from the ON of inner joins.
    pub conditions: Vec<Expr>,
}

pub(super) struct JoinedTable {
    pub table: Arc<Table>,
    /// For the optional side of an outer join: which expression each key column must equal.
    pub outer_keys: Option<Vec<(Expr, String)>>,
}

pub(super) fn source_of(column: &Column) -> usize {
    column.relation.as_ref().and_then(|number| number.table().parse().ok()).unwrap_or_default()
}

pub(super) fn source_column(source: usize, name: &str) -> Expr {
    Expr::Column(Column::new(Some(TableReference::bare(source.to_string())), name))
}

/// Reads `condition` as "this expression over other tables equals that column of `source`".
pub(super) fn as_key(condition: &Expr, source: usize) -> Option<(Expr, String)> {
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
    /// Takes in the plan's tables and conditions, and returns its output columns.
    pub fn absorb(&mut self, plan: &LogicalPlan) -> Result<Vec<Expr>, Refusal> {
        match plan {
            LogicalPlan::TableScan(scan) => {
                let Some(table) = Table::scanned_by(scan) else {
                    return refuse(format!(
                        "it joins {}, which is not a stored table; load those rows as one",
                        scan.table_name
                    ));
                };
                let source = self.tables.len();
                self.tables.push(JoinedTable { table, outer_keys: None });
                Ok(scan.projected_schema.fields().iter().map(|field| source_column(source, field.name())).collect())
            }
            // No aggregate that a view serves depends on the order of its rows.
            LogicalPlan::Sort(sort) => self.absorb(&sort.input),
            LogicalPlan::Projection(projection) => {
                let inputs = self.absorb(&projection.input)?;
                projection.expr.iter().map(|expr| inline_bounded(expr, projection.input.schema(), &inputs)).collect()
            }
            LogicalPlan::Filter(filter) => {
                let inputs = self.absorb(&filter.input)?;
                self.conditions.extend(split_conjunction_owned(inline(
                    &filter.predicate,
                    filter.input.schema(),
                    &inputs,
                )?));
                Ok(inputs)
            }
            LogicalPlan::Join(join) => self.absorb_join(join),
            other => refuse(obstacle(other)),
        }
    }

    fn absorb_join(&mut self, join: &Join) -> Result<Vec<Expr>, Refusal> {
        let optional_side = match join.join_type {
            JoinType::Inner => None,
            JoinType::Left => Some(1),
            JoinType::Right => Some(0),
            JoinType::Full => return refuse("a FULL JOIN is not served; use an inner or a left join"),
            _ => return refuse("a SEMI or ANTI JOIN is not served; use IN with a subquery"),
        };
        if join.null_equality != NullEquality::NullEqualsNothing {
            return refuse("a join that matches NULL keys is not served; join with =");
        }
        let mut sides = Vec::new();
        let mut optional_source = None;
        for (side, plan) in [&join.left, &join.right].into_iter().enumerate() {
            let tables = self.tables.len();
            let conditions = self.conditions.len();
            sides.push(self.absorb(plan)?);
            if optional_side == Some(side) {
                if self.tables.len() > tables + 1 || self.conditions.len() > conditions {
                    let name = &self.tables[tables].table.name;
                    return refuse(format!(
                        "the outer join to {name} has a filter or a join inside it; join the table itself, and filter in WHERE"
                    ));
                }
                optional_source = Some(tables);
            }
        }

        let mut conditions = Vec::new();
        for (left, right) in &join.on {
            conditions.push(inline(left, join.left.schema(), &sides[0])?.eq(inline(
                right,
                join.right.schema(),
                &sides[1],
            )?));
        }
        if let Some(filter) = &join.filter {
            conditions.extend(split_conjunction_owned(inline(filter, &join.schema, &sides.concat())?));
        }
        match optional_side.zip(optional_source) {
            Some((side, source)) => self.make_optional(source, &conditions, &mut sides[side])?,
            None => self.conditions.extend(conditions),
        }
        Ok(sides.concat())
    }

    fn make_optional(&mut self, source: usize, conditions: &[Expr], outputs: &mut [Expr]) -> Result<(), Refusal> {
        let keys: Option<Vec<(Expr, String)>> = conditions.iter().map(|condition| as_key(condition, source)).collect();
        let Some(keys) = keys.filter(|keys| !keys.is_empty()) else {
            let name = &self.tables[source].table.name;
            return refuse(format!(
                "the ON of the outer join to {name} holds more than equal keys; move the rest to WHERE or into a CASE"
            ));
        };
        // Where the join finds no row, even `coalesce(x, 0)` from a derived table is NULL.
        for output in outputs.iter_mut().filter(|output| output.try_as_col().is_none()) {
            *output = when(source_column(source, &keys[0].1).is_not_null(), std::mem::take(output)).end()?;
        }
        self.tables[source].outer_keys = Some(keys);
        Ok(())
    }
}

fn obstacle(plan: &LogicalPlan) -> String {
    let (what, fix) = match plan {
        LogicalPlan::Limit(_) => ("a LIMIT", "apply the LIMIT after the aggregate"),
        LogicalPlan::Extension(shared) => return obstacle(shared.node.inputs()[0]),
        LogicalPlan::Projection(node) => return obstacle(&node.input),
        LogicalPlan::Union(_) => ("a UNION", "aggregate each branch, then combine the results"),
        LogicalPlan::Window(_) => ("a window function", "apply the window after the aggregate"),
        LogicalPlan::Aggregate(_) | LogicalPlan::Distinct(_) => {
            ("a join to another aggregate", "aggregate each side, then join the results")
        }
        LogicalPlan::Values(_) | LogicalPlan::EmptyRelation(_) => {
            ("a join to literal rows", "use IN or CASE, or load those rows as a table")
        }
        LogicalPlan::Unnest(_) => ("an UNNEST", "load the unnested rows as a table"),
        _ => ("a lateral or recursive subquery", "aggregate directly over joined tables"),
    };
    format!("the aggregate reads through {what}; {fix}")
}

/// Replaces each column of `schema` by the expression that yields it.
pub(super) fn inline(expr: &Expr, schema: &DFSchema, outputs: &[Expr]) -> Result<Expr, Refusal> {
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
            obstacle = Some("a correlated subquery is not served; write it as a join to a grouped subquery".to_owned());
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
