//! A [`Plan`], or one node of it, as a logical plan for DataFusion's operators. It needs no more optimizing.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinConstraint, JoinType, NullEquality, Result, ScalarValue, internal_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    self as logical, EmptyRelation, Expr, Filter, GroupingSet, LogicalPlan, LogicalPlanBuilder, Projection,
    RecursiveQuery, SortExpr, Subquery, TableSource, Union, Unnest, Values, Window, binary_expr, ident, lit,
};
use itertools::Itertools;

use crate::column::ColumnId;
use crate::expressions::slot_of;
use crate::plan::{Aggregate, Join, JoinKind, Node, Operator, Plan};
use crate::shared_rows::share;

fn project(input: LogicalPlan, exprs: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    let exprs = exprs.into_iter().collect_vec();
    let is_input =
        exprs.iter().map(|expr| expr.try_as_col().cloned()).eq(input.schema().columns().into_iter().map(Some));
    if is_input { Ok(input) } else { Projection::try_new(exprs, Arc::new(input)).map(LogicalPlan::Projection) }
}

fn filter(input: LogicalPlan, terms: Vec<Expr>) -> LogicalPlan {
    match conjunction(terms) {
        Some(predicate) => LogicalPlan::Filter(Filter::new(predicate, Arc::new(input))),
        None => input,
    }
}

fn named(value: Expr, column: ColumnId) -> Expr {
    if ColumnId::of(&value) == Some(column) { value } else { value.alias(column.name()) }
}

/// Gives the input's columns the names of these.
fn renamed(input: LogicalPlan, columns: impl IntoIterator<Item = ColumnId>) -> Result<LogicalPlan> {
    let exprs = input.schema().columns().into_iter().zip(columns).map(|(own, column)| named(Expr::Column(own), column));
    project(input, exprs)
}

fn scan(name: &str, source: Arc<dyn TableSource>, columns: &[(ColumnId, usize)]) -> Result<LogicalPlan> {
    let places = columns.iter().map(|(_, place)| *place).collect();
    let rows =
        LogicalPlanBuilder::scan(datafusion::common::TableReference::bare(name), source, Some(places))?.build()?;
    renamed(rows, columns.iter().map(|(column, _)| *column))
}

impl Plan {
    pub fn to_logical(&self) -> Result<LogicalPlan> {
        let mut done: Vec<Option<LogicalPlan>> = vec![None; self.subplans.len()];
        let shared = self.shared_subplans();
        for subplan in self.needed_subplans().into_iter().rev() {
            let rows_of =
                |number: usize| done[number].clone().map_or_else(|| internal_err!("a subplan is missing"), Ok);
            let subquery = |slot: usize| {
                let subquery = Arc::new(project(rows_of(slot)?, [self.subplans[slot].outputs[0].expr()])?);
                Ok(Expr::ScalarSubquery(Subquery {
                    subquery,
                    outer_ref_columns: Vec::new(),
                    spans: Default::default(),
                }))
            };
            let rows = self.tree(&self.subplans[subplan].root, &rows_of, &subquery)?;
            done[subplan] = Some(if shared.contains(&subplan) { share(rows) } else { rows });
        }
        done.pop().flatten().map_or_else(|| internal_err!("a plan has no query"), |query| self.as_result(query))
    }

    /// One subplan, for operators that have neither scalar subqueries nor shared rows. `values` has the result of
    /// each subplan that it reads.
    pub fn subplan_to_logical(&self, number: usize, values: &[ScalarValue]) -> Result<LogicalPlan> {
        let subplan = &self.subplans[number];
        let refuse = |_| internal_err!("shared rows have no plan by themselves");
        let rows = self.tree(&subplan.root, &refuse, &|slot| Ok(lit(values[slot].clone())))?;
        if number + 1 == self.subplans.len() {
            self.as_result(rows)
        } else {
            project(rows, [subplan.outputs[0].expr()])
        }
    }

    fn as_result(&self, query: LogicalPlan) -> Result<LogicalPlan> {
        let outputs = self.query().outputs.iter().zip(self.schema.columns());
        project(query, outputs.map(|(column, name)| column.expr().alias_qualified(name.relation, name.name)))
    }

