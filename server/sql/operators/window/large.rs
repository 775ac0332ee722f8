//! Computes one window function over a partition that may not fit in memory.
//!
//! An aggregate from the start of the partition to its end, or to the current row's last peer, reads ahead
//! and keeps only its accumulator. Any other call keeps its arguments in memory, but no other column.
//! Peers are rows that tie under ORDER BY.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use datafusion::arrow::compute::{SortOptions, concat};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::window_state::WindowFrameContext;
use datafusion::logical_expr::{Accumulator, WindowFrame, WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, SlidingAggregateWindowExpr, StandardWindowExpr};
use datafusion::physical_plan::WindowExpr;
use itertools::Itertools;

use super::runs::{Runs, evaluated};
use crate::operators::buffer::{RowBuffer, bytes_of, compact, reservation};

/// Gives the results of some rows of the partition. Each call takes up where the last one ended.
pub(super) type Results = Box<dyn FnMut(Range<usize>) -> Result<ArrayRef> + Send>;

/// Whether the call is an aggregate from the start of the partition to the current row's last peer.
pub(super) fn waits_for_peers(call: &dyn WindowExpr) -> bool {
    let frame = call.get_window_frame();
    let ends_with_peers = frame.units != WindowFrameUnits::Rows && frame.end_bound == WindowFrameBound::CurrentRow;
    call.as_any().is::<PlainAggregateWindowExpr>() && frame.start_bound.is_unbounded() && ends_with_peers
}

/// An aggregate must have no FILTER, which [`super::with_checkpoints`] sees to.
pub(super) fn results(call: &dyn WindowExpr, partition: &RowBuffer, task: &TaskContext) -> Result<Results> {
    let frame = call.get_window_frame();
    let memory = reservation(task);
    if let Some(aggregate) = call.as_any().downcast_ref().map(PlainAggregateWindowExpr::get_aggregate_expr) {
        return match (waits_for_peers(call), frame.end_bound.is_unbounded()) {
            (true, _) => cumulative(aggregate, Runs::new(order_keys(call)), partition),
            (_, true) => cumulative(aggregate, Runs::new(Vec::new()), partition),
            _ => in_frames(aggregate, aggregate.create_accumulator()?, Frames::read(call, partition, memory)?),
        };
    }
    if let Some(aggregate) = call.as_any().downcast_ref().map(SlidingAggregateWindowExpr::get_aggregate_expr) {
        return in_frames(aggregate, aggregate.create_sliding_accumulator()?, Frames::read(call, partition, memory)?);
    }
    let standard: &StandardWindowExpr =
        call.as_any().downcast_ref().ok_or_else(|| internal_datafusion_err!("{} is of no known kind", call.name()))?;
    let mut evaluator = standard.get_standard_func_expr().create_evaluator()?;
    if evaluator.uses_window_frame() {
        let mut frames = Frames::read(call, partition, memory)?;
        return Ok(row_by_row(move |row| {
            let (_, frame) = frames.advance_to(row)?;
            evaluator.evaluate(&frames.arguments, &frame)
        }));
    }
    // For the results, and for the bounds of the peers.
    memory.try_grow(partition.rows * if evaluator.include_rank() { 24 } else { 8 })?;
    let all = match evaluator.include_rank() {
        true => evaluator.evaluate_all_with_rank(partition.rows, &peers(call, partition)?)?,
        false => evaluator.evaluate_all(&gathered(&call.expressions(), partition, &memory)?, partition.rows)?,
    };
    memory.resize(all.get_buffer_memory_size());
    Ok(Box::new(move |rows| {
        let _held = &memory;
        Ok(all.slice(rows.start, rows.len()))
    }))
}

fn order_keys(call: &dyn WindowExpr) -> Vec<Arc<dyn PhysicalExpr>> {
    call.order_by().iter().map(|key| key.expr.clone()).collect()
}

fn row_by_row(mut result_of: impl FnMut(usize) -> Result<ScalarValue> + Send + 'static) -> Results {
    Box::new(move |rows| ScalarValue::iter_to_array(rows.map(&mut result_of).collect::<Result<Vec<_>>>()?))
}

/// The aggregate of all rows up to the end of each row's run.
fn cumulative(aggregate: &AggregateFunctionExpr, mut runs: Runs, partition: &RowBuffer) -> Result<Results> {
    let mut accumulator = aggregate.create_accumulator()?;
    let arguments = aggregate.expressions();
    let mut ahead = partition.read();
    // Each run that has ended and not been passed: its end, and its result.
    let mut ended = VecDeque::<(usize, ScalarValue)>::new();
    let mut read = 0;
    let total = partition.rows;
    let mut read_on = move |rows: RecordBatch, ended: &mut VecDeque<(usize, ScalarValue)>| -> Result<()> {
        let values = evaluated(&arguments, &rows)?;
        let mut from = 0;
        let ends = runs.starts_in(&rows)?.into_iter().filter(|start| read + start > 0);
        for end in ends.chain((read + rows.num_rows() == total).then_some(rows.num_rows())) {
            update(&mut *accumulator, &values, from..end)?;
            ended.push_back((read + end, accumulator.evaluate()?));
            from = end;
        }
        read += rows.num_rows();
        update(&mut *accumulator, &values, from..rows.num_rows())
    };
    Ok(Box::new(move |rows| {
        while ended.back().is_none_or(|(end, _)| *end < rows.end) {
            read_on(ahead.next().ok_or_else(|| internal_datafusion_err!("a partition ended early"))??, &mut ended)?;
        }
        ended.drain(..ended.partition_point(|(end, _)| *end <= rows.start));
        if ended[0].0 >= rows.end {
            return ended[0].1.to_array_of_size(rows.len());
        }
        let mut run = 0;
        ScalarValue::iter_to_array(rows.map(|row| {
            run += usize::from(ended[run].0 == row);
            ended[run].1.clone()
        }))
    }))
}

