//! Reads, from optimized plans, the filters by which each large table's rows are wanted.
//!
//! A scan has its own filters. It also has a key filter from each join that will drop its rows, and that stands for
//! the filters of the dimension on the other side:
//!
//! ```text
//! sales JOIN shops ON shop = id WHERE day >= '2024-01-01' AND region = 'East'
//! wants of sales:     day from 2024-01-01,     and through shop = shops.id, region 'East'
//! ```
//!
//! So any query counts, whether or not it is a star or has an aggregate. What is not understood is taken to pass.

use std::collections::BTreeMap;
use std::sync::Arc;

use advisor::{Filter, Predicate, Value, ValueSet};
use base::values::scalar_value;
use builder::{Attribute, Hop};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{self as logical, BinaryExpr, Expr, LogicalPlan};
use optimizer::{FilterId, Node, Operator, Plan, Ranges, Scan, unwidened};
use router::Router;
use storage::Table;

use super::LARGE_ROWS;
use crate::workload::Entry;
use crate::workload_query::latest_samples;

/// Beyond one per shape, about this many queries are planned in all.
const SAMPLES_PLANNED: usize = 600;
const LONGEST_PATH: usize = 3;
/// The classes of a dimension's keys stay in memory.
const LARGEST_DIMENSION: u64 = 4_000_000;

pub struct TableDemand {
    pub table: Arc<Table>,
    pub(super) attributes: Vec<Attribute>,
    /// One for each scan of the table.
    pub(super) filters: Vec<Filter>,
    /// How often its views are read in its place.
    pub(super) on_views: f64,
}

/// Whether a query without an aggregate could gain from cuts.
pub fn is_worth_logging(plan: &LogicalPlan) -> bool {
    let [mut is_large, mut filters] = [false; 2];
    let _ = plan.apply_with_subqueries(|node| {
        is_large |= matches!(node, LogicalPlan::TableScan(scan) if Table::scanned_by(scan).is_some_and(|table| table.rows >= LARGE_ROWS));
        filters |= matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
        Ok(TreeNodeRecursion::Continue)
    });
    is_large && filters
}

/// Of the queries of the workload, as far as the router's views leave them on the base tables.
pub async fn demands(entries: &[(String, Entry)], router: Router<'_>) -> Vec<TableDemand> {
    let mut demands: BTreeMap<String, TableDemand> = BTreeMap::new();
    let mut on_views: BTreeMap<String, f64> = BTreeMap::new();
    if router.tables.values().all(|table| table.rows < LARGE_ROWS) {
        return Vec::new();
    }
    for (_, sql, frequency) in latest_samples(entries, SAMPLES_PLANNED) {
        let Ok(bound) = sql.parse().and_then(|parsed| router.engine.bind(&parsed, router.tables)) else { continue };
        let Ok((routed, aggregations)) = router.route(&bound.described().plan).await else { continue };
        for served in aggregations.into_iter().filter(|own| own.view.is_some()) {
            *on_views.entry(served.table).or_default() += frequency;
        }
        let Ok(plan) = router.engine.optimized(routed, router.now) else { continue };
        for node in plan.nodes() {
            let Operator::Scan(scan) = &node.operator else { continue };
            if scan.table.rows >= LARGE_ROWS && scan.view.is_none() {
                let new = || TableDemand {
                    table: scan.table.clone(),
                    attributes: Vec::new(),
                    filters: Vec::new(),
                    on_views: 0.0,
                };
                let demand = demands.entry(scan.table.key.clone()).or_insert_with(new);
                let predicate = Reader { plan: &plan, attributes: &mut demand.attributes }.scan(scan, &[]);
                demand.filters.push(Filter { predicate, frequency });
            }
        }
        tokio::task::yield_now().await;
    }
    let with_views = |(table, demand)| TableDemand { on_views: on_views.remove(&table).unwrap_or(0.0), ..demand };
    demands.into_iter().map(with_views).collect()
}

