//! One run of a plan.
//!
//! Starting a node does all the work that must come before its first row, such as building a join's table, and gives
//! streams that can be read at the same time. A small input is one stream, and is never handed to another thread.

use std::sync::{Arc, Weak};

use base::error::{Kind, Result};
use datafusion::common::ScalarValue;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use foldhash::HashMap;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, stream};
use optimizer::{FilterId, Node, Operator, Plan};
use parking_lot::{Mutex, RwLock};
use storage::ColumnCache;
use tokio::sync::OnceCell;

use crate::chunk::{Chunk, Chunks};
use crate::delegate::Delegate;
use crate::int_set::KeyFilter;
use crate::meter::Meter;
use crate::scan::Reads;
use crate::stage::{Held, Stage};
use crate::{aggregate, delegate, join, output, recursion, scan, sort, streaming, window};

/// What every run needs.
pub struct Context {
    pub cache: Arc<ColumnCache>,
    /// Its target partitions are the cores that a run may use.
    pub session: SessionState,
    pub task: Arc<TaskContext>,
    pub delegate: Arc<dyn Delegate>,
}

pub(crate) type FilterSlot = Arc<RwLock<Option<Arc<KeyFilter>>>>;

pub struct Run {
    pub(crate) plan: Arc<Plan>,
    pub(crate) context: Arc<Context>,
    filters: Vec<FilterSlot>,
    subplans: Vec<OnceCell<Held>>,
    /// The rows of the last round of each recursive CTE, by its name.
    pub(crate) given: Mutex<HashMap<String, Vec<Chunk>>>,
    /// By the address of each node.
    meters: HashMap<usize, Arc<Meter>>,
    pub(crate) reads: Option<Arc<Reads>>,
    /// For an operator that starts nodes while it is read.
    pub(crate) itself: Weak<Self>,
}

pub(crate) fn address(node: &Node) -> usize {
    std::ptr::from_ref(node).addr()
}

impl Run {
    pub fn new(plan: Arc<Plan>, context: Arc<Context>) -> Self {
        Self {
            filters: (0..plan.key_filters).map(|_| FilterSlot::default()).collect(),
            subplans: plan.subplans.iter().map(|_| OnceCell::new()).collect(),
            given: Mutex::default(),
            meters: HashMap::default(),
            reads: None,
            itself: Weak::new(),
            plan,
            context,
        }
    }

    pub fn note_reads(&mut self, reads: Arc<Reads>) {
        reads.expect(&self.plan);
        self.reads = Some(reads);
    }

    /// Has one node of the plan measured.
    pub fn meter(&mut self, node: &Node) -> Arc<Meter> {
        self.meters.entry(address(node)).or_default().clone()
    }

    /// Nothing is done until they are read.
    pub fn rows(self) -> SendableRecordBatchStream {
        output::result(self)
    }

    pub(crate) fn shared(self) -> Arc<Self> {
        Arc::new_cyclic(|itself| Self { itself: itself.clone(), ..self })
    }

    pub(crate) fn filter(&self, id: FilterId) -> FilterSlot {
        self.filters[id.0].clone()
    }

    /// There is at least one stream.
    pub(crate) fn start<'a>(&'a self, node: &'a Node) -> BoxFuture<'a, Result<Vec<Chunks>>> {
        let meter = self.meters.get(&address(node)).cloned();
        let stage = Stage { run: self, node, meter: meter.clone() };
        let started = async move {
            base::lanes::checkpoint();
            for subquery in node.operator.subqueries() {
                self.subplan(subquery).await?;
            }
            Self::operator(&stage).await
        };
        let Some(meter) = meter else { return started.boxed() };
        let metered = |mut chunks: Chunks, meter: Arc<Meter>| {
            let next = move |context: &mut std::task::Context| {
                meter.time(|| chunks.poll_next_unpin(context)).map_ok(|chunk| {
                    meter.count(chunk.rows);
                    chunk
                })
            };
            stream::poll_fn(next).boxed()
        };
        let streams = crate::stage::timed(Some(meter.clone()), started);
        streams.map(move |streams| Ok(streams?.into_iter().map(|own| metered(own, meter.clone())).collect())).boxed()
    }

    fn operator<'a>(stage: &'a Stage) -> BoxFuture<'a, Result<Vec<Chunks>>> {
        match &stage.node.operator {
            Operator::Empty => std::future::ready(Ok(vec![stream::empty().boxed()])).boxed(),
            Operator::Values { columns, rows } => std::future::ready(streaming::values(stage, columns, rows)).boxed(),
            Operator::Scan(own) => std::future::ready(scan::start(stage, own)).boxed(),
            Operator::Source { scan, columns } => delegate::source(stage, scan, columns).boxed(),
            Operator::Shared { subplan, columns } => streaming::shared(stage, *subplan, columns).boxed(),
            Operator::Filter(terms) => streaming::filter(stage, terms).boxed(),
            Operator::Project(exprs) => streaming::project(stage, exprs).boxed(),
            Operator::Limit { skip, fetch } => streaming::limit(stage, *skip, *fetch).boxed(),
            Operator::Union(columns) => streaming::union(stage, columns).boxed(),
            Operator::Join(own) => join::start(stage, own).boxed(),
            Operator::Aggregate(own) => aggregate::start(stage, own).boxed(),
            Operator::Window(calls) => window::start(stage, calls).boxed(),
            Operator::Sort { keys, fetch, publishes } => sort::start(stage, keys, *fetch, *publishes).boxed(),
            Operator::Unnest { .. } => delegate::start(stage).boxed(),
            Operator::Recursive { .. } => std::future::ready(recursion::start(stage)).boxed(),
        }
    }

    /// All its rows, with the columns of its root. They are computed when they are first asked for.
    pub(crate) async fn subplan(&self, number: usize) -> Result<&Held> {
        let root = &self.plan.subplans[number].root;
        let stage = Stage { run: self, node: root, meter: None };
        self.subplans[number].get_or_try_init(async || stage.hold(self.start(root).await?).await).await
    }

    /// The value of a scalar subquery that has been computed.
    pub(crate) fn value(&self, number: usize) -> Result<ScalarValue> {
        let subplan = &self.plan.subplans[number];
        let held = self.subplans[number].get().ok_or_else(|| Kind::Internal.error("a subquery has not been run"))?;
        let place = subplan.root.columns.iter().position(|column| *column == subplan.outputs[0]).unwrap_or(0);
        match &held.chunks[..] {
            [] => Ok(self.plan.columns.data_type(subplan.outputs[0]).try_into()?),
            [only] if only.rows == 1 => only.columns[place].values()?.scalar(0),
            _ => Err(Kind::QueryFailed.error("a subquery that is used as a value returned more than one row")),
        }
    }
}