    #[recursive::recursive]
    fn tree(
        &self,
        node: &Node,
        shared: &dyn Fn(usize) -> Result<LogicalPlan>,
        subquery: &dyn Fn(usize) -> Result<Expr>,
    ) -> Result<LogicalPlan> {
        if let Operator::Shared { subplan, columns } = &node.operator {
            let outputs = &self.subplans[*subplan].outputs;
            return project(shared(*subplan)?, columns.iter().map(|(own, place)| named(outputs[*place].expr(), *own)));
        }
        let inputs = node.inputs.iter().map(|input| self.tree(input, shared, subquery)).try_collect()?;
        self.node_to_logical(node, inputs, subquery)
    }

    /// The inputs have the columns of the node's, and so has the result. `subquery` stands in for each placeholder.
    pub fn node_to_logical(
        &self,
        node: &Node,
        mut inputs: Vec<LogicalPlan>,
        subquery: &dyn Fn(usize) -> Result<Expr>,
    ) -> Result<LogicalPlan> {
        let expr = |expr: &Expr| {
            let filled =
                |part| slot_of(&part).map_or(Ok(Transformed::no(part)), |slot| subquery(slot).map(Transformed::yes));
            expr.clone().transform_up(filled).map(|expr| expr.data)
        };
        let exprs = |exprs: &[Expr]| exprs.iter().map(expr).collect::<Result<Vec<_>>>();
        let defined = |pairs: &[(ColumnId, Expr)]| {
            pairs.iter().map(|(column, value)| Ok(named(expr(value)?, *column))).collect::<Result<Vec<_>>>()
        };
        let own = || node.columns.iter().map(|column| column.expr());
        let passed = || node.inputs[0].columns.iter().map(|column| column.expr());
        let mut input = || inputs.remove(0);
        let rows = match &node.operator {
            Operator::Empty => {
                let schema = Arc::new(self.columns.schema(&node.columns)?);
                LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: false, schema })
            }
            Operator::Values { columns, rows } => {
                let schema = Arc::new(self.columns.schema(columns)?);
                match columns.is_empty() {
                    true => LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: true, schema }),
                    false => {
                        LogicalPlan::Values(Values { schema, values: rows.iter().map(|row| exprs(row)).try_collect()? })
                    }
                }
            }
            Operator::Scan(own) => {
                let rows = match &own.view {
                    Some(view) => scan(&view.name, provider_as_source(view.clone()), &own.columns)?,
                    None => scan(&own.table.key, provider_as_source(own.table.clone()), &own.columns)?,
                };
                filter(rows, exprs(&own.filters)?)
            }
            Operator::Source { scan: own, columns } => scan(own.table_name.table(), own.source.clone(), columns)?,
            Operator::Shared { .. } => return internal_err!("shared rows have no plan by themselves"),
            Operator::Filter(terms) => filter(input(), exprs(terms)?),
            Operator::Project(computed) => project(input(), passed().chain(defined(computed)?))?,
            Operator::Join(join) => {
                let keys =
                    join.keys.iter().map(|key| Ok((expr(&key.right)?, expr(&key.left)?))).collect::<Result<_>>()?;
                joined(join, keys, exprs(&join.conditions)?, input(), input())?
            }
            Operator::Aggregate(aggregate) => grouped(aggregate, defined(&aggregate.calls)?, input(), passed())?,
            Operator::Window(calls) => {
                // One operator computes the calls that need one order.
                let frame = |(_, call): &&(ColumnId, Expr)| match call {
                    Expr::WindowFunction(call) => {
                        Some((call.params.partition_by.clone(), call.params.order_by.clone()))
                    }
                    _ => None,
                };
                let mut rows = input();
                for wanted in calls.iter().map(|call| frame(&call)).unique() {
                    let alike = calls.iter().filter(|call| frame(call) == wanted).cloned().collect_vec();
                    rows = LogicalPlan::Window(Window::try_new(defined(&alike)?, Arc::new(rows))?);
                }
                rows
            }
            Operator::Sort { keys, fetch, .. } => {
                let keys = keys
                    .iter()
                    .map(|key| SortExpr::new(key.column.expr(), !key.options.descending, key.options.nulls_first));
                let sorted =
                    LogicalPlan::Sort(logical::Sort { expr: keys.collect(), input: Arc::new(input()), fetch: *fetch });
                if fetch.is_some() { LogicalPlanBuilder::from(sorted).limit(0, *fetch)?.build()? } else { sorted }
            }
            Operator::Limit { skip, fetch } => LogicalPlanBuilder::from(input()).limit(*skip, *fetch)?.build()?,
            Operator::Union(columns) => {
                let mut branches = branches(columns, inputs, ColumnId::name)?;
                match branches.len() {
                    1 => Arc::unwrap_or_clone(branches.remove(0)),
                    _ => LogicalPlan::Union(Union::try_new_with_loose_types(branches)?),
                }
            }
            Operator::Unnest { arrays, options } => {
                let kept = node
                    .columns
                    .iter()
                    .filter(|column| node.inputs[0].has_all(&[**column]))
                    .map(|column| column.expr());
                let rows = project(input(), kept.chain(arrays.iter().map(|(item, array)| named(array.expr(), *item))))?;
                let items = arrays.iter().map(|(item, _)| Column::new_unqualified(item.name())).collect();
                LogicalPlan::Unnest(Unnest::try_new(Arc::new(rows), items, options.clone())?)
            }
            Operator::Recursive { name, is_distinct, columns } => {
                // The source of each round has the names that the query gave.
                let terms = branches(columns, inputs, |column| self.columns.field(column).name().clone())?;
                let query = RecursiveQuery::try_new(name.clone(), terms[0].clone(), terms[1].clone(), *is_distinct)?;
                renamed(LogicalPlan::RecursiveQuery(query), node.operator.defines())?
            }
        };
        project(rows, own())
    }
}

