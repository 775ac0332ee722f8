//! A kept plan, and what one query gives it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use base::error::Result;
use datafusion::common::ScalarValue;
use itertools::Itertools;
use parking_lot::Mutex;
use sql::{CompiledPlan, Cores, Inputs, KeptPlan};
use storage::PieceScan;

use crate::route::RoutedAggregate;
use crate::router::Router;

/// A plan that has not run yet is quick if it reads so few rows, and after that if it has taken so little time.
const QUICK_ROWS: u64 = 100_000;
const QUICK_TIME: Duration = Duration::from_micros(1_500);
/// A run this many times as long as the plan's best, and as planning, may have had values that its joins do not suit.
const SLOWDOWN: u32 = 16;

pub(super) struct Kept {
    plan: KeptPlan,
    names: Vec<String>,
    is_worth_logging: bool,
    /// The stored tables that it reads.
    scanned: Vec<String>,
    can_run_on_one_core: bool,
    planning: Duration,
    /// The best and the latest.
    runs: Mutex<Option<(Duration, Duration)>>,
}

impl Kept {
    /// `started` is when planning began.
    pub fn new(plan: KeptPlan, names: Vec<String>, is_worth_logging: bool, started: Instant) -> Arc<Self> {
        Arc::new(Self {
            scanned: plan.tables_scanned().unique().map(str::to_owned).collect(),
            can_run_on_one_core: plan.can_run_on_one_core(),
            planning: started.elapsed(),
            runs: Mutex::default(),
            plan,
            names,
            is_worth_logging,
        })
    }

    pub fn is_spent(&self) -> bool {
        self.runs.lock().is_some_and(|(best, latest)| latest > SLOWDOWN * best.max(self.planning))
    }
}

pub struct ReadyPlan {
    pub(super) kept: Arc<Kept>,
    pub(super) values: Arc<[ScalarValue]>,
    pub(super) views: Vec<Option<Arc<PieceScan>>>,
    /// For a plan that was kept without the filter on its one view.
    pub(super) filters: Vec<Arc<KeptPlan>>,
    pub aggregations: Vec<RoutedAggregate>,
}

impl ReadyPlan {
    pub fn names(&self) -> &[String] {
        &self.kept.names
    }

    pub fn is_worth_logging(&self) -> bool {
        self.kept.is_worth_logging
    }

    /// The rows of the largest stored table that it scans.
    pub fn base_rows(&self, router: Router) -> Option<u64> {
        self.kept.scanned.iter().map(|table| router.tables[table].rows).max()
    }

    /// Whether it is likely to be done before another thread could be woken for it.
    pub fn is_quick(&self, router: Router) -> bool {
        let rows = self.views.iter().flatten().map(|view| view.rows() as u64).sum::<u64>()
            + self.base_rows(router).unwrap_or(0);
        self.kept.can_run_on_one_core
            && self.kept.runs.lock().map_or(rows <= QUICK_ROWS, |(_, latest)| latest <= QUICK_TIME)
    }

    pub fn compile(&self, router: Router, cores: Cores) -> Result<CompiledPlan> {
        let Self { kept, values, views, filters, .. } = self;
        let inputs = Inputs { values, now: router.now, tables: router.tables, views, filters };
        router.engine.instantiate(&kept.plan, &inputs, cores)
    }

    pub fn note_time(&self, taken: Duration) {
        let runs = &mut *self.kept.runs.lock();
        *runs = Some((runs.map_or(taken, |(best, _)| best.min(taken)), taken));
    }
}
