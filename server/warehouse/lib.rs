//! The warehouse: everything that a client can ask for, over whichever protocol.

mod activity;
mod auto_tune;
mod base_routes;
pub mod boards;
mod describe;
mod explain;
mod following;
mod kept_plans;
mod load;
mod metrics;
mod mine;
mod pin;
mod profile;
mod query;
mod relationships;
mod reselect;
mod running;
mod slow_log;
mod statements;
mod steering;
mod streaming;
mod supervision;
mod system_catalog;
mod table_locks;
pub mod tokens;
mod transaction;
mod upkeep;
mod watchdog;
mod workload;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use base::clock::Clock;
use base::error::Result;
use base::jobs::Jobs;
use base::lanes::{Lanes, Queue};
use builder::Builder;
use catalog::{Catalog, Database, Snapshot, StoreChoice, place_files};
pub use describe::Description;
pub use explain::PLAN_COLUMN;
pub use load::{LoadRequest, Mode, Source};
pub use metrics::{Activity, Metrics};
pub use mine::Learner;
pub use profile::Profile;
pub use query::{Access, Answer, Query};
pub use relationships::{KeyCheck, relationship_id};
pub use reselect::Reselection;
use router::{PlanCache, Router};
pub use running::{Protocol, Running, StatementState};
use sql::{Cluster, Engine, Now};
pub use statements::Written;
use storage::{ColumnCache, Store};
pub use supervision::Caller;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, Notify, Semaphore};
pub use transaction::Workspace;
use tuning::Changes;
use tuning::workload::Workload;
use views::ViewId;
pub use workload::Skipped;

use self::boards::Boards;
use self::following::Follower;
use self::relationships::Relationships;
use self::table_locks::TableLocks;
use self::tokens::NamedTokens;
use self::transaction::CommitQueue;

/// Statements that spill take a fixed share of memory each, so only this many run at once.
const SPILLING_AT_ONCE: usize = 3;
const USAGE: &str = "usage";
const FRAGMENT_USAGE: &str = "fragment_usage";

pub struct Config {
    pub data: PathBuf,
    /// An object store for the data files.
    pub store: Option<StoreChoice>,
    pub cluster: Option<Arc<dyn Cluster>>,
    pub budget: Option<u64>,
    pub memory: u64,
    pub query_timeout: Duration,
    /// A statement that takes this long is logged.
    pub slow_query: Duration,
    pub auto_tune: bool,
    pub clock: Clock,
}

pub struct Warehouse {
    pub config: Config,
    pub jobs: Jobs,
    pub running: Running,
    pub metrics: Metrics,
    pub workload: Workload,
    boards: Boards,
    tokens: NamedTokens,
    relationships: Relationships,
    catalog: Catalog,
    engine: Arc<Engine>,
    builder: Builder,
    lanes: Lanes,
    queue: Queue,
    spilling: Arc<Semaphore>,
    table_locks: TableLocks,
    commits: CommitQueue,
    follower: Follower,
    changes: Changes,
    plan_cache: PlanCache,
    /// Held while views are chosen, built or compacted. It is taken before any other lock.
    tuning: Mutex<()>,
    upkeep_is_due: Notify,
}

