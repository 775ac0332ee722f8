//! An analyzed logical plan as a [`Plan`].
//!
//! Renaming is gone, so a subquery in FROM no longer stands between two joins. Expressions are simplified, and what
//! an aggregate or a sort reads is computed by a projection below it.

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, JoinType, NullEquality, Result, ScalarValue, internal_err, not_impl_err};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::{split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{self as logical, Distinct, Expr, ExprSchemable, GroupingSet, LogicalPlan, binary_expr};
use foldhash::HashMap;
use itertools::Itertools;
use storage::{PieceScan, Table};

use crate::Options;
use crate::column::{ColumnId, Columns};
use crate::expressions::{revealed, simplified};
use crate::parameters::without_clock;
use crate::plan::{Aggregate, GroupingSets, Join, JoinKind, Node, Operator, Plan, Scan, SortKey, Subplan};
use crate::shared_rows::SharedRows;

pub(crate) fn convert(logical: &LogicalPlan, options: &Options) -> Result<Plan> {
    let mut converter = Converter {
        columns: Columns::default(),
        subplans: Vec::new(),
        shared: HashMap::default(),
        constants: &options.constants,
        clock_reads: options.parameters.map(|_| Vec::new()),
    };
    let query = converter.plan(logical)?;
    let Converter { mut subplans, columns, clock_reads, .. } = converter;
    subplans.push(query);
    let schema = logical.schema().clone();
    Ok(Plan { subplans, columns, schema, key_filters: 0, clock_reads: clock_reads.unwrap_or_default() })
}

struct Converter<'a> {
    columns: Columns,
    subplans: Vec<Subplan>,
    /// The subplan of each [`SharedRows`].
    shared: HashMap<u64, usize>,
    constants: &'a SimplifyContext,
    /// `None` unless the plan is to be kept.
    clock_reads: Option<Vec<Expr>>,
}

/// The names that an expression can read, and their columns.
type Scope<'a> = [(&'a DFSchema, &'a [ColumnId])];

/// The columns that are to be computed below a node.
type Computed = Vec<(ColumnId, Expr)>;

