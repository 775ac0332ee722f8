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
//!
//! A shape that is new may still be a [chart] whose other filters have come before.

mod backoff;
mod chart;
mod entry;
mod filters;
mod literals;
mod premises;
mod ready;
mod site;

use std::hash::BuildHasher;
use std::sync::Arc;

use datafusion::logical_expr::LogicalPlan;
use foldhash::HashSet;
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use sql::{Split, Template};

use self::backoff::Backoff;
use self::chart::Chart;
use self::entry::Entry;
use self::filters::Filters;
use self::literals::Literals;
pub use self::ready::ReadyPlan;
use crate::router::Router;

const SHAPES_KEPT: usize = 2_048;
const PLANS_PER_SHAPE: usize = 8;
const FRAMES_KEPT: usize = 512;
/// A frame is a chart once it has come in so many shapes.
const SHAPES_OF_A_CHART: usize = 4;
/// After so many queries on its chart's plan a shape gets one of its own, which is a little quicker.
const RUNS_ON_A_CHART: u32 = 16;

pub struct PlanCache {
    shapes: Cache<String, Arc<Mutex<Shape>>>,
    frames: Cache<String, Arc<Mutex<Frame>>>,
    filters: Filters,
    is_worth_logging: fn(&LogicalPlan) -> bool,
}

struct Shape {
    literals: Literals,
    /// The newest first.
    entries: Vec<Arc<Entry>>,
    /// Since its latest plan.
    sightings: u32,
}

#[derive(Default)]
struct Frame {
    /// Hashes of the first few.
    shapes: Vec<u64>,
    chart: Option<Arc<Chart>>,
    backoff: Backoff,
}

impl PlanCache {
    /// The answer of `is_worth_logging` is kept with each plan.
    pub fn new(is_worth_logging: fn(&LogicalPlan) -> bool) -> Self {
        Self {
            shapes: Cache::new(SHAPES_KEPT),
            frames: Cache::new(FRAMES_KEPT),
            filters: Filters::new(),
            is_worth_logging,
        }
    }

    fn entries(&self, template: &Template) -> Vec<Arc<Entry>> {
        self.shapes.get(&template.key).map(|shape| shape.lock().entries.clone()).unwrap_or_default()
    }

    /// It reads no table, and plans nothing.
    pub fn find(&self, template: &Template, router: Router) -> Option<ReadyPlan> {
        self.entries(template).iter().find_map(|entry| entry.ready(&template.literals, router)).or_else(|| {
            let split = template.split().filter(|_| self.may_use_chart(template, router))?;
            let chart = self.frames.get(&split.key)?.lock().chart.clone()?;
            chart.ready(&split, &self.filters, router, false).inspect(|_| _ = self.note(template))
        })
    }

    /// As [`Self::find`], but it checks keys and makes a plan where that is due.
    pub async fn prepare(&self, template: &Template<'_>, router: Router<'_>) -> Option<ReadyPlan> {
        if let Some(ready) = self.checked_entry(template, router).await {
            return Some(ready);
        }
        let split = template.split().filter(|_| self.may_use_chart(template, router));
        let is_due = self.note(template);
        if let Some(split) = split
            && let Some(chart) = self.chart(template, &split, router).await
            && let Some(ready) = chart.ready(&split, &self.filters, router, true)
        {
            return Some(ready);
        }
        if is_due { self.plan(template, router).await } else { None }
    }

    /// Makes the plans that these queries, and others like them, are going to need.
    pub async fn plan_ahead(&self, templates: &[Template<'_>], router: Router<'_>) {
        templates.iter().for_each(|template| _ = self.note(template));
        let mut planned = HashSet::default();
        for template in templates {
            tokio::task::yield_now().await;
            if let Some(split) = template.split().filter(|_| !router.views.is_empty())
                && let Some(chart) = self.chart(template, &split, router).await
            {
                if planned.insert(split.key.clone()) {
                    chart.plan_ahead(&split, router);
                }
            } else if self.checked_entry(template, router).await.is_none() && self.note(template) {
                self.plan(template, router).await;
            }
        }
    }

    async fn checked_entry(&self, template: &Template<'_>, router: Router<'_>) -> Option<ReadyPlan> {
        let entries = self.entries(template);
        for entry in &entries {
            entry.premises.check_keys(router).await.ok()?;
        }
        entries.iter().find_map(|entry| entry.ready(&template.literals, router))
    }

    /// Notes the query's literals. Returns whether its shape has come often enough to be worth a plan.
    fn note(&self, template: &Template) -> bool {
        let Some(shape) = self.shapes.get(&template.key) else {
            let shape = Shape { literals: Literals::new(&template.literals), entries: Vec::new(), sightings: 0 };
            self.shapes.insert(template.key.clone(), Arc::new(Mutex::new(shape)));
            return false;
        };
        let mut shape = shape.lock();
        shape.sightings = shape.sightings.saturating_add(1);
        shape.literals.note(&template.literals)
    }

    async fn plan(&self, template: &Template<'_>, router: Router<'_>) -> Option<ReadyPlan> {
        let shape = self.shapes.get(&template.key)?;
        let mut literals = shape.lock().literals.clone();
        let entry = Entry::plan(template, &mut literals, router, self.is_worth_logging).await.map(Arc::new);
        let mut shape = shape.lock();
        (shape.literals, shape.sightings) = (literals, 0);
        let entry = entry?;
        shape.entries.retain(|older| !older.kept.is_spent() && !entry.replaces(older));
        shape.entries.truncate(PLANS_PER_SHAPE - 1);
        shape.entries.insert(0, entry.clone());
        drop(shape);
        entry.ready(&template.literals, router)
    }

    fn may_use_chart(&self, template: &Template, router: Router) -> bool {
        !router.views.is_empty()
            && self.shapes.get(&template.key).is_none_or(|shape| shape.lock().sightings < RUNS_ON_A_CHART)
    }

    /// The query's chart, if its frame is one. It knows the query's terms.
    async fn chart(&self, template: &Template<'_>, split: &Split<'_>, router: Router<'_>) -> Option<Arc<Chart>> {
        let frame = self.frames.get_or_insert_with(&split.key, || Ok::<_, ()>(Arc::default())).ok()?;
        let known = {
            let mut frame = frame.lock();
            let shape = foldhash::fast::FixedState::default().hash_one(&template.key);
            if frame.shapes.len() < SHAPES_OF_A_CHART && !frame.shapes.contains(&shape) {
                frame.shapes.push(shape);
            }
            (frame.shapes.len() == SHAPES_OF_A_CHART).then(|| frame.chart.clone())?
        };
        if let Some(chart) = &known {
            chart.premises.check_keys(router).await.ok()?;
        }
        let chart = known.filter(|chart| chart.premises.hold(router)).or_else(|| {
            let is_due = frame.lock().backoff.is_due();
            let chart = is_due.then(|| Chart::new(split, router).map(Arc::new))?;
            let mut frame = frame.lock();
            if chart.is_none() {
                frame.backoff.note_failure();
            }
            frame.chart.clone_from(&chart);
            chart
        })?;
        chart.learn(split, router);
        Some(chart)
    }
}
