//! A Grace hash join (Kitsuregawa, Tanaka and Moto-oka, 1983). If the side that is built into a table is past the
//! budget, both sides are divided on disk by a hash of the key, and each pair of parts is joined by itself.
//!
//! Rows that can match have equal keys and so meet in one pair. Every kind of join, outer and anti too, is
//! therefore the union of its pairs' joins, and those are left to DataFusion's hash join.
//!
//! ```text
//! left keys 1 2 3 4, right keys 2 2 3 9      part 0:  2 4  with  2 2      part 1:  1 3  with  3 9
//! ```

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_arrays;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties};
use futures::TryStreamExt;
use itertools::Itertools;

use super::Plan;
use super::buffer::{RowBuffer, SpillSpace, batch};
use super::custom::{CustomExec, generate, stream_of};
use super::sort::{limited, sorted};

const MOST_PARTS: usize = 64;
/// A part that is still too large after so many divisions has one key, which no hash divides.
const MOST_DIVISIONS: u64 = 4;
/// What a row takes in the hash table.
const ENTRY_BYTES: usize = 32;

pub(super) fn replace(plan: &Plan) -> Option<Plan> {
    // In a NOT IN, one NULL on either side decides for all the rows.
    let join = plan.downcast_ref::<HashJoinExec>().filter(|join| !join.null_aware)?;
    let inputs = vec![join.left().clone(), join.right().clone()];
    if inputs.iter().any(|input| input.output_partitioning().partition_count() != 1) {
        return None;
    }
    let model = Arc::new(join.builder().with_fetch(None).build().ok()?);
    let limit = join.fetch();
    Some(CustomExec::plan("GraceHashJoinExec", plan.properties(), inputs, move |inputs, _, task| {
        Ok(limited(Join { model: model.clone(), task }.run(inputs[0].clone(), inputs[1].clone()), limit))
    }))
}

#[derive(Clone)]
struct Join {
    model: Arc<HashJoinExec>,
    task: Arc<TaskContext>,
}

impl Join {
    fn run(self, left: Plan, right: Plan) -> SendableRecordBatchStream {
        generate(self.model.schema(), async move |mut output| {
            let mut input = left.execute(0, self.task.clone())?;
            let mut built = RowBuffer::new(&self.task)?;
            while let Some(rows) = input.try_next().await? {
                built.push(&rows)?;
            }
            drop(input);
            let mut rows = match self.parts_for(&built)? {
                1 => self.in_memory(built, right)?,
                _ => {
                    let rows = self.clone().in_parts(built, right.execute(0, self.task.clone())?, 0);
                    // A hash join keeps the order of its right side, which the plan may count on.
                    match self.model.properties().output_ordering() {
                        Some(order) => sorted(rows, order.clone(), self.task.clone()),
                        None => rows,
                    }
                }
            };
            while let Some(rows) = rows.try_next().await? {
                output.emit(rows).await;
            }
            Ok(())
        })
    }

    fn parts_for(&self, built: &RowBuffer) -> Result<usize> {
        let bytes = built.bytes + built.rows * ENTRY_BYTES;
        let budget = SpillSpace::of(&self.task)?.budget;
        Ok(if bytes <= budget { 1 } else { (2 * bytes / budget.max(1)).min(MOST_PARTS) })
    }

    fn in_memory(&self, built: RowBuffer, right: Plan) -> Result<SendableRecordBatchStream> {
        let inputs = vec![scan(self.model.left().schema(), built), right];
        let join = self.model.builder().reset_state().with_partition_mode(PartitionMode::CollectLeft);
        join.with_new_children(inputs)?.build()?.execute(0, self.task.clone())
    }

    fn in_parts(self, built: RowBuffer, right: SendableRecordBatchStream, depth: u64) -> SendableRecordBatchStream {
        generate(self.model.schema(), async move |mut output| {
            let count = self.parts_for(&built)?;
            let schema = right.schema();
            let (left_keys, right_keys): (Vec<_>, Vec<_>) = self.model.on().iter().cloned().unzip();
            let left = stream_of(self.model.left().schema(), built.read());
            drop(built);
            let lefts = self.divide(left, &left_keys, count, depth).await?;
            for (left, right) in lefts.into_iter().zip(self.divide(right, &right_keys, count, depth).await?) {
                let mut rows = match self.parts_for(&left)? > 1 && depth + 1 < MOST_DIVISIONS {
                    true => self.clone().in_parts(left, stream_of(schema.clone(), right.read()), depth + 1),
                    false => self.in_memory(left, scan(schema.clone(), right))?,
                };
                while let Some(rows) = rows.try_next().await? {
                    output.emit(rows).await;
                }
            }
            Ok(())
        })
    }

    async fn divide(
        &self,
        mut input: SendableRecordBatchStream,
        keys: &[Arc<dyn PhysicalExpr>],
        count: usize,
        depth: u64,
    ) -> Result<Vec<RowBuffer>> {
        let file = SpillSpace::of(&self.task)?.file();
        let mut parts = (0..count).map(|_| RowBuffer::on_disk(file.clone(), &self.task)).collect_vec();
        while let Some(rows) = input.try_next().await? {
            for (part, members) in parts.iter_mut().zip(members_by_hash(&rows, keys, count, depth)?) {
                let members = UInt32Array::from(members);
                part.push(&batch(rows.schema(), take_arrays(rows.columns(), &members, None)?, members.len())?)?;
            }
        }
        Ok(parts)
    }
}

/// The numbers of the rows of each part. Each depth has a hash of its own.
fn members_by_hash(
    rows: &RecordBatch,
    keys: &[Arc<dyn PhysicalExpr>],
    count: usize,
    depth: u64,
) -> Result<Vec<Vec<u32>>> {
    let keys = keys.iter().map(|key| key.evaluate(rows)?.into_array(rows.num_rows())).collect::<Result<Vec<_>>>()?;
    let mut hashes = vec![0; rows.num_rows()];
    let mut members = vec![Vec::new(); count];
    create_hashes(&keys, &RandomState::with_seed(depth), &mut hashes)?;
    (0..).zip(hashes).for_each(|(row, hash)| members[(hash >> 32) as usize % count].push(row));
    Ok(members)
}

fn scan(schema: SchemaRef, rows: RowBuffer) -> Plan {
    let known = EquivalenceProperties::new(schema.clone());
    let one = Partitioning::UnknownPartitioning(1);
    let properties = Arc::new(PlanProperties::new(known, one, EmissionType::Incremental, Boundedness::Bounded));
    CustomExec::plan("KeptRowsExec", &properties, Vec::new(), move |_, _, _| Ok(stream_of(schema.clone(), rows.read())))
}