fn sliced(values: &[ArrayRef], rows: Range<usize>) -> Vec<ArrayRef> {
    values.iter().map(|column| column.slice(rows.start, rows.len())).collect()
}

fn update(accumulator: &mut dyn Accumulator, values: &[ArrayRef], rows: Range<usize>) -> Result<()> {
    if rows.is_empty() { Ok(()) } else { accumulator.update_batch(&sliced(values, rows)) }
}

/// Rows join the accumulator as the frame reaches them, and leave it as the frame passes.
fn in_frames(
    aggregate: &AggregateFunctionExpr,
    mut accumulator: Box<dyn Accumulator>,
    mut frames: Frames,
) -> Result<Results> {
    let of_no_rows = aggregate.default_value(aggregate.field().data_type())?;
    Ok(row_by_row(move |row| {
        let (last, frame) = frames.advance_to(row)?;
        let (joining, leaving) =
            if frame.is_empty() { (0..0, last) } else { (last.end..frame.end, last.start..frame.start) };
        update(&mut *accumulator, &frames.arguments, joining)?;
        if !leaving.is_empty() {
            accumulator.retract_batch(&sliced(&frames.arguments, leaving))?;
        }
        if frame.is_empty() { Ok(of_no_rows.clone()) } else { accumulator.evaluate() }
    }))
}

/// A call's arguments for the whole partition, and what it takes to find each row's frame.
struct Frames {
    arguments: Vec<ArrayRef>,
    order: Vec<ArrayRef>,
    context: WindowFrameContext,
    last: Range<usize>,
    rows: usize,
    _memory: MemoryReservation,
}

impl Frames {
    fn read(call: &dyn WindowExpr, partition: &RowBuffer, memory: MemoryReservation) -> Result<Self> {
        let frame: &Arc<WindowFrame> = call.get_window_frame();
        let is_offset = |bound: &WindowFrameBound| !bound.is_unbounded() && *bound != WindowFrameBound::CurrentRow;
        let (order, options) = match frame.units {
            WindowFrameUnits::Rows => (Vec::new(), Vec::new()),
            WindowFrameUnits::Range if is_offset(&frame.start_bound) || is_offset(&frame.end_bound) => (
                gathered(&order_keys(call), partition, &memory)?,
                call.order_by().iter().map(|key| key.options).collect(),
            ),
            // Only ties matter, so a number stands for keys that may be long.
            _ => {
                memory.try_grow(partition.rows * 24)?;
                let numbers = (0..).zip(peers(call, partition)?).flat_map(|(number, run)| run.map(move |_| number));
                (vec![Arc::new(UInt64Array::from_iter_values(numbers)) as ArrayRef], vec![SortOptions::default()])
            }
        };
        let arguments = gathered(&call.expressions(), partition, &memory)?;
        let context = WindowFrameContext::new(frame.clone(), options);
        Ok(Self { arguments, order, context, last: 0..0, rows: partition.rows, _memory: memory })
    }

    /// The frames of the last row and of this one.
    fn advance_to(&mut self, row: usize) -> Result<(Range<usize>, Range<usize>)> {
        let frame = self.context.calculate_range(&self.order, &self.last, self.rows, row)?;
        Ok((std::mem::replace(&mut self.last, frame.clone()), frame))
    }
}

fn peers(call: &dyn WindowExpr, partition: &RowBuffer) -> Result<Vec<Range<usize>>> {
    let mut runs = Runs::new(order_keys(call));
    let mut peers = Vec::<Range<usize>>::new();
    let mut read = 0;
    for rows in partition.read() {
        let rows = rows?;
        for start in runs.starts_in(&rows)? {
            peers.last_mut().into_iter().for_each(|last| last.end = read + start);
            peers.push(read + start..partition.rows);
        }
        read += rows.num_rows();
    }
    Ok(peers)
}

/// Each expression as one array over the whole partition.
fn gathered(
    exprs: &[Arc<dyn PhysicalExpr>],
    partition: &RowBuffer,
    memory: &MemoryReservation,
) -> Result<Vec<ArrayRef>> {
    let mut parts = vec![Vec::new(); exprs.len()];
    for rows in partition.read().take(if exprs.is_empty() { 0 } else { usize::MAX }) {
        let values = evaluated(exprs, &rows?)?;
        for (parts, column) in parts.iter_mut().zip(values) {
            // A batch from disk is one allocation, which any of its columns would keep alive.
            let own = compact(&concat(&[&column.slice(0, 0), &column])?);
            memory.try_grow(bytes_of(std::slice::from_ref(&own)))?;
            parts.push(own);
        }
    }
    parts.into_iter().map(|parts| Ok(concat(&parts.iter().map(AsRef::as_ref).collect_vec())?)).collect()
}
