//! What `/metrics` and `/activity` report.

use base::clock::{self, Clock};
use parking_lot::Mutex;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use router::Route;
use serde::Serialize;
use utoipa::ToSchema;

use crate::Warehouse;
use crate::activity::{INTERVAL_SECONDS, Interval, RecentQueries};

/// The totals are since the server started.
#[derive(Serialize, ToSchema)]
pub struct Activity {
    /// In ISO 8601.
    since: String,
    queries: u64,
    failed_queries: u64,
    /// This and the rows leave out the requests that turned views off.
    aggregates: u64,
    aggregates_on_views: u64,
    rows_scanned: u64,
    /// The fact rows that views spared.
    rows_skipped: u64,
    interval_seconds: u64,
    /// Those of the last hour that had a query, the oldest first.
    intervals: Vec<Interval>,
}

pub struct Metrics {
    clock: Clock,
    since: f64,
    recent: Mutex<RecentQueries>,
    queries: Counter,
    pub(crate) failed_queries: Counter,
    pub(crate) prepared_queries: Counter,
    pub(crate) spilling_statements: Counter,
    routes: Family<[(&'static str, &'static str); 1], Counter>,
    rows_scanned: Counter,
    rows_skipped: Counter,
    /// Of requests with `use_views` off, which say nothing about how well the views fit.
    aggregates_kept_off_views: Counter,
    rows_kept_off_views: Counter,
    query_seconds: Histogram,
    pub(crate) rows_loaded: Counter,
    pub(crate) views_built: Counter,
    pub(crate) commits: Counter,
}

impl Metrics {
    pub(crate) fn new(clock: Clock) -> Self {
        Self {
            since: clock(),
            clock,
            recent: Mutex::default(),
            queries: Counter::default(),
            failed_queries: Counter::default(),
            prepared_queries: Counter::default(),
            spilling_statements: Counter::default(),
            routes: Family::default(),
            rows_scanned: Counter::default(),
            rows_skipped: Counter::default(),
            aggregates_kept_off_views: Counter::default(),
            rows_kept_off_views: Counter::default(),
            query_seconds: Histogram::new(exponential_buckets(0.000_125, 2.0, 20)),
            rows_loaded: Counter::default(),
            views_built: Counter::default(),
            commits: Counter::default(),
        }
    }

    pub(crate) fn count_query(&self, routes: &[Route], use_views: bool, seconds: f64) {
        let on_views = !routes.is_empty() && routes.iter().all(|route| route.view.is_some());
        self.recent.lock().add((self.clock)(), seconds * 1e3, on_views);
        self.queries.inc();
        self.query_seconds.observe(seconds);
        for route in routes {
            self.routes.get_or_create(&[("to", if route.view.is_some() { "view" } else { "base" })]).inc();
            self.rows_scanned.inc_by(route.rows_scanned);
            if !use_views {
                self.aggregates_kept_off_views.inc();
                self.rows_kept_off_views.inc_by(route.rows_scanned);
            }
            self.rows_skipped.inc_by(route.base_rows.saturating_sub(route.rows_scanned));
        }
    }

    pub fn activity(&self) -> Activity {
        let [on_views, on_base] = ["view", "base"].map(|to| self.routes.get_or_create(&[("to", to)]).get());
        Activity {
            since: clock::iso(self.since),
            queries: self.queries.get(),
            failed_queries: self.failed_queries.get(),
            aggregates: on_views + on_base.saturating_sub(self.aggregates_kept_off_views.get()),
            aggregates_on_views: on_views,
            rows_scanned: self.rows_scanned.get().saturating_sub(self.rows_kept_off_views.get()),
            rows_skipped: self.rows_skipped.get(),
            interval_seconds: INTERVAL_SECONDS,
            intervals: self.recent.lock().intervals((self.clock)()),
        }
    }
}

impl Warehouse {
    /// In the OpenMetrics text format, which Prometheus reads.
    pub fn metrics_text(&self) -> String {
        let metrics = &self.metrics;
        let snapshot = self.snapshot();
        let mut registry = Registry::with_prefix("tessera");
        for (name, help, counter) in [
            ("queries", "Queries answered", &metrics.queries),
            ("failed_queries", "Queries refused or failed", &metrics.failed_queries),
            ("prepared_queries", "Queries answered by a plan kept for their shape", &metrics.prepared_queries),
            ("spilling_statements", "Statements run again in less memory", &metrics.spilling_statements),
            ("rows_scanned", "Rows that aggregates read", &metrics.rows_scanned),
            ("rows_skipped", "Fact rows that views spared them", &metrics.rows_skipped),
            ("rows_loaded", "Rows added to tables", &metrics.rows_loaded),
            ("commits", "Syncs of the catalog for changes to tables", &metrics.commits),
            ("views_built", "Views built or cut anew", &metrics.views_built),
            ("cluster_plans", "Queries and views that the cluster computed", &self.engine.cluster_counts.done),
            ("cluster_failures", "Those that failed there, and ran on the server", &self.engine.cluster_counts.failed),
        ] {
            registry.register(name, help, counter.clone());
        }
        registry.register("routes", "Aggregates, by where they went", metrics.routes.clone());
        registry.register("query_seconds", "Time to answer a query", metrics.query_seconds.clone());
        for (name, help, value) in [
            ("tables", "Tables", snapshot.tables.len() as u64),
            ("table_bytes", "Stored size of the tables", snapshot.tables.values().map(|table| table.bytes()).sum()),
            ("views", "Views", snapshot.views.len() as u64),
            (
                "views_out_of_service",
                "Views that cannot serve",
                snapshot.views.iter().filter(|view| view.held().is_none()).count() as u64,
            ),
            ("view_bytes", "Stored size of the views", snapshot.view_bytes()),
            ("budget_bytes", "Budget for the views", snapshot.budget()),
            ("cache_bytes", "Columns of views and tables held in memory", self.builder.cache.bytes()),
            ("queries_running", "Statements under way, or waiting for their turn", self.running.all().len() as u64),
            ("jobs_running", "Jobs under way", self.jobs.all().iter().filter(|job| job.is_running()).count() as u64),
        ] {
            registry.register(name, help, ConstGauge::new(i64::try_from(value).unwrap_or(i64::MAX)));
        }
        let mut text = String::new();
        // Writing to a String does not fail.
        let _ = encode(&mut text, &registry);
        text
    }
}
