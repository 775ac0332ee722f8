//! GROUP BY, and the rule that what follows it reads only keys and aggregates.

use std::cell::RefCell;
use std::sync::Arc;

use base::error::{Error, Kind, Result};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::functions_aggregate::expr_fn::{count, first_value};
use datafusion::logical_expr::{Expr, GroupingSet, LogicalPlan, Union, lit};
use datafusion::sql::sqlparser::ast::{self, GroupByExpr, GroupByWithModifier};
use itertools::Itertools;
use storage::{Key, Table, Uniqueness};

use super::scope::{Calls, Hoisted, Item, Scope, Slot, item_at, item_named};
use super::typing::Typed;
use super::{Binder, invalid, unsupported};
use crate::plans;

const MAX_SETS: usize = 4_096;

/// The stored column behind one of the plan's.
pub(super) struct Origin {
    pub table: Arc<Table>,
    /// Tells two uses of one table apart.
    pub scan: usize,
    pub column: String,
}

/// Grouping by a table's key lets a query read its other columns.
pub(super) struct AssumedKey {
    pub table: Arc<Table>,
    pub key: Key,
    pub otherwise: Error,
}

/// Each set lists places in the keys.
type Sets = Vec<Vec<usize>>;

#[derive(Default)]
pub(super) struct Grouping {
    pub is_written: bool,
    pub keys: Vec<Typed>,
    /// `None` for a plain GROUP BY.
    sets: Option<Sets>,
}

impl Grouping {
    fn place_of(&mut self, key: Typed) -> usize {
        self.keys.iter().position(|known| known.expr == key.expr).unwrap_or_else(|| {
            self.keys.push(key);
            self.keys.len() - 1
        })
    }
}

/// Puts `columns` in place of the parts of `expr` that equal `keys`.
pub(super) fn rebased(expr: Expr, keys: &[Expr], columns: &[Expr]) -> Result<Expr> {
    if let Some(place) = keys.iter().position(|key| *key == expr) {
        return Ok(columns[place].clone());
    }
    // A literal within an expression may be a unit or a count of digits, which has to stay one.
    let rebased =
        expr.transform_down(|part| match keys.iter().position(|key| *key == part && key.as_literal().is_none()) {
            Some(place) => Ok(Transformed::new(columns[place].clone(), true, TreeNodeRecursion::Jump)),
            None => Ok(Transformed::no(part)),
        });
    Ok(rebased?.data)
}

/// The columns of `input` that the expression reads other than through `keys`.
pub(super) fn strays(expr: &Expr, keys: &[Expr], input: &LogicalPlan) -> Vec<Column> {
    let rest = rebased(expr.clone(), keys, &vec![lit(true); keys.len()]).unwrap_or_default();
    let mut read = plans::columns_read(&rest, input);
    read.retain(|column| !keys.iter().any(|key| key.try_as_col() == Some(column)));
    read
}

