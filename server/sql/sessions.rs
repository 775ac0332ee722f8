//! DataFusion's sessions, one for each way of running a plan, and the step from an optimized plan to its operators.

use std::path::Path;
use std::sync::Arc;

use base::error::Result;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use futures::FutureExt;
use futures::future::BoxFuture;

use crate::operators::{self, OneBranchAtATime, Pool, SpillSpace};
use crate::shared::SharedPlanner;
use crate::{corrections, functions};

const LARGEST_SHARED_JOIN_BYTES: usize = 128 << 20;
const LARGEST_FOOTER_CACHE: usize = 50 << 20;
/// Integer keys within a range this wide are looked up in an array, without hashing.
const WIDEST_INDEXED_KEYS: usize = 1 << 20;

pub(crate) struct Sessions {
    pub all_cores: Session,
    pub one_core: Session,
    pub spilling: Session,
}

pub(crate) struct Session {
    pub state: SessionState,
    pub task: Arc<TaskContext>,
    spills: bool,
}

/// DataFusion's functions, with Tessera's in place of some.
pub fn session_builder() -> SessionStateBuilder {
    let mut builder =
        SessionStateBuilder::new().with_default_features().with_physical_optimizer_rules(corrections::physical_rules());
    builder.aggregate_functions().get_or_insert_default().extend(functions::aggregates().map(Arc::new));
    builder.scalar_functions().get_or_insert_default().extend(functions::scalars().map(Arc::new));
    builder
}

impl Sessions {
    pub fn new(memory: usize, spill_folder: &Path, cores: usize) -> Result<Self> {
        let runtime = |pool: Pool| {
            let spill = DiskManagerMode::Directories(vec![spill_folder.to_owned()]);
            let runtime = RuntimeEnvBuilder::new().with_memory_pool(Arc::new(pool));
            // The cache of Parquet footers is not counted, and by default takes 50 MiB.
            let runtime = runtime.with_metadata_cache_limit((memory / 32).min(LARGEST_FOOTER_CACHE));
            runtime.with_disk_manager_builder(DiskManagerBuilder::default().with_mode(spill)).build_arc()
        };
        let pool = Pool::new(memory);
        let spilling_runtime = runtime(pool.for_spilling())?;
        let runtime = runtime(pool)?;
        let space = Arc::new(SpillSpace { folder: spill_folder.to_owned(), budget: memory / 8 });
        let session = |partitions: usize, runtime: &Arc<RuntimeEnv>, spills: bool| {
            let config = SessionConfig::new().with_target_partitions(partitions).with_extension(space.clone());
            let mut config = config.with_create_default_catalog_and_schema(false);
            let options = config.options_mut();
            corrections::switch_off_faults(options);
            // All cores share one table of a dimension, so that the fact rows need not be divided by key.
            options.optimizer.hash_join_single_partition_threshold = (memory / 16).min(LARGEST_SHARED_JOIN_BYTES);
            options.optimizer.hash_join_single_partition_threshold_rows =
                options.optimizer.hash_join_single_partition_threshold / 32;
            options.execution.perfect_hash_join_small_build_threshold = (memory / 256).min(WIDEST_INDEXED_KEYS);
            // Each sort sets this aside before it has a row, which must not keep a small one from running.
            let for_merging = &mut options.execution.sort_spill_reservation_bytes;
            *for_merging = (*for_merging).min(memory / 64);
            let mut rules = corrections::physical_rules();
            if spills {
                rules.insert(0, Arc::new(OneBranchAtATime));
                // A join in parts has seen no more than one part's keys.
                options.optimizer.enable_join_dynamic_filter_pushdown = false;
            }
            let builder = session_builder().with_config(config).with_runtime_env(runtime.clone());
            let state = builder.with_physical_optimizer_rules(rules).build();
            Session { task: state.task_ctx(), state, spills }
        };
        Ok(Self {
            all_cores: session(cores, &runtime, false),
            one_core: session(1, &runtime, false),
            spilling: session(1, &spilling_runtime, true),
        })
    }
}

impl Session {
    /// For a plan that has been optimized.
    pub async fn operators(&self, plan: LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = operators::in_large_groups(operators::with_checkpoints(corrections::for_operators(plan)?)?)?;
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(SharedPlanner::default())]);
        Ok(operators::install(planner.create_physical_plan(&plan, &self.state).await?, self.spills)?)
    }
}

impl exec::Delegate for Sessions {
    fn operators(&self, plan: LogicalPlan, is_parallel: bool) -> BoxFuture<'_, Result<Arc<dyn ExecutionPlan>>> {
        if is_parallel { &self.all_cores } else { &self.one_core }.operators(plan).boxed()
    }
}
