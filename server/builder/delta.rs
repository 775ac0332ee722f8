//! Finds what a change to a star's tables means for its joined rows: which have gone, and which have come.
//!
//! It compares two versions of each table, so it does not matter how they came to differ. A changed row of a dimension
//! counts as its fact rows going under the old values, and coming under the new:
//!
//! ```text
//! shop 7 moves from East to West, and has sales of 5 and 1
//! removed  (East, 5), (East, 1)      added  (West, 5), (West, 1)
//! ```

use std::sync::Arc;

use base::error::{Error, Result};
use base::lanes::checkpoint;
use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{concat_batches, filter_record_batch};
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::arrow::row::{Row, RowConverter, SortField};
use datafusion::common::{Column, DFSchemaRef};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlanBuilder, lit};
use foldhash::HashMap;
use futures::TryStreamExt;
use itertools::Itertools;
use roaring::RoaringTreemap;
use sql::{ExecutionMode, Now, Tables};
use storage::{ROW_NUMBER, RowSet, Table, in_memory};
use views::{Definition, Join, JoinTree};

use crate::builder::Builder;

/// Up to this many changed fact rows are joined once, and kept in memory for all the views.
const SHARED_ROWS: u64 = 250_000;
/// Two versions of a dimension are compared in memory, unless they differ in more stored rows than this.
const MOST_ROWS_COMPARED: u64 = 8_000_000;
/// It is never much work to follow the removal of so few fact rows, whatever share of the table they are.
const FEW_ROWS: u64 = 10_000;

/// The rows removed, and then those added.
pub(crate) struct Delta([Changed; 2]);

enum Changed {
    InMemory(Loaded),
    Stored(LogicalPlanBuilder, u64),
}

#[derive(Clone)]
struct Loaded {
    rows: RecordBatch,
    schema: DFSchemaRef,
}

/// The joined rows that one view loses or gains.
pub(crate) struct Joined {
    pub plan: LogicalPlanBuilder,
    pub mode: ExecutionMode,
}

impl Delta {
    /// What the view loses and what it gains. A row that differs only in columns that it does not read is in neither.
    pub fn of(&self, view: &Definition) -> Result<[Option<Joined>; 2]> {
        let mut changed = [None, None];
        if let [Changed::InMemory(removed), Changed::InMemory(added)] = &self.0 {
            let read = view.inputs().flat_map(Expr::column_refs).unique();
            let places: Vec<usize> = read.map(|column| removed.schema.index_of_column(column)).try_collect()?;
            for (own, rows) in changed.iter_mut().zip(unmatched([&removed.rows, &added.rows], &places)?) {
                let plan = (rows.num_rows() > 0).then(|| in_memory(&[rows], &removed.schema)).transpose()?;
                *own = plan.map(|plan| Joined { plan, mode: ExecutionMode::Interactive });
            }
        }
        for (own, side) in changed.iter_mut().zip(&self.0) {
            if let Changed::Stored(plan, rows @ 1..) = side {
                *own = Some(Joined { plan: plan.clone(), mode: ExecutionMode::for_rows(*rows) });
            }
        }
        Ok(changed)
    }
}

/// Pairs off rows that are equal in these columns, and returns what is left of each side.
fn unmatched(sides: [&RecordBatch; 2], places: &[usize]) -> Result<[RecordBatch; 2]> {
    // Every row has this last column, so that there is one to compare.
    let places = places.iter().copied().chain([sides[0].num_columns() - 1]).collect_vec();
    let fields = places.iter().map(|place| SortField::new(sides[0].column(*place).data_type().clone())).collect_vec();
    if sides.iter().any(|side| side.num_rows() == 0) || !RowConverter::supports_fields(&fields) {
        return Ok(sides.map(RecordBatch::clone));
    }
    let converter = RowConverter::new(fields)?;
    let [one, other] = sides.map(|side| converter.convert_columns(side.project(&places)?.columns()));
    let rows = [one?, other?];
    let mut surplus: HashMap<Row, i64> = HashMap::default();
    surplus.reserve(rows[0].num_rows());
    for (own, sign) in rows.iter().zip([1, -1]) {
        checkpoint();
        own.iter().for_each(|row| *surplus.entry(row).or_default() += sign);
    }
    surplus.retain(|_, count| *count != 0);
    let mut left = |side: usize, sign: i64| {
        let mut is_left = |row| surplus.get_mut(&row).filter(|count| count.signum() == sign).map(|own| *own -= sign);
        let are_left = rows[side].iter().map(|row| is_left(row).is_some()).collect_vec();
        filter_record_batch(sides[side], &BooleanArray::from(are_left))
    };
    Ok([left(0, 1)?, left(1, -1)?])
}

/// The rows that only the first has, and those that only the second has.
fn differences(old: &Table, new: &Table) -> [RowSet; 2] {
    [&**old.row_set() - new.row_set(), &**new.row_set() - old.row_set()]
}

