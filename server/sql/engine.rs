//! The steps from a bound plan to rows.

use std::path::Path;
use std::sync::Arc;

use base::error::Result;
use chrono::{DateTime, Utc};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Volatility};
use datafusion::optimizer::Analyzer;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercionRewriter;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::aggregate::{AggregateFunctionExpr, LoweredAggregateBuilder};
use datafusion::physical_plan::execute_stream_partitioned;
use exec::{CacheSampler, Context};
use futures::TryStreamExt;
use optimizer::{Options, Plan};
use storage::ColumnCache;
use tokio::task::JoinSet;
use tracing::debug_span;

use crate::cluster::{Cluster, ClusterCounts};
use crate::compiled_plan::{CompiledPlan, Operators};
use crate::decorrelate::decorrelate;
use crate::kept_plan::Cores;
use crate::sessions::{Session, Sessions};
use crate::{corrections, operators};

/// `TESSERA_LOG=tessera::stages=debug` logs the time of each stage of each query.
pub const STAGES: &str = "tessera::stages";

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
    /// Tessera's own operators, on as many cores as pay. The columns that they read stay in the cache for the next
    /// query. They fail where memory is short, so the caller must be ready to try [`Self::Spilling`].
    Interactive,
    /// DataFusion's operators, for so few rows that dividing them among cores would cost more than it saves.
    OneCore,
    /// DataFusion's operators, for work that reads its rows once. Its aggregates and sorts spill by themselves.
    AllCores,
    /// One core, and operators that keep to a fixed share of memory, however many rows there are.
    Spilling,
}

impl ExecutionMode {
    pub fn for_rows(rows: u64) -> Self {
        if rows > 50_000 { Self::AllCores } else { Self::OneCore }
    }
}

pub struct Engine {
    sessions: Arc<Sessions>,
    on_all_cores: Arc<Context>,
    on_one_core: Arc<Context>,
    analyzer: Analyzer,
    memory: usize,
    pub(crate) cluster: Option<Arc<dyn Cluster>>,
    pub cluster_counts: ClusterCounts,
}

impl Engine {
    pub fn new(
        memory: usize,
        spill_folder: &Path,
        cache: Arc<ColumnCache>,
        cluster: Option<Arc<dyn Cluster>>,
    ) -> Result<Self> {
        let sessions = Arc::new(Sessions::new(memory, spill_folder, rayon::current_num_threads())?);
        let context = |Session { state, task, .. }: &Session| {
            Arc::new(Context {
                cache: cache.clone(),
                session: state.clone(),
                task: task.clone(),
                delegate: sessions.clone(),
            })
        };
        Ok(Self {
            on_all_cores: context(&sessions.all_cores),
            on_one_core: context(&sessions.one_core),
            sessions,
            analyzer: corrections::analyzer(),
            memory,
            cluster,
            cluster_counts: ClusterCounts::default(),
        })
    }

    pub(crate) fn state(&self) -> &SessionState {
        &self.sessions.all_cores.state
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
                _ => ExprSimplifier::new(self.constants(now)).simplify(corrections::corrected(part, schema)?)?,
            };
            Ok(Transformed::new(value, true, TreeNodeRecursion::Jump))
        });
        Ok(folded?.data)
    }

    /// Turns subqueries into joins, coerces the plan's types, and refuses a plan whose types do not fit.
    pub fn analyze(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        Ok(self.analyzer.execute_and_check(decorrelate(plan)?, self.state().config_options(), |_, _| {})?)
    }

    fn constants(&self, now: Now) -> SimplifyContext {
        let context = SimplifyContext::builder().with_config_options(self.state().config_options().clone());
        context.with_query_execution_start_time(Some(now.0)).build()
    }

    pub(crate) fn options(&self, now: Now) -> Options<'static> {
        Options { constants: self.constants(now), sampler: None, reuses: true, parameters: None }
    }

    pub(crate) fn context(&self, cores: Cores) -> &Arc<Context> {
        if cores == Cores::One { &self.on_one_core } else { &self.on_all_cores }
    }

    pub(crate) fn optimize(&self, plan: LogicalPlan, options: &Options) -> Result<Plan> {
        let plan = debug_span!(target: STAGES, "analyze").in_scope(|| self.analyze(plan))?;
        let _span = debug_span!(target: STAGES, "optimize").entered();
        Ok(optimizer::optimize(&corrections::for_simplifier(plan)?, options)?)
    }

    /// For a look at the plan, which is not run. No rows are read to estimate it.
    pub fn optimized(&self, plan: LogicalPlan, now: Now) -> Result<Plan> {
        self.optimize(plan, &self.options(now))
    }

    fn in_memory(&self, plan: LogicalPlan, now: Now) -> Result<CompiledPlan> {
        let context = self.on_all_cores.clone();
        let plan = self.optimize(plan, &Options { sampler: Some(&CacheSampler(&context)), ..self.options(now) })?;
        Ok(CompiledPlan(Operators::InMemory { plan: Arc::new(plan), context, reads: None }))
    }

    pub async fn plan(&self, mut plan: LogicalPlan, now: Now, mode: ExecutionMode) -> Result<CompiledPlan> {
        let session = match mode {
            ExecutionMode::Interactive => return self.in_memory(plan, now),
            ExecutionMode::OneCore => &self.sessions.one_core,
            ExecutionMode::AllCores => &self.sessions.all_cores,
            ExecutionMode::Spilling => {
                plan = operators::with_plain_text(operators::mark_first_rows(decorrelate(plan)?)?)?;
                &self.sessions.spilling
            }
        };
        let plan = self.optimized(plan, now)?.to_logical()?;
        Ok(CompiledPlan(Operators::DataFusion { plan: session.operators(plan).await?, task: session.task.clone() }))
    }

    pub async fn execute(&self, plan: LogicalPlan, now: Now, mode: ExecutionMode) -> Result<SendableRecordBatchStream> {
        self.plan(plan, now, mode).await?.into_rows()
    }

    /// The plan's rows as streams that are to be read at the same time, and their schema.
    pub async fn execute_in_parts(
        &self,
        plan: LogicalPlan,
        mode: ExecutionMode,
    ) -> Result<(SchemaRef, Vec<SendableRecordBatchStream>)> {
        match self.plan(plan, Now::read(), mode).await? {
            CompiledPlan(Operators::DataFusion { plan, task }) => {
                Ok((plan.schema(), execute_stream_partitioned(plan, task)?))
            }
            other => other.into_rows().map(|rows| (rows.schema(), vec![rows])),
        }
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
    expr.exists(|part| Ok(varies_by_itself(part))).is_ok_and(|varies| !varies)
}

/// Whether this one node keeps an expression from being constant, whatever its operands are.
pub fn varies_by_itself(part: &Expr) -> bool {
    match part {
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
    }
}

pub fn reads_clock(expr: &Expr) -> bool {
    let is_read = |part: &Expr| {
        Ok(matches!(part, Expr::ScalarFunction(call) if call.func.signature().volatility == Volatility::Stable))
    };
    expr.exists(is_read).unwrap_or(true)
}