struct Reader<'a> {
    plan: &'a Plan,
    attributes: &'a mut Vec<Attribute>,
}

impl<'a> Reader<'a> {
    fn scan(&mut self, scan: &Scan, path: &[Hop]) -> Predicate {
        let mut parts: Vec<Predicate> = scan.filters.iter().map(|term| self.term(term, scan, path)).collect();
        for (filter, column) in scan.key_filters.iter().filter(|_| path.len() < LONGEST_PATH) {
            let Some(((dimension, key), foreign_key)) = self.publisher(*filter).zip(scan.place(*column)) else {
                continue;
            };
            if dimension.view.is_none() && dimension.table.rows < scan.table.rows.min(LARGEST_DIMENSION) {
                let hop = Hop { foreign_key, table: dimension.table.key.clone(), key };
                parts.push(self.scan(dimension, &[path, &[hop]].concat()));
            }
        }
        Predicate::all(parts)
    }

    /// The scan whose keys a join publishes, and the key's place in its table.
    fn publisher(&self, filter: FilterId) -> Option<(&'a Scan, usize)> {
        let plan = self.plan;
        let of_join = |node: &'a Node| {
            let Operator::Join(join) = &node.operator else { return None };
            let key = unwidened(&join.keys.iter().find(|key| key.publishes == Some(filter))?.right, &plan.columns)?;
            node.inputs[1].walk().find_map(|node| {
                if let Operator::Scan(scan) = &node.operator { Some((scan, scan.place(key)?)) } else { None }
            })
        };
        plan.subplans.iter().flat_map(|subplan| subplan.root.walk()).find_map(of_join)
    }

    fn term(&mut self, term: &Expr, scan: &Scan, path: &[Hop]) -> Predicate {
        if let Some((tested, sets)) = value_sets(term) {
            let Some(column) = unwidened(tested, &self.plan.columns).and_then(|column| scan.place(column)) else {
                return Predicate::TRUE;
            };
            let attribute = Attribute { path: path.to_vec(), column };
            let number = self.attributes.iter().position(|own| *own == attribute).unwrap_or_else(|| {
                self.attributes.push(attribute);
                self.attributes.len() - 1
            });
            return Predicate::any(sets.into_iter().map(|set| Predicate::In(number, set)));
        }
        let Expr::BinaryExpr(BinaryExpr { op: op @ (logical::Operator::And | logical::Operator::Or), .. }) = term
        else {
            return Predicate::TRUE;
        };
        let parts: Vec<Predicate> =
            logical::utils::split_binary(term, *op).into_iter().map(|part| self.term(part, scan, path)).collect();
        if *op == logical::Operator::And { Predicate::all(parts) } else { Predicate::any(parts) }
    }
}

/// A test that row groups' bounds can decide: what it tests, and the sets of which a value must be in one.
fn value_sets(term: &Expr) -> Option<(&Expr, Vec<ValueSet>)> {
    let text = |expr: &Expr| scalar_value(expr.as_literal().filter(|value| value.data_type().is_string())?);
    if let Some((tested, ranges)) = Ranges::of(term) {
        let set = |(low, high): &(i64, i64)| ValueSet::between(Value::Int((*low).into()), Value::Int((*high).into()));
        return Some((tested, ranges.as_slice().iter().map(set).collect()));
    }
    match term {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            let value = text(right)?;
            let set = match op {
                logical::Operator::Eq => ValueSet::equal_to(value),
                logical::Operator::Lt | logical::Operator::LtEq => ValueSet::at_most(&value),
                logical::Operator::Gt | logical::Operator::GtEq => ValueSet::at_least(value),
                _ => return None,
            };
            Some((left, vec![set]))
        }
        Expr::InList(within) if !within.negated => {
            Some((&within.expr, vec![ValueSet::any_of(within.list.iter().map(text).collect::<Option<Vec<_>>>()?)]))
        }
        _ => None,
    }
}
