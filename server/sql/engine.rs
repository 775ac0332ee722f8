//! One DataFusion session, shared by all queries, and the steps from a bound plan to rows.

use std::path::Path;
use std::sync::Arc;

use base::error::Result;
use chrono::{DateTime, Utc};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Volatility};
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::optimizer::{Analyzer, OptimizerContext};
use datafusion::physical_expr::aggregate::{AggregateFunctionExpr, LoweredAggregateBuilder};
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::join_selection::JoinSelection;
use datafusion::physical_plan::{execute_stream, execute_stream_partitioned};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;
use storage::ColumnCache;
use tokio::task::JoinSet;

use crate::cluster::{Cluster, ClusterCounts};
use crate::compiled_plan::CompiledPlan;
use crate::decorrelate::decorrelate;
use crate::join_order::{CollectDimensions, selective_joins_first};
use crate::operators::{self, OneBranchAtATime, Pool, SpillSpace};
use crate::shared::SharedPlanner;
use crate::{corrections, functions};

const LARGEST_SHARED_JOIN_BYTES: usize = 128 << 20;
const LARGEST_FOOTER_CACHE: usize = 50 << 20;
/// Integer keys within a range this wide are looked up in an array, without hashing.
const WIDEST_INDEXED_KEYS: usize = 1 << 20;

/// The clock, read once per query.
#[derive(Debug, Clone, Copy)]
pub struct Now(DateTime<Utc>);

