//! What a star query costs on a view, and on the base tables. An error here costs time, and no more.
//!
//! The unit is the time in which one row of a view is read, tested and added to its group.

use advisor::{Value, ValueSet};
use datafusion::common::Column;
use datafusion::logical_expr::Expr;
use sql::Tables;
use storage::{Bounds, RowGroup, Table};
use views::{Contents, Grain, QueryFilter};

use crate::predicates::tested_operand;
use crate::rewrite::Rewrite;
use crate::rollup::{BITMAP_COUNT, RowsPerGroup};
use crate::star::{Star, conditions_in};

/// Below this a query's time is that of its request, so it is not weighed against the base tables.
pub(crate) const NEGLIGIBLE: u64 = 50_000;
/// For each row. A join's key filter drops most rows before anything else is read.
const JOIN: f64 = 0.5;
const DISTINCT: f64 = 2.0;
/// For a row that is a group already, and for one that is grouped though the base tables' would not be.
const UNGROUPED: f64 = 0.5;
const ADDED: f64 = 3.0;
const EDGE: f64 = 0.25;

fn has_call(calls: &[Expr], test: impl Fn(&datafusion::logical_expr::expr::AggregateFunction) -> bool) -> bool {
    calls.iter().any(|call| matches!(call, Expr::AggregateFunction(call) if test(call)))
}

pub fn cost_on_base(star: &Star, filter: &QueryFilter, fact: &Table) -> f64 {
    let distinct = if has_call(&star.aggregates, |call| call.params.distinct) { DISTINCT } else { 0.0 };
    unskipped_rows(star, filter, fact) as f64 * (1.0 + JOIN * star.tree.joins.len() as f64 + distinct)
}

pub(crate) fn on_view(
    star: &Star,
    rewrite: &Rewrite,
    contents: &Contents,
    (rows, edge_rows): (u64, u64),
    tables: &Tables,
) -> u64 {
    let merges = &rewrite.rollup.merges;
    let each = match rewrite.rows_per_group(contents) {
        RowsPerGroup::One if star.is_added => 1.0,
        RowsPerGroup::One => UNGROUPED,
        _ if has_call(merges, |call| call.func.name() == BITMAP_COUNT) => {
            advisor::bitmap_cost(contents.bytes() as f64 / contents.rows().max(1) as f64)
        }
        RowsPerGroup::Many if has_call(merges, |call| call.params.distinct) => 1.0 + DISTINCT,
        _ if star.is_added => ADDED,
        _ => 1.0,
    };
    let dimensions: u64 = rewrite.joins.iter().map(|join| tables[&join.table].rows).sum();
    (rows as f64 * (each + JOIN * rewrite.joins.len() as f64) + edge_rows as f64 * EDGE) as u64 + dimensions
}

/// The rows of the fact table's row groups that their bounds do not rule out.
pub(crate) fn unskipped_rows(star: &Star, filter: &QueryFilter, fact: &Table) -> u64 {
    // A scan skips by a column's bounds only where the column itself is compared, and not a function of it.
    let tests = star.filters.iter().flat_map(conditions_in);
    let compared: Vec<&Column> = tests.filter_map(|test| tested_operand(test)?.try_as_col()).collect();
    let field = |subject: &Expr| {
        let column = Grain::of_attribute(subject, &star.schema).map(|(column, _)| column).or(subject.try_as_col())?;
        fact.schema
            .field_with_name(&column.name)
            .ok()
            .filter(|_| star.tree.fact_role().owns(column) && compared.contains(&column))
    };
    let fields: Vec<_> = filter.subjects.iter().map(field).collect();
    let may_match = |group: &&RowGroup| {
        filter.predicate.satisfiable(&|subject, set: &ValueSet| {
            let range = fields[subject].and_then(|field| group.bounds(field)).map(|bounds| match bounds {
                Bounds::Ints(least, greatest) => (Value::Int((*least).into()), Value::Int((*greatest).into())),
                Bounds::Text(least, greatest) => (least.as_str().into(), greatest.as_str().into()),
            });
            range.is_none() || advisor::Bounds { range, null: true }.meets(set)
        })
    };
    match fields.iter().any(Option::is_some).then(|| fact.all_row_groups()) {
        Some(Ok(groups)) => groups.iter().filter(may_match).map(|group| group.live_rows() as u64).sum(),
        _ => fact.rows,
    }
}
