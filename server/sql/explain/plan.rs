//! A plan's operators as lines of text, with a meter on each.

use std::sync::Arc;
use std::task::Poll;

use base::error::Result;
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::StreamingTableExec;
use exec::{Meter, Run};
use futures::{StreamExt, TryStreamExt, stream};
use indicatif::HumanCount;
use itertools::Itertools;
use optimizer::Node;

use crate::compiled_plan::{CompiledPlan, Operators, new_run};
use crate::operators::{self, CustomExec, Plan, with_inputs};
use crate::tables::Tables;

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
    meter: Option<Arc<Meter>>,
}

impl ExplainedPlan {
    /// If `runs`, the plan runs to its end, and its rows are thrown away.
    pub async fn of(plan: CompiledPlan, tables: &Tables, runs: bool) -> Result<Self> {
        let mut explained = Self { operators: Vec::new() };
        let rows = match plan.0 {
            Operators::InMemory { plan, context, reads } => {
                let mut run = new_run(plan.clone(), context, reads.filter(|_| runs));
                for (place, subplan) in plan.needed_subplans().into_iter().enumerate() {
                    let title = Operator { depth: 0, text: format!("Subplan {}", subplan + 1), meter: None };
                    explained.operators.extend((place > 0).then_some(title));
                    explained.add_node(&plan, &plan.subplans[subplan].root, usize::from(place > 0), &mut run);
                }
                runs.then(|| run.rows())
            }
            Operators::DataFusion { plan, task } => {
                let metered = explained.add(plan, 0, tables)?;
                runs.then(|| execute_stream(metered, task)).transpose()?
            }
        };
        if let Some(rows) = rows {
            rows.try_for_each(async |_| Ok(())).await?;
        }
        Ok(explained)
    }

    pub fn lines(&self, with_rows: bool, with_times: bool) -> impl Iterator<Item = String> {
        self.operators.iter().map(move |Operator { depth, text, meter }| {
            let measured = meter.as_ref().filter(|_| with_rows).map(|meter| {
                let note = meter.note.get().map(|note| format!(", {note}")).unwrap_or_default();
                let time = format!(" time={:.3} ms", meter.elapsed().as_secs_f64() * 1e3);
                format!("{note} (rows={}{})", HumanCount(meter.rows()), if with_times { &time } else { "" })
            });
            format!("{}{text}{}", "  ".repeat(*depth), measured.unwrap_or_default())
        })
    }

    #[recursive::recursive]
    fn add_node(&mut self, plan: &optimizer::Plan, node: &Node, depth: usize, run: &mut Run) {
        let mut text = one_line(&plan.describe(node));
        // These are the estimates that decide the order of the joins.
        if matches!(node.operator, optimizer::Operator::Scan(_) | optimizer::Operator::Join(_)) {
            text += &format!(", estimate={}", HumanCount(node.rows.round() as u64));
        }
        self.operators.push(Operator { depth, text, meter: Some(run.meter(node)) });
        node.inputs.iter().for_each(|input| self.add_node(plan, input, depth + 1, run));
    }

    /// Lists the plan's operators, and returns it with a meter after each.
    #[recursive::recursive]
    fn add(&mut self, plan: Plan, depth: usize, tables: &Tables) -> Result<Plan> {
        let meter = (!HIDDEN.contains(&plan.name())).then(Arc::<Meter>::default);
        if let Some(meter) = meter.clone() {
            self.operators.push(Operator { depth, text: described(&plan, tables), meter: Some(meter) });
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
    one_line(&text)
}

fn one_line(text: &str) -> String {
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
                meter.count(batch.num_rows());
            }
            next
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, counted)))
    })
}