fn branches(
    columns: &[(ColumnId, Vec<ColumnId>)],
    inputs: Vec<LogicalPlan>,
    name: impl Fn(ColumnId) -> String,
) -> Result<Vec<Arc<LogicalPlan>>> {
    let branch = |(place, input): (usize, LogicalPlan)| {
        project(input, columns.iter().map(|(column, read)| read[place].expr().alias(name(*column)))).map(Arc::new)
    };
    inputs.into_iter().enumerate().map(branch).collect()
}

/// DataFusion builds on its left side. It has one setting for whether NULL keys match.
fn joined(
    join: &Join,
    keys: Vec<(Expr, Expr)>,
    mut conditions: Vec<Expr>,
    probe: LogicalPlan,
    build: LogicalPlan,
) -> Result<LogicalPlan> {
    let kind = match join.kind.swapped() {
        JoinKind::Inner => JoinType::Inner,
        JoinKind::Left => JoinType::Left,
        JoinKind::Right => JoinType::Right,
        JoinKind::Full => JoinType::Full,
        JoinKind::LeftSemi => JoinType::LeftSemi,
        JoinKind::LeftAnti => JoinType::LeftAnti,
        JoinKind::RightSemi => JoinType::RightSemi,
        JoinKind::RightAnti => JoinType::RightAnti,
    };
    let nulls_match = !join.keys.is_empty() && join.keys.iter().all(|key| key.nulls_match);
    let mut on = Vec::new();
    for (key, (left, right)) in join.keys.iter().zip(keys) {
        match key.nulls_match == nulls_match {
            true => on.push((left, right)),
            false => conditions.push(binary_expr(left, logical::Operator::IsNotDistinctFrom, right)),
        }
    }
    let nulls = if nulls_match { NullEquality::NullEqualsNull } else { NullEquality::NullEqualsNothing };
    logical::Join::try_new(
        Arc::new(build),
        Arc::new(probe),
        on,
        conjunction(conditions),
        kind,
        JoinConstraint::On,
        nulls,
        false,
    )
    .map(LogicalPlan::Join)
}

fn grouped(
    aggregate: &Aggregate,
    calls: Vec<Expr>,
    input: LogicalPlan,
    passed: impl Iterator<Item = Expr>,
) -> Result<LogicalPlan> {
    let input = project(input, passed.chain(aggregate.keys.iter().map(|(key, read)| named(read.expr(), *key))))?;
    let keys = aggregate.keys.iter().map(|(key, _)| key.expr()).collect_vec();
    let Some(own) = &aggregate.sets else {
        return logical::Aggregate::try_new(Arc::new(input), keys, calls).map(LogicalPlan::Aggregate);
    };
    let sets = own.sets.iter().map(|set| set.iter().map(|place| keys[*place].clone()).collect()).collect();
    let rows =
        logical::Aggregate::try_new(Arc::new(input), vec![Expr::GroupingSet(GroupingSet::GroupingSets(sets))], calls)?;
    let results = aggregate.calls.iter().map(|(column, _)| column.expr());
    let id = named(ident(logical::Aggregate::INTERNAL_GROUPING_ID), own.id);
    project(LogicalPlan::Aggregate(rows), keys.into_iter().chain([id]).chain(results))
}