impl Builder {
    /// For views of one fact table. `None` if it would be quicker to build them again.
    pub(crate) async fn delta(&self, views: &[&Definition], old: &Tables, new: &Tables) -> Result<Option<Delta>> {
        let mut tree = JoinTree { fact: views[0].tree.fact.clone(), joins: Vec::new() };
        views.iter().flat_map(|view| &view.tree.joins).for_each(|join| tree.add(join.clone()));
        let facts = [&old[&tree.fact], &new[&tree.fact]];
        let is_too_much = |removed: &RowSet| removed.len() > FEW_ROWS.max(facts[0].rows / 2);
        let mut changed = differences(facts[0], facts[1]);
        let staying = facts[1].only(&(&**facts[0].row_set() & facts[1].row_set()));
        for join in tree.joins.iter().filter(|join| old[&join.table].version != new[&join.table].version) {
            let versions = [&old[&join.table], &new[&join.table]];
            let differing = differences(versions[0], versions[1]);
            if is_too_much(&changed[0]) || differing.iter().map(RowSet::len).sum::<u64>() > MOST_ROWS_COMPARED {
                return Ok(None);
            }
            let read = views.iter().flat_map(|view| view.columns_read()).filter(|own| join.role.owns(own));
            let rows = [0, 1].map(|side| versions[side].only(&differing[side]));
            if let Some(keys) = self.changed_keys(join, rows, &read.unique().collect_vec()).await? {
                let affected = self.joining(&staying, &tree, join, keys, new).await?;
                changed.iter_mut().for_each(|side| *side |= &affected);
            }
        }
        if is_too_much(&changed[0]) {
            return Ok(None);
        }

        let read = views.iter().flat_map(|view| view.inputs()).flat_map(Expr::column_refs).unique().cloned();
        let (read, is_shared) = (read.collect_vec(), changed.iter().map(RowSet::len).sum::<u64>() <= SHARED_ROWS);
        let joined = async |side: usize, tables: &Tables| {
            let (rows, count) = (facts[side].only(&changed[side]), changed[side].len());
            let plan = tree.join_onto(rows.plan(&tree.fact)?, tables)?;
            Ok::<_, Error>(if is_shared {
                Changed::InMemory(self.load(plan, count, &read).await?)
            } else {
                Changed::Stored(plan, count)
            })
        };
        Ok(Some(Delta([joined(0, old).await?, joined(1, new).await?])))
    }

    /// The keys of a dimension's rows that have gone or come, but for those whose columns that are read stay the same.
    async fn changed_keys(
        &self,
        join: &Join,
        rows: [Arc<Table>; 2],
        read: &[Column],
    ) -> Result<Option<LogicalPlanBuilder>> {
        let load = async |table: &Arc<Table>| self.load(table.plan(join.role.alias())?, table.rows, read).await;
        let [gone, come] = [load(&rows[0]).await?, load(&rows[1]).await?];
        let left = unmatched([&gone.rows, &come.rows], &(0..read.len()).collect_vec())?;
        let left = left.into_iter().filter(|rows| rows.num_rows() > 0).collect_vec();
        (!left.is_empty()).then(|| in_memory(&left, &gone.schema)).transpose()
    }

    /// The fact rows that lead to any of these rows of a dimension. One that leads there only under the old version of an
    /// earlier join is found by that join.
    async fn joining(
        &self,
        facts: &Arc<Table>,
        tree: &JoinTree,
        join: &Join,
        rows: LogicalPlanBuilder,
        tables: &Tables,
    ) -> Result<RowSet> {
        let on_the_way = tree.reaching(join.keys.iter().map(|(parent, _)| parent));
        let mut plan = Arc::new(facts.numbered()).plan(&tree.fact)?;
        plan = on_the_way.join_onto(plan, tables)?.join_on(rows.build()?, JoinType::LeftSemi, join.conditions())?;
        let plan = plan.project([Expr::Column(tree.fact_role().column(ROW_NUMBER))])?.build()?;
        let mut batches = self.engine.execute(plan, Now::read(), ExecutionMode::Interactive).await?;
        let mut numbers = RoaringTreemap::new();
        while let Some(batch) = batches.try_next().await? {
            numbers.extend(batch.column(0).as_primitive::<UInt64Type>().values());
        }
        Ok(facts.rows_numbered(&numbers))
    }

    /// These columns of a plan that has so many rows, and one more that is always true.
    async fn load(&self, plan: LogicalPlanBuilder, rows: u64, columns: &[Column]) -> Result<Loaded> {
        let plan = plan.project(columns.iter().cloned().map(Expr::Column).chain([lit(true)]))?.build()?;
        let schema = plan.schema().clone();
        let batches =
            if rows == 0 { Vec::new() } else { self.engine.collect(plan, ExecutionMode::Interactive).await? };
        let types = batches.first().map_or_else(|| schema.inner().clone(), RecordBatch::schema);
        Ok(Loaded { rows: concat_batches(&types, &batches)?, schema })
    }
}
