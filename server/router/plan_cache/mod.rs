//! Answers a query whose shape has come before, without parsing, binding or planning it.
//!
//! The literals that have changed from one query of a shape to the next become parameters, and the rest stay in the plan.
//! Each query is routed afresh, and runs on a plan that was kept for the same views. No result is kept, and any doubt
//! or error goes the ordinary way.
//!
//! ```text
//! … WHERE year = 2023 LIMIT 5    its literals are noted
//! … WHERE year = 2024 LIMIT 5    it is planned as `year = $1 LIMIT 5`, and the plan is kept
//! … WHERE year = 2022 LIMIT 5    routed, and run on that plan
//! ```

mod entry;
mod literals;
mod site;

use std::sync::Arc;
use std::time::Duration;

use base::error::Result;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlan;
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use sql::{CompiledPlan, Cores, Inputs, Template};
use storage::PieceScan;

use self::entry::Entry;
use self::literals::Literals;
use crate::route::RoutedAggregate;
use crate::router::Router;

const SHAPES_KEPT: usize = 2_048;
const PLANS_PER_SHAPE: usize = 8;

pub struct PlanCache {
    shapes: Cache<String, Arc<Mutex<Shape>>>,
    is_worth_logging: fn(&LogicalPlan) -> bool,
}

struct Shape {
    literals: Literals,
    /// The newest first.
    entries: Vec<Arc<Entry>>,
}

/// A kept plan, with what one query gives it.
pub struct ReadyPlan {
    entry: Arc<Entry>,
    values: Arc<[ScalarValue]>,
    views: Vec<Option<Arc<PieceScan>>>,
    pub aggregations: Vec<RoutedAggregate>,
}

impl PlanCache {
    /// The answer of `is_worth_logging` is kept with each plan.
    pub fn new(is_worth_logging: fn(&LogicalPlan) -> bool) -> Self {
        Self { shapes: Cache::new(SHAPES_KEPT), is_worth_logging }
    }

    fn entries(&self, template: &Template) -> Vec<Arc<Entry>> {
        self.shapes.get(&template.key).map(|shape| shape.lock().entries.clone()).unwrap_or_default()
    }

    /// It reads no table.
    pub fn find(&self, template: &Template, router: Router) -> Option<ReadyPlan> {
        self.entries(template).iter().find_map(|entry| entry.ready(&template.literals, router))
    }

    /// Notes the query's literals. Returns whether its shape has come often enough to be worth a plan.
    pub fn note(&self, template: &Template) -> bool {
        let Some(shape) = self.shapes.get(&template.key) else {
            let shape = Shape { literals: Literals::new(&template.literals), entries: Vec::new() };
            self.shapes.insert(template.key.clone(), Arc::new(Mutex::new(shape)));
            return false;
        };
        shape.lock().literals.note(&template.literals)
    }

    /// As [`Self::find`], but it checks keys and makes a plan where that is due.
    pub async fn prepare(&self, template: &Template<'_>, router: Router<'_>) -> Option<ReadyPlan> {
        for entry in self.entries(template) {
            entry.check_keys(router).await.ok()?;
        }
        if let Some(ready) = self.find(template, router) {
            return Some(ready);
        }
        let shape = self.note(template).then(|| self.shapes.get(&template.key))??;
        let mut literals = shape.lock().literals.clone();
        let entry = Entry::plan(template, &mut literals, router, self.is_worth_logging).await.map(Arc::new);
        let mut shape = shape.lock();
        shape.literals = literals;
        let entry = entry?;
        shape.entries.retain(|older| !older.is_spent() && !entry.replaces(older));
        shape.entries.truncate(PLANS_PER_SHAPE - 1);
        shape.entries.insert(0, entry.clone());
        drop(shape);
        entry.ready(&template.literals, router)
    }
}

impl ReadyPlan {
    pub fn names(&self) -> &[String] {
        &self.entry.names
    }

    pub fn is_worth_logging(&self) -> bool {
        self.entry.is_worth_logging
    }

    /// The rows of the largest stored table that it scans.
    pub fn base_rows(&self, router: Router) -> Option<u64> {
        self.entry.scanned.iter().map(|table| router.tables[table].rows).max()
    }

    /// Whether it is likely to be done before another thread could be woken for it.
    pub fn is_quick(&self, router: Router) -> bool {
        let rows = self.views.iter().flatten().map(|view| view.rows() as u64).sum::<u64>()
            + self.base_rows(router).unwrap_or(0);
        self.entry.is_quick(rows)
    }

    pub fn compile(&self, router: Router, cores: Cores) -> Result<CompiledPlan> {
        let inputs = Inputs { values: &self.values, now: router.now, tables: router.tables, views: &self.views };
        router.engine.instantiate(&self.entry.plan, &inputs, cores)
    }

    pub fn note_time(&self, taken: Duration) {
        self.entry.note_time(taken);
    }
}
