//! A physical plan as lines of text, with a meter on each operator.
//!
//! An operator's time is what its streams spent being polled, less what they spent polling their inputs, summed over
//! all cores. So the times of a plan add up, and the largest is where the work was.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use base::error::Result;
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::StreamingTableExec;
use futures::{StreamExt, TryStreamExt, stream};
use indicatif::HumanCount;
use itertools::Itertools;

use crate::bind::Tables;
use crate::compiled_plan::CompiledPlan;
use crate::operators::{self, CustomExec, Plan, with_inputs};

/// These only let a statement be stopped.
const HIDDEN: [&str; 2] = ["CheckpointExec", "CooperativeExec"];
/// A list of thousands of values would bury the plan.
const LONGEST_LINE: usize = 2_000;

pub struct ExplainedPlan {
    /// Each comes before its inputs.
    operators: Vec<Operator>,
}

struct Operator {
    depth: usize,
    text: String,
    meter: Arc<Meter>,
}

#[derive(Default)]
struct Meter {
    rows: AtomicU64,
    nanoseconds: AtomicU64,
}

impl ExplainedPlan {
    /// If `runs`, the plan runs to its end, and its rows are thrown away.
    pub async fn of(CompiledPlan { plan, task }: CompiledPlan, tables: &Tables, runs: bool) -> Result<Self> {
        let mut explained = Self { operators: Vec::new() };
        let metered = explained.add(plan, 0, tables)?;
        if runs {
            execute_stream(metered, task)?.try_for_each(async |_| Ok(())).await?;
        }
        Ok(explained)
    }

    pub fn lines(&self, with_rows: bool, with_times: bool) -> impl Iterator<Item = String> {
        self.operators.iter().map(move |Operator { depth, text, meter }| {
            let rows = HumanCount(meter.rows.load(Ordering::Relaxed));
            let milliseconds = meter.nanoseconds.load(Ordering::Relaxed) as f64 / 1e6;
            let measured = match (with_rows, with_times) {
                (false, _) => String::new(),
                (true, false) => format!(" (rows={rows})"),
                (true, true) => format!(" (rows={rows} time={milliseconds:.3} ms)"),
            };
            format!("{}{text}{measured}", "  ".repeat(*depth))
        })
    }

    /// Lists the plan's operators, and returns it with a meter after each.
    #[recursive::recursive]
    fn add(&mut self, plan: Plan, depth: usize, tables: &Tables) -> Result<Plan> {
        let meter = (!HIDDEN.contains(&plan.name())).then(Arc::<Meter>::default);
        if let Some(meter) = meter.clone() {
            self.operators.push(Operator { depth, text: described(&plan, tables), meter });
        }
        let depth = depth + usize::from(meter.is_some());
        let inputs = plan.children().into_iter().map(|input| self.add(input.clone(), depth, tables)).try_collect()?;
        let plan = with_inputs(plan, inputs)?;
        Ok(match meter {
            Some(meter) => metered(plan, meter),
            None => plan,
        })
    }
}

/// One line, which names no file of the server's.
fn described(plan: &Plan, tables: &Tables) -> String {
    let of_streams = |scan: &StreamingTableExec| {
        let columns = scan.projected_schema().fields().iter().map(|field| field.name()).join(", ");
        Some(format!("ScanExec: {:?}, columns=[{columns}]", scan.partitions().first()?))
    };
    let text = storage::describe_scan(&**plan, tables.values().map(|table| &**table))
        .or_else(|| of_streams(plan.downcast_ref()?))
        .unwrap_or_else(|| operators::describe(plan));
    let mut letters = text.trim_end().chars().map(|letter| if letter.is_control() { ' ' } else { letter });
    let line: String = letters.by_ref().take(LONGEST_LINE).collect();
    if letters.next().is_some() { line + "…" } else { line }
}

fn metered(plan: Plan, meter: Arc<Meter>) -> Plan {
    CustomExec::plan("MeterExec", &plan.properties().clone(), vec![plan], move |inputs, partition, task| {
        let meter = meter.clone();
        let mut rows = meter.time(|| inputs[0].execute(partition, task))?;
        let schema = rows.schema();
        let counted = stream::poll_fn(move |context| {
            let next = meter.time(|| rows.poll_next_unpin(context));
            if let Poll::Ready(Some(Ok(batch))) = &next {
                meter.rows.fetch_add(batch.num_rows() as u64, Ordering::Relaxed);
            }
            next
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, counted)))
    })
}

impl Meter {
    fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        thread_local! {
            /// All the time of this thread that some meter has counted.
            static COUNTED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
        }
        let counted_before = COUNTED.get();
        let started = Instant::now();
        let outcome = work();
        let own = started.elapsed().saturating_sub(COUNTED.get() - counted_before);
        COUNTED.set(COUNTED.get() + own);
        self.nanoseconds.fetch_add(own.as_nanos() as u64, Ordering::Relaxed);
        outcome
    }
}