impl Binder<'_> {
    pub(super) fn grouping(
        &mut self,
        written: Option<&GroupByExpr>,
        scope: &Scope,
        calls: &RefCell<Calls>,
    ) -> Result<Grouping> {
        let mut grouping = Grouping::default();
        let is_computed_later = |expr: &Expr| {
            let calls = calls.borrow();
            Hoisted::is_read_by(&calls.aggregates, expr) || Hoisted::is_read_by(&calls.windows, expr)
        };
        let (mut sets, modifiers): (Sets, _) = match written {
            None => return Ok(grouping),
            Some(GroupByExpr::All(modifiers)) => {
                let keys = scope.items.iter().filter(|item| !is_computed_later(&item.value.expr));
                let keys = keys.map(|item| grouping.place_of(item.value.clone())).collect_vec();
                grouping.is_written = !keys.is_empty();
                (vec![keys], modifiers)
            }
            Some(GroupByExpr::Expressions(elements, modifiers)) => {
                grouping.is_written = !elements.is_empty();
                let mut sets = vec![Vec::new()];
                for element in elements {
                    let own = self.sets_of(element, &mut grouping, scope)?;
                    within_limit(sets.len() * own.len())?;
                    sets = sets.iter().cartesian_product(&own).map(|(set, more)| [&set[..], more].concat()).collect();
                }
                (sets, modifiers)
            }
        };
        for modifier in modifiers {
            let units =
                sets.into_iter().exactly_one().map_err(|_| unsupported(format!("{modifier} after grouping sets")))?;
            let units = units.into_iter().map(|key| vec![key]).collect_vec();
            sets = match modifier {
                GroupByWithModifier::Rollup => rollup(&units),
                GroupByWithModifier::Cube => cube(&units)?,
                GroupByWithModifier::GroupingSets(written) => self.sets_of(written, &mut grouping, scope)?,
                GroupByWithModifier::Totals => return Err(unsupported("WITH TOTALS")),
            };
            grouping.is_written = true;
        }
        if grouping.keys.iter().any(|key| is_computed_later(&key.expr)) {
            return Err(invalid("an aggregate or a window cannot be used in GROUP BY"));
        }
        grouping.sets =
            (sets.len() > 1).then(|| sets.into_iter().map(|set| set.into_iter().unique().collect()).collect());
        Ok(grouping)
    }

    fn sets_of(&mut self, element: &ast::Expr, grouping: &mut Grouping, scope: &Scope) -> Result<Sets> {
        let mut units = |lists: &[Vec<ast::Expr>]| -> Result<Sets> {
            lists
                .iter()
                .map(|list| list.iter().map(|node| self.keys_of(node, grouping, scope)).flatten_ok().collect())
                .collect()
        };
        match element {
            ast::Expr::Rollup(lists) => Ok(rollup(&units(lists)?)),
            ast::Expr::Cube(lists) => cube(&units(lists)?),
            ast::Expr::GroupingSets(lists) => units(lists),
            plain => units(&[vec![plain.clone()]]),
        }
    }

    /// A key is an expression, a place in the select list, or a name in it that no column has.
    fn keys_of(&mut self, node: &ast::Expr, grouping: &mut Grouping, scope: &Scope) -> Result<Vec<usize>> {
        if let ast::Expr::Tuple(nodes) = node {
            return nodes.iter().map(|node| self.keys_of(node, grouping, scope)).flatten_ok().collect();
        }
        let key = match item_at(node, scope)? {
            Some(Item { value, .. }) => value.clone(),
            None => self
                .expr(node, scope)
                .or_else(|error| item_named(node, scope).map(|item| item.value.clone()).ok_or(error))?,
        };
        Ok(vec![grouping.place_of(key)])
    }

    /// Aggregates the input, and makes `later`, which are the expressions above it, read its results.
    pub(super) fn aggregated(
        &mut self,
        input: LogicalPlan,
        visible: &[Slot],
        mut grouping: Grouping,
        aggregates: &[Hoisted],
        later: Vec<&mut Expr>,
    ) -> Result<LogicalPlan> {
        let written = grouping.keys.iter().map(|key| key.expr.clone()).collect_vec();
        for stray in later.iter().flat_map(|expr| strays(expr, &written, &input)).unique() {
            let key = self.determined_by_key(&stray, &grouping, &written, visible)?;
            grouping.keys.push(key);
        }
        let keys = grouping.keys.iter().map(|key| key.expr.clone()).collect_vec();
        let mut computed = Vec::new();
        let mut columns = Vec::new();
        let mut results = Vec::new();
        let mut examples = Vec::new();
        for mut key in grouping.keys {
            // Equal intervals can differ in their parts. They are grouped by length, and shown by one of them.
            let mut example = None;
            if matches!(key.data_type, DataType::Interval(_)) && grouping.sets.is_none() {
                let (definition, column) =
                    self.define("key", Typed { expr: first_value(key.expr.clone(), Vec::new()), ..key.clone() });
                examples.push(definition);
                (example, key) = (Some(column.expr), key.ordered());
            }
            let (definition, column) =
                if key.expr.try_as_col().is_some() { (key.expr.clone(), key) } else { self.define("key", key) };
            computed.push(definition);
            results.push(example.unwrap_or_else(|| column.expr.clone()));
            columns.push(column.expr);
        }
        for expr in later {
            *expr = rebased(std::mem::take(expr), &keys, &results)?;
        }

        let call = |hoisted: &Hoisted| match &hoisted.call {
            Expr::AggregateFunction(call) if call.func.name() == "grouping" => {
                if !call.params.args.iter().all(|argument| keys.contains(argument)) {
                    return Err(invalid("the arguments of grouping must be in GROUP BY"));
                }
                Ok(rebased(hoisted.call.clone(), &keys, &columns)?.alias(&hoisted.name))
            }
            _ => Ok(hoisted.definition()),
        };
        let mut calls: Vec<Expr> = aggregates.iter().map(call).try_collect()?;
        calls.extend(examples);
        if calls.is_empty() && columns.is_empty() {
            calls.push(count(lit(1i64)).alias(self.claim("count", &DataType::Int64)));
        }
        let input = if computed == columns {
            input
        } else {
            let read = calls.iter().flat_map(|call| plans::columns_read(call, &input)).map(Expr::Column).collect_vec();
            self.retyped(plans::project(input, computed.into_iter().chain(read).unique().collect())?)?
        };
        let groups = match grouping.sets {
            None => columns,
            Some(sets) if columns.is_empty() => {
                let total = Arc::new(self.retyped(plans::aggregate(input, columns, calls)?)?);
                return Ok(LogicalPlan::Union(Union::try_new(vec![total; sets.len()])?));
            }
            Some(sets) => {
                // A subtotal's NULL breaks the tie between a key and its table's other columns.
                columns.iter().filter_map(Expr::try_as_col).for_each(|column| drop(self.origins.remove(&column.name)));
                let sets = sets.iter().map(|set| set.iter().map(|&place| columns[place].clone()).collect());
                vec![Expr::GroupingSet(GroupingSet::GroupingSets(sets.collect()))]
            }
        };
        Ok(plans::without_grouping_id(self.retyped(plans::aggregate(input, groups, calls)?)?)?)
    }

    /// The column as one more key, which changes no group if its table's grouped columns are unique.
    fn determined_by_key(
        &mut self,
        column: &Column,
        grouping: &Grouping,
        keys: &[Expr],
        visible: &[Slot],
    ) -> Result<Typed> {
        let slot = visible.iter().find(|slot| slot.column == *column);
        let name = slot.map_or_else(|| column.name.clone(), Slot::full_name);
        let otherwise = invalid(format!("the column \"{name}\" must be in GROUP BY or inside an aggregate"))
            .hint("Add it to GROUP BY, or use any_value() if any row's value will do.");
        let (Some(slot), Some(Origin { table, scan, .. }), None) =
            (slot, self.origins.get(&column.name), &grouping.sets)
        else {
            return Err(otherwise);
        };
        let part = |key: &Expr| {
            let origin = self
                .origins
                .get(&key.try_as_col()?.name)
                .filter(|origin| origin.scan == *scan && !table.has_nulls(&origin.column))?;
            Some((origin.column.clone(), table.schema.field_with_name(&origin.column).ok()?.data_type().clone()))
        };
        let key = Key(keys.iter().filter_map(part).collect());
        if key.0.is_empty() || matches!(table.uniqueness(&key), Some(Uniqueness::Repeats)) {
            return Err(otherwise);
        }
        self.assumed_keys.push(AssumedKey { table: table.clone(), key, otherwise });
        Ok(slot.value())
    }
}

fn rollup(units: &[Vec<usize>]) -> Sets {
    (0..=units.len()).rev().map(|length| units[..length].concat()).collect()
}

fn cube(units: &[Vec<usize>]) -> Result<Sets> {
    within_limit(2usize.saturating_pow(units.len() as u32))?;
    Ok(units.iter().cloned().powerset().map(|chosen| chosen.concat()).collect_vec().into_iter().rev().collect())
}

fn within_limit(sets: usize) -> Result<()> {
    if sets > MAX_SETS {
        return Err(Kind::TooLarge.error(format!("the SQL is past the limit of {MAX_SETS} grouping sets")));
    }
    Ok(())
}