impl Warehouse {
    /// Opens the data folder. Nothing runs by itself until [`Self::start_background_work`].
    pub async fn open(config: Config) -> Result<Arc<Self>> {
        Database::check_format(&config.data)?;
        let mut store = Store::open(&config.data)?;
        let database = Database::open(store.root())?;
        store.empty_scratch()?;
        let named = place_files(&mut store, &database, config.store.as_ref())?;
        let store = Arc::new(store);
        // The accounts miss some of what operators hold, so a fifth of the limit is left as slack.
        let memory = usize::try_from(config.memory).unwrap_or(usize::MAX);
        let cache = Arc::new(ColumnCache::new(memory / 10 * 3));
        let engine = Arc::new(Engine::new(memory / 2, &store.scratch(), cache.clone(), config.cluster.clone())?);
        let catalog = Catalog::open(database, &named, &store, &engine, cache.clone())?;

        let writer = catalog.writer().await;
        let mut draft = writer.draft();
        let usage: BTreeMap<ViewId, (u64, u64)> = catalog.database.state(USAGE)?;
        for (view, (hits, rows)) in draft.views.iter().filter_map(|view| Some((view, *usage.get(&view.id)?))) {
            view.usage.count(hits, rows);
        }
        let fragment_usage: BTreeMap<ViewId, Vec<u64>> = catalog.database.state(FRAGMENT_USAGE)?;
        for (view, hits) in draft.views.iter().filter_map(|view| Some((view, fragment_usage.get(&view.id)?))) {
            view.restore_fragment_hits(hits);
        }
        if draft.settings.budget_flag != config.budget {
            (draft.settings.budget_flag, draft.settings.budget_set, draft.settings.budget_selected) =
                (config.budget, None, None);
            draft.fit_budget();
            writer.commit(draft)?;
        }
        drop(writer);

        catalog.database.reserve.fill();
        let lanes = Lanes::default();
        watchdog::watch(config.memory, lanes.clone(), &cache)?;
        Ok(Arc::new(Self {
            jobs: Jobs::new(lanes.clone()),
            running: Running::default(),
            metrics: Metrics::new(config.clock.clone()),
            workload: Workload::open(&catalog.database, config.clock.clone())?,
            boards: Boards::open(&catalog.database)?,
            tokens: NamedTokens::open(&catalog.database)?,
            relationships: Relationships::open(&catalog.database)?,
            builder: Builder { engine: engine.clone(), store, cache },
            changes: Changes::new(config.clock.clone()),
            queue: Queue::new(config.memory),
            spilling: Arc::new(Semaphore::new(SPILLING_AT_ONCE)),
            table_locks: TableLocks::default(),
            commits: CommitQueue::default(),
            follower: Follower::default(),
            plan_cache: PlanCache::new(tuning::is_worth_logging),
            tuning: Mutex::default(),
            upkeep_is_due: Notify::new(),
            catalog,
            engine,
            lanes,
            config,
        }))
    }

    pub fn start_background_work(self: &Arc<Self>, threads: &Handle) {
        self.start_following(threads);
        threads.spawn(self.clone().keep_up());
        threads.spawn(self.clone().keep_saving());
        threads.spawn(self.clone().keep_boards_taught());
        if self.config.auto_tune {
            threads.spawn(self.clone().keep_tuning());
        }
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.catalog.snapshot()
    }

    /// A folder for uploads, on the data folder's disk.
    pub fn scratch(&self) -> PathBuf {
        self.builder.store.scratch()
    }

    /// Small facts that outlive a run, by name.
    pub fn notes(&self) -> &Database {
        &self.catalog.database
    }

    fn router<'a>(&'a self, snapshot: &'a Snapshot) -> Router<'a> {
        Router {
            engine: &self.engine,
            tables: &snapshot.tables,
            views: &snapshot.views,
            cache: &self.builder.cache,
            now: Now::read(),
            parameters: &[],
            explain: false,
            veto: None,
        }
    }

    /// Saves what is not yet saved, and leaves the catalog in one file. Any later change fails.
    pub fn close(&self) -> Result<()> {
        let saved = self.save_statistics();
        if let Err(error) = self.catalog.save_views_if_idle() {
            tracing::warn!("the views will follow their latest changes again at the next start: {error}");
        }
        self.catalog.database.close().and(saved)
    }

    /// Saves the workload log and the views' hits, which are not written on a query's path.
    fn save_statistics(&self) -> Result<()> {
        if self.workload.save(&self.catalog.database)? {
            let views = &self.snapshot().views;
            let usage: BTreeMap<_, _> = views.iter().map(|view| (view.id, view.usage.totals())).collect();
            self.catalog.database.save_state(USAGE, &usage)?;
            let by_fragment: BTreeMap<_, _> = views.iter().map(|view| (view.id, view.fragment_hits())).collect();
            self.catalog.database.save_state(FRAGMENT_USAGE, &by_fragment)?;
        }
        Ok(())
    }

    async fn keep_saving(self: Arc<Self>) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            if let Err(error) = tokio::task::block_in_place(|| self.save_statistics()) {
                tracing::warn!("the workload log was not saved: {error}");
            }
        }
    }
}