impl Now {
    pub fn read() -> Self {
        Self(Utc::now())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExecutionMode {
    /// So few rows that dividing them among cores would cost more than it saves.
    OneCore,
    AllCores,
    /// All cores, and the columns that are read stay in the cache for the next query.
    Interactive,
    /// One core, and operators that keep to a fixed share of memory, however many rows there are.
    Spilling,
}

impl ExecutionMode {
    pub fn for_rows(rows: u64) -> Self {
        if rows > 50_000 { Self::AllCores } else { Self::OneCore }
    }
}

pub struct Engine {
    all_cores: Session,
    one_core: Session,
    interactive: Session,
    spilling: Session,
    analyzer: Analyzer,
    memory: usize,
    pub(crate) cluster: Option<Arc<dyn Cluster>>,
    pub cluster_counts: ClusterCounts,
}

struct Session {
    state: SessionState,
    task: Arc<TaskContext>,
}

/// DataFusion's functions, with Tessera's in place of some.
pub fn session_builder() -> SessionStateBuilder {
    let mut builder =
        SessionStateBuilder::new().with_default_features().with_physical_optimizer_rules(corrections::physical_rules());
    builder.aggregate_functions().get_or_insert_default().extend(functions::aggregates().map(Arc::new));
    builder.scalar_functions().get_or_insert_default().extend(functions::scalars().map(Arc::new));
    builder
}

impl Engine {
    pub fn new(
        memory: usize,
        spill_folder: &Path,
        cache: Arc<ColumnCache>,
        cluster: Option<Arc<dyn Cluster>>,
    ) -> Result<Self> {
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
        let session = |mode: ExecutionMode| {
            let cores = rayon::current_num_threads();
            let partitions = if matches!(mode, ExecutionMode::OneCore | ExecutionMode::Spilling) { 1 } else { cores };
            let config = SessionConfig::new().with_target_partitions(partitions).with_extension(space.clone());
            let mut config = config.with_create_default_catalog_and_schema(false);
            if mode == ExecutionMode::Interactive {
                config.set_extension(cache.clone());
            }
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
            let selection = rules.iter().position(|rule| rule.name() == JoinSelection::new().name());
            rules.insert(selection.map_or(0, |place| place + 1), Arc::new(CollectDimensions));
            if mode == ExecutionMode::Spilling {
                rules.insert(0, Arc::new(OneBranchAtATime));
                // A join in parts has seen no more than one part's keys.
                options.optimizer.enable_join_dynamic_filter_pushdown = false;
            }
            let runtime = if mode == ExecutionMode::Spilling { &spilling_runtime } else { &runtime };
            let builder = session_builder().with_config(config).with_runtime_env(runtime.clone());
            let state = builder.with_physical_optimizer_rules(rules).build();
            Session { task: state.task_ctx(), state }
        };
        Ok(Self {
            all_cores: session(ExecutionMode::AllCores),
            one_core: session(ExecutionMode::OneCore),
            interactive: session(ExecutionMode::Interactive),
            spilling: session(ExecutionMode::Spilling),
            analyzer: corrections::analyzer(),
            memory,
            cluster,
            cluster_counts: ClusterCounts::default(),
        })
    }

    pub(crate) fn state(&self) -> &SessionState {
        &self.all_cores.state
    }

    /// An empty claim on the memory limit, for work that DataFusion does not account for.
    pub fn reservation(&self, purpose: &str) -> MemoryReservation {
        MemoryConsumer::new(purpose).register(&self.state().runtime_env().memory_pool)
    }

    /// The bytes that queries and builds may hold together.
    pub fn memory_limit(&self) -> usize {
        self.memory
    }

    pub fn memory_in_use(&self) -> usize {
        self.state().runtime_env().memory_pool.reserved()
    }

    /// Makes every implicit cast explicit.
    pub fn coerce(expr: Expr, schema: &DFSchema) -> Result<Expr> {
        Ok(expr.rewrite(&mut TypeCoercionRewriter::new(schema))?.data)
    }

    pub fn type_of(expr: &Expr, schema: &DFSchema) -> Result<DataType> {
        match expr {
            Expr::Column(_) => Ok(expr.get_type(schema)?),
            _ => Ok(Self::coerce(expr.clone(), schema)?.get_type(schema)?),
        }
    }

    /// Coerces, and evaluates each part that reads no column. The rest keeps its form.
    pub fn fold(&self, expr: Expr, schema: &DFSchema, now: Now) -> Result<Expr> {
        let folded = Self::coerce(expr, schema)?.transform_down(|part| {
            if matches!(part, Expr::Literal(..)) || !is_constant(&part) {
                return Ok(Transformed::no(part));
            }
            let value = match part {
                // Most of what is folded is a literal cast to a column's type.
                Expr::Cast(ref cast) if let Expr::Literal(value, _) = &*cast.expr => {
                    Expr::Literal(corrections::cast_literal(value, cast.field.data_type())?, None)
                }
                _ => {
                    let context = SimplifyContext::builder()
                        .with_config_options(self.state().config_options().clone())
                        .with_query_execution_start_time(Some(now.0));
                    ExprSimplifier::new(context.build()).simplify(corrections::corrected(part, schema)?)?
                }
            };
            Ok(Transformed::new(value, true, TreeNodeRecursion::Jump))
        });
        Ok(folded?.data)
    }

    /// Turns subqueries into joins, coerces the plan's types, and refuses a plan whose types do not fit.
    pub fn analyze(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        Ok(self.analyzer.execute_and_check(decorrelate(plan)?, self.state().config_options(), |_, _| {})?)
    }

    pub(crate) fn optimize(&self, plan: LogicalPlan, now: Now, session: &SessionState) -> Result<LogicalPlan> {
        let context = OptimizerContext::new_with_config_options(session.config_options().clone());
        let context = context.with_query_execution_start_time(now.0);
        Ok(corrections::optimize(selective_joins_first(self.analyze(plan)?)?, &context)?)
    }

    pub async fn plan(&self, plan: LogicalPlan, now: Now, mode: ExecutionMode) -> Result<CompiledPlan> {
        let Session { state, task } = match mode {
            ExecutionMode::OneCore => &self.one_core,
            ExecutionMode::AllCores => &self.all_cores,
            ExecutionMode::Interactive => &self.interactive,
            ExecutionMode::Spilling => &self.spilling,
        };
        let spills = mode == ExecutionMode::Spilling;
        let plan =
            if spills { operators::with_plain_text(operators::mark_first_rows(decorrelate(plan)?)?)? } else { plan };
        let plan = operators::in_large_groups(operators::with_checkpoints(self.optimize(plan, now, state)?)?)?;
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(SharedPlanner::default())]);
        Ok(CompiledPlan {
            plan: operators::install(planner.create_physical_plan(&plan, state).await?, spills)?,
            task: task.clone(),
        })
    }