impl Converter<'_> {
    /// Its outputs are in the order of the logical plan's schema.
    #[recursive::recursive]
    fn plan(&mut self, plan: &LogicalPlan) -> Result<Subplan> {
        let fields = plan.schema().fields();
        let leaf = |operator, outputs| Ok(Subplan { root: Node::new(operator, Vec::new()), outputs });
        match plan {
            LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => {
                let outputs = self.new_columns(fields);
                let places = scan.projection.clone().unwrap_or_else(|| (0..fields.len()).collect());
                let columns = outputs.iter().copied().zip(places).collect();
                let view = PieceScan::behind(scan);
                match Table::scanned_by(scan).or_else(|| view.as_ref().map(|view| view.table.clone())) {
                    Some(table) => leaf(
                        Operator::Scan(Scan { table, view, columns, filters: Vec::new(), key_filters: Vec::new() }),
                        outputs,
                    ),
                    None => leaf(Operator::Source { scan: Box::new(scan.clone()), columns }, outputs),
                }
            }
            LogicalPlan::EmptyRelation(empty) if empty.produce_one_row && fields.is_empty() => {
                leaf(Operator::Values { columns: Vec::new(), rows: vec![Vec::new()] }, Vec::new())
            }
            LogicalPlan::EmptyRelation(empty) if !empty.produce_one_row => {
                let outputs = self.new_columns(fields);
                Ok(Subplan { root: Node::empty(outputs.clone()), outputs })
            }
            LogicalPlan::Values(values) => {
                let mut row = |row: &Vec<Expr>| -> Result<Vec<Expr>> {
                    row.iter().zip(fields).map(|(value, field)| self.typed(value, field, &[])).collect()
                };
                let rows = values.values.iter().map(&mut row).try_collect()?;
                let columns = self.new_columns(fields);
                leaf(Operator::Values { columns: columns.clone(), rows }, columns)
            }
            LogicalPlan::Extension(extension) => {
                let Some(SharedRows { id, input }) = extension.node.as_any().downcast_ref() else {
                    return not_impl_err!("{} in a query", extension.node.name());
                };
                if !self.shared.contains_key(id) {
                    let subplan = self.subplan(input)?;
                    self.shared.insert(*id, subplan);
                }
                let outputs = self.new_columns(fields);
                leaf(
                    Operator::Shared { subplan: self.shared[id], columns: outputs.iter().copied().zip(0..).collect() },
                    outputs,
                )
            }
            LogicalPlan::SubqueryAlias(alias) => self.plan(&alias.input),
            LogicalPlan::Subquery(subquery) => self.plan(&subquery.subquery),
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::Union(_) | LogicalPlan::RecursiveQuery(_) => self.union(plan),
            _ => match plan.inputs()[..] {
                [input] => {
                    let rows = self.plan(input)?;
                    self.over(plan, rows.root, &[(input.schema(), &rows.outputs)])
                }
                _ => not_impl_err!("{} in a query", plan.display()),
            },
        }
    }

    /// A node with one input.
    fn over(&mut self, plan: &LogicalPlan, input: Node, scope: &Scope) -> Result<Subplan> {
        let fields = plan.schema().fields();
        let mut outputs = scope[0].1.to_vec();
        let mut computed = Computed::new();
        let operator = match plan {
            LogicalPlan::Projection(projection) => {
                outputs.clear();
                for (place, (expr, field)) in projection.expr.iter().zip(fields).enumerate() {
                    // Most of a projection hands its input on.
                    if let Some(column) =
                        same_place(expr, place, scope).filter(|own| self.columns.data_type(*own) == field.data_type())
                    {
                        outputs.push(column);
                        continue;
                    }
                    let value = self.typed(expr, field, scope)?;
                    outputs.push(self.column_for(value, Some(field), &mut computed)?);
                }
                return Ok(Subplan { root: input.extended(computed), outputs });
            }
            LogicalPlan::Filter(filter) => Operator::Filter(self.terms(&filter.predicate, scope)?),
            LogicalPlan::Aggregate(node) => {
                let aggregate = Operator::Aggregate(self.aggregate(node, scope, &mut computed)?);
                outputs = aggregate.defines();
                aggregate
            }
            LogicalPlan::Distinct(Distinct::All(_)) if fields.is_empty() => Operator::Limit { skip: 0, fetch: Some(1) },
            LogicalPlan::Distinct(Distinct::All(_)) => {
                let read = std::mem::replace(&mut outputs, self.new_columns(fields));
                let keys = outputs.iter().copied().zip(read).collect();
                Operator::Aggregate(Aggregate { keys, sets: None, calls: Vec::new() })
            }
            LogicalPlan::Window(window) => {
                let results = self.new_columns(&fields[outputs.len()..]);
                let calls: Vec<Expr> =
                    window.window_expr.iter().map(|call| self.call(call, scope, &mut computed)).try_collect()?;
                outputs.extend(&results);
                Operator::Window(results.into_iter().zip(calls).collect())
            }
            LogicalPlan::Sort(sort) => {
                let mut key = |key: &logical::SortExpr| -> Result<SortKey> {
                    let value = self.expr(&key.expr, scope)?;
                    let options = SortOptions { descending: !key.asc, nulls_first: key.nulls_first };
                    Ok(SortKey { column: self.column_for(value, None, &mut computed)?, options })
                };
                let keys: Vec<SortKey> = sort.expr.iter().map(&mut key).try_collect()?;
                let keys = keys.into_iter().unique_by(|key| key.column).collect();
                Operator::Sort { keys, fetch: sort.fetch, publishes: None }
            }
            LogicalPlan::Limit(limit) => {
                let skip = self.count(limit.skip.as_deref())?.unwrap_or(0);
                let fetch = self.count(limit.fetch.as_deref())?;
                return Ok(Subplan { root: limited(input, skip, fetch), outputs });
            }
            LogicalPlan::Unnest(unnest) if unnest.struct_type_columns.is_empty() && fields.len() == outputs.len() => {
                let item = |(place, _): &(usize, _)| {
                    let item = self.columns.add(&fields[*place]);
                    (item, std::mem::replace(&mut outputs[*place], item))
                };
                Operator::Unnest {
                    arrays: unnest.list_type_columns.iter().map(item).collect(),
                    options: unnest.options.clone(),
                }
            }
            other => return not_impl_err!("{} in a query", other.display()),
        };
        Ok(Subplan { root: Node::new(operator, vec![input.extended(computed)]), outputs })
    }

    fn aggregate(&mut self, node: &logical::Aggregate, scope: &Scope, computed: &mut Computed) -> Result<Aggregate> {
        let (keys, sets) = match &node.group_expr[..] {
            [Expr::GroupingSet(all @ GroupingSet::GroupingSets(sets))] => {
                let keys = all.distinct_expr();
                let places = |set: &Vec<Expr>| keys.iter().positions(|key| set.contains(key)).collect();
                let sets = sets.iter().map(places).collect();
                (keys, Some(sets))
            }
            plain => (plain.iter().unique().collect(), None),
        };
        if keys.len() + usize::from(sets.is_some()) + node.aggr_expr.len() != node.schema.fields().len() {
            return internal_err!("an aggregate has other columns than its keys and calls");
        }
        let mut results = self.new_columns(node.schema.fields()).into_iter();
        let mut aggregate = Aggregate { keys: Vec::new(), sets: None, calls: Vec::new() };
        for (key, result) in keys.into_iter().zip(&mut results) {
            let value = self.typed(key, &self.columns.field(result).clone(), scope)?;
            aggregate.keys.push((result, self.column_for(value, None, computed)?));
        }
        aggregate.sets = sets.and_then(|sets| Some(GroupingSets { sets, id: results.next()? }));
        for (call, result) in node.aggr_expr.iter().zip(results) {
            aggregate.calls.push((result, self.call(call, scope, computed)?));
        }
        Ok(aggregate)
    }

    /// An aggregate or a window function over columns and literals.
    fn call(&mut self, call: &Expr, scope: &Scope, computed: &mut Computed) -> Result<Expr> {
        if let Expr::Alias(named) = call {
            return self.call(&named.expr, scope, computed);
        }
        let operand = |operand: Expr| {
            Ok(Transformed::yes(match self.expr(&operand, scope)? {
                literal @ Expr::Literal(..) => literal,
                value => self.column_for(value, None, computed)?.expr(),
            }))
        };
        Ok(call.clone().map_children(operand)?.data)
    }

    fn join(&mut self, join: &logical::Join) -> Result<Subplan> {
        let left = self.plan(&join.left)?;
        let right = self.plan(&join.right)?;
        let scope = [(&**join.left.schema(), &left.outputs[..]), (&**join.right.schema(), &right.outputs[..])];
        let equals = match join.null_equality {
            NullEquality::NullEqualsNothing => logical::Operator::Eq,
            NullEquality::NullEqualsNull => logical::Operator::IsNotDistinctFrom,
        };
        let keys = join.on.iter().map(|(left, right)| binary_expr(left.clone(), equals, right.clone())).collect_vec();
        let mut conditions = Vec::new();
        for condition in keys.iter().chain(&join.filter) {
            conditions.extend(self.terms(condition, &scope)?);
        }
        let kind = match join.join_type {
            JoinType::Inner => JoinKind::Inner,
            JoinType::Left => JoinKind::Left,
            JoinType::Right => JoinKind::Right,
            JoinType::Full => JoinKind::Full,
            JoinType::LeftSemi => JoinKind::LeftSemi,
            JoinType::LeftAnti => JoinKind::LeftAnti,
            JoinType::RightSemi => JoinKind::RightSemi,
            JoinType::RightAnti => JoinKind::RightAnti,
            other => return not_impl_err!("a {other} join"),
        };
        let sides = [(left.outputs, kind.passes_left()), (right.outputs, kind.passes_right())];
        let outputs = sides.into_iter().filter(|(_, is_passed)| *is_passed).flat_map(|(own, _)| own).collect();
        // Until the joins are ordered, the side whose rows are kept is the left.
        let (kind, inputs) = match kind {
            JoinKind::Right | JoinKind::RightSemi | JoinKind::RightAnti => {
                (kind.swapped(), vec![right.root, left.root])
            }
            _ => (kind, vec![left.root, right.root]),
        };
        Ok(Subplan { root: Node::new(Operator::Join(Join { kind, keys: Vec::new(), conditions }), inputs), outputs })
    }

    fn union(&mut self, plan: &LogicalPlan) -> Result<Subplan> {
        let fields = plan.schema().fields();
        let mut branches = vec![Vec::new(); fields.len()];
        let mut inputs = Vec::new();
        for input in plan.inputs() {
            let Subplan { root, outputs } = self.plan(input)?;
            let mut casts = Computed::new();
            for ((column, field), branches) in outputs.into_iter().zip(fields).zip(&mut branches) {
                let value = column.expr().cast_to(field.data_type(), &self.columns)?;
                branches.push(self.column_for(value, None, &mut casts)?);
            }
            inputs.push(root.extended(casts));
        }
        let outputs = self.new_columns(fields);
        let columns = outputs.iter().copied().zip(branches).collect();
        let operator = match plan {
            LogicalPlan::RecursiveQuery(query) => {
                Operator::Recursive { name: query.name.clone(), is_distinct: query.is_distinct, columns }
            }
            _ => Operator::Union(columns),
        };
        Ok(Subplan { root: Node::new(operator, inputs), outputs })
    }

    fn subplan(&mut self, plan: &LogicalPlan) -> Result<usize> {
        let subplan = self.plan(plan)?;
        self.subplans.push(subplan);
        Ok(self.subplans.len() - 1)
    }

    fn new_columns(&mut self, fields: &[FieldRef]) -> Vec<ColumnId> {
        fields.iter().map(|field| self.columns.add(field)).collect()
    }

    /// The column that has the value, which is a new one unless the value is a column.
    fn column_for(&mut self, value: Expr, field: Option<&FieldRef>, computed: &mut Computed) -> Result<ColumnId> {
        let column = match (ColumnId::of(&value), field) {
            (Some(column), _) => return Ok(column),
            (None, Some(field)) => self.columns.add(field),
            // An aggregate's ORDER BY must have the very arguments that its DISTINCT has.
            (None, None)
                if let Some((known, _)) = computed.iter().find(|(_, own)| *own == value && !own.is_volatile()) =>
            {
                return Ok(*known);
            }
            (None, None) => self.columns.add_for(&value)?,
        };
        computed.push((column, value));
        Ok(column)
    }

    fn expr(&mut self, expr: &Expr, scope: &Scope) -> Result<Expr> {
        let resolved = expr.clone().transform_up(|part| match part {
            Expr::Alias(named) => Ok(Transformed::yes(*named.expr)),
            Expr::Column(column) => {
                let find = |(schema, own): &(&DFSchema, &[ColumnId])| Some(own[schema.maybe_index_of_column(&column)?]);
                match scope.iter().find_map(find) {
                    Some(found) => Ok(Transformed::yes(found.expr())),
                    None => internal_err!("the column {column} is not in the input"),
                }
            }
            Expr::ScalarSubquery(subquery) => {
                let slot = self.subplan(&subquery.subquery)?;
                let field = self.columns.field(self.subplans[slot].outputs[0]).clone();
                Ok(Transformed::yes(Expr::Placeholder(Placeholder::new_with_field(
                    format!("subquery_{slot}"),
                    Some(field),
                ))))
            }
            other => Ok(Transformed::no(other)),
        });
        let resolved = match &mut self.clock_reads {
            Some(reads) => without_clock(resolved?.data, &self.columns, reads)?,
            None => resolved?.data,
        };
        revealed(simplified(resolved, &self.columns, self.constants)?)
    }

    fn terms(&mut self, test: &Expr, scope: &Scope) -> Result<Vec<Expr>> {
        split_conjunction(test)
            .into_iter()
            .map(|term| self.expr(term, scope).map(split_conjunction_owned))
            .flatten_ok()
            .collect()
    }

    fn typed(&mut self, expr: &Expr, field: &FieldRef, scope: &Scope) -> Result<Expr> {
        self.expr(expr, scope)?.cast_to(field.data_type(), &self.columns)
    }

    fn count(&mut self, count: Option<&Expr>) -> Result<Option<usize>> {
        match count.map(|count| self.expr(count, &[])).transpose()? {
            None | Some(Expr::Literal(ScalarValue::Int64(None), _)) => Ok(None),
            Some(Expr::Literal(ScalarValue::Int64(Some(count @ 0..)), _)) => Ok(Some(count as usize)),
            Some(other) => not_impl_err!("{other} as a number of rows"),
        }
    }
}

/// The input's column at this place, if that is all that the expression is.
fn same_place(expr: &Expr, place: usize, scope: &Scope) -> Option<ColumnId> {
    let (schema, columns) = scope[0];
    let read = if let Expr::Alias(named) = expr { &named.expr } else { expr }.try_as_col()?;
    let column = *columns.get(place)?;
    let (table, field) = schema.qualified_field(place);
    (read.name == *field.name() && read.relation.as_ref() == table).then_some(column)
}

/// A sort beneath the limit need only find its first rows.
fn limited(mut input: Node, skip: usize, fetch: Option<usize>) -> Node {
    if fetch == Some(0) {
        return Node::empty(input.columns);
    }
    let mut below = &mut input;
    while matches!(below.operator, Operator::Project(_)) {
        below = &mut below.inputs[0];
    }
    if let (Operator::Sort { fetch: own, .. }, Some(fetch)) = (&mut below.operator, fetch) {
        *own = Some(own.unwrap_or(usize::MAX).min(fetch.saturating_add(skip)));
        if skip == 0 {
            return input;
        }
    }
    Node::new(Operator::Limit { skip, fetch }, vec![input])
}