    pub async fn execute(&self, plan: LogicalPlan, now: Now, mode: ExecutionMode) -> Result<SendableRecordBatchStream> {
        let CompiledPlan { plan, task } = self.plan(plan, now, mode).await?;
        Ok(execute_stream(plan, task)?)
    }

    /// The plan's rows as streams that are to be read at the same time, and their schema.
    pub async fn execute_in_parts(
        &self,
        plan: LogicalPlan,
        mode: ExecutionMode,
    ) -> Result<(SchemaRef, Vec<SendableRecordBatchStream>)> {
        let CompiledPlan { plan, task } = self.plan(plan, Now::read(), mode).await?;
        Ok((plan.schema(), execute_stream_partitioned(plan, task)?))
    }

    /// The plan must not read the clock.
    pub async fn compile(&self, plan: LogicalPlan) -> Result<CompiledPlan> {
        self.plan(plan, Now::read(), ExecutionMode::OneCore).await
    }

    pub fn compile_expr(&self, expr: Expr, schema: &DFSchema, now: Now) -> Result<Arc<dyn PhysicalExpr>> {
        let guarded = corrections::corrected(self.fold(expr, schema, now)?, schema)?;
        Ok(create_physical_expr(&guarded, schema, self.state().execution_props(), &PhysicalPlanningContext::default())?)
    }

    pub fn compile_aggregate(&self, aggregate: Expr, schema: &DFSchema) -> Result<Arc<AggregateFunctionExpr>> {
        let guarded = corrections::corrected(Self::coerce(aggregate, schema)?, schema)?;
        let settings = self.state().execution_props();
        let context = PhysicalPlanningContext::default();
        Ok(LoweredAggregateBuilder::new(&guarded, schema, schema.as_arrow(), settings, &context).build()?.aggregate)
    }

    pub async fn collect(&self, plan: LogicalPlan, mode: ExecutionMode) -> Result<Vec<RecordBatch>> {
        Ok(self.execute(plan, Now::read(), mode).await?.try_collect().await?)
    }
}

/// Runs `work` on every stream at once. Dropping the future stops it.
pub async fn on_each_stream<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
    streams: Vec<SendableRecordBatchStream>,
    work: impl Fn(SendableRecordBatchStream) -> F,
) -> Result<Vec<T>> {
    let mut tasks = streams.into_iter().map(work).collect::<JoinSet<_>>();
    let mut results = Vec::new();
    while let Some(result) = tasks.join_next().await {
        results.push(result??);
    }
    Ok(results)
}

/// Whether the expression has one value for the whole of a query.
pub fn is_constant(expr: &Expr) -> bool {
    let varies = |part: &Expr| {
        Ok(match part {
            Expr::ScalarFunction(call) => call.func.signature().volatility == Volatility::Volatile,
            Expr::Column(_)
            | Expr::OuterReferenceColumn(..)
            | Expr::Placeholder(_)
            | Expr::AggregateFunction(_)
            | Expr::WindowFunction(_)
            | Expr::ScalarSubquery(_)
            | Expr::InSubquery(_)
            | Expr::SetComparison(_)
            | Expr::Exists(_)
            | Expr::LambdaVariable(_) => true,
            _ => false,
        })
    };
    expr.exists(varies).is_ok_and(|varies| !varies)
}
