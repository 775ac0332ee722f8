//! The common window functions, over all the rows in memory: ranks, `lag` and `lead`, and aggregates of a whole
//! partition or of its rows so far. A node that has any other call is DataFusion's.

use base::error::Result;
use base::lanes::checkpoint;
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction};
use datafusion::logical_expr::{Expr, ExprSchemable, WindowFrameBound, WindowFrameUnits, WindowFunctionDefinition};
use itertools::Itertools;
use optimizer::ColumnId;
use vector::{Ints, Packed, Rows, Vector, scalar_as_int};

use crate::aggregate::{Call, Function, Grouping, checked_sums};
use crate::chunk::{CHUNK_ROWS, Chunk, Chunks, Column};
use crate::keys::Grouper;
use crate::stage::{Held, Stage, streams_of};
use crate::{delegate, sort};

/// The places of the columns that a call's rows are partitioned and ordered by.
#[derive(PartialEq)]
struct Window {
    partition: Vec<usize>,
    order: Vec<(usize, SortOptions)>,
}

enum Analytic {
    RowNumber,
    Rank {
        is_dense: bool,
    },
    /// The column's value so many rows on, or NULL.
    Shifted {
        column: usize,
        rows: i64,
    },
    Whole(Call),
    /// From the start of the partition to the row, or to the last that ties with it.
    Running {
        call: Call,
        takes_peers: bool,
    },
}

pub(crate) async fn start(stage: &Stage<'_>, calls: &[(ColumnId, Expr)]) -> Result<Vec<Chunks>> {
    let mut windows: Vec<(Window, Vec<(ColumnId, Analytic)>)> = Vec::new();
    for (column, call) in calls {
        let known = if let Expr::WindowFunction(call) = call { recognise(stage, *column, call) } else { None };
        let Some((window, analytic)) = known else { return delegate::start(stage).await };
        match windows.iter_mut().find(|(own, _)| *own == window) {
            Some((_, calls)) => calls.push((*column, analytic)),
            None => windows.push((window, vec![(*column, analytic)])),
        }
    }
    let mut layout = stage.input_columns(0).to_vec();
    let (mut rows, claim) = stage.concatenated(stage.hold(stage.input(0).await?).await?, &layout)?;
    if rows.rows == 0 {
        return Ok(stage.spread(Held::default()));
    }
    let is_sorted = windows.iter().any(|(window, _)| !window.order.is_empty());
    for (window, calls) in windows {
        claim.try_grow(rows.rows * (calls.len() + 1) * size_of::<i128>())?;
        let (mut partitions, count) = numbered(stage, &rows.select(&window.partition))?;
        if calls.iter().any(|(_, call)| !matches!(call, Analytic::Whole(_))) {
            let mut keys = vec![(
                Vector::Ints(Ints::numbers(Packed::U32(partitions.clone().into()), count)),
                SortOptions::default(),
            )];
            for (place, options) in &window.order {
                keys.push((rows.columns[*place].values()?, *options));
            }
            let order = sort::sorted(stage, keys, rows.rows, usize::MAX).await?;
            partitions = order.map(&partitions, |number| number);
            rows = rows.pick(&order);
        }
        let mut frame = Frame { rows: &rows, partitions: &partitions, count, window: &window, new_peers: None };
        let results: Vec<Column> =
            calls.iter().map(|(column, call)| frame.compute(call, &stage.types(&[*column])[0])).try_collect()?;
        rows.columns.extend(results);
        layout.extend(calls.iter().map(|(column, _)| *column));
    }
    let held = Held::one(rows.select(&stage.passed(&layout)?), claim);
    // People expect the rows of a small result in the window's order.
    Ok(if is_sorted && stage.streams_for(held.rows() / 4) == 1 { streams_of(held, 1) } else { stage.spread(held) })
}

fn recognise(
    stage: &Stage,
    column: ColumnId,
    WindowFunction { fun, params }: &WindowFunction,
) -> Option<(Window, Analytic)> {
    let layout = stage.input_columns(0);
    let place = |expr: &Expr| layout.iter().position(|own| Some(*own) == ColumnId::of(expr));
    let is_varying = |expr: &Expr| expr.as_literal().is_none();
    let order = params.order_by.iter().filter(|key| is_varying(&key.expr));
    let window = Window {
        partition: params.partition_by.iter().filter(|key| is_varying(key)).map(place).collect::<Option<_>>()?,
        order: order
            .map(|key| Some((place(&key.expr)?, SortOptions::new(!key.asc, key.nulls_first))))
            .collect::<Option<_>>()?,
    };
    if params.filter.is_some() || params.distinct || params.null_treatment == Some(NullTreatment::IgnoreNulls) {
        return None;
    }
    let function = match fun {
        WindowFunctionDefinition::AggregateUDF(function) => function,
        // DataFusion streams these, and need not keep the rows.
        _ if window.partition.is_empty() && window.order.is_empty() => return None,
        WindowFunctionDefinition::WindowUDF(function) => {
            let offset = || params.args.get(1).map_or(Some(1), |rows| scalar_as_int(rows.as_literal()?));
            let shifted = |sign: i64| {
                Some(Analytic::Shifted { column: place(&params.args[0])?, rows: offset()?.checked_mul(sign)? })
            };
            let analytic = match (function.name(), params.args.len()) {
                ("row_number", _) => Analytic::RowNumber,
                ("rank" | "dense_rank", _) => Analytic::Rank { is_dense: function.name() == "dense_rank" },
                ("lag", 1 | 2) => shifted(-1)?,
                ("lead", 1 | 2) => shifted(1)?,
                _ => return None,
            };
            return Some((window, analytic));
        }
    };
    let types: Vec<DataType> =
        params.args.iter().map(|own| own.get_type(&stage.run.plan.columns).ok()).collect::<Option<_>>()?;
    let is_wide = matches!(types[..], [DataType::Decimal128(..) | DataType::UInt64]);
    let extreme = [("min", Function::Min), ("max", Function::Max)]
        .into_iter()
        .find(|(name, _)| is_wide && function.name() == *name);
    let own = Function::of(function, &types);
    let can_be_whole = own.is_some();
    let call = Call {
        function: own.or(extreme.map(|(_, function)| function))?,
        arguments: vec![stage.compiler(layout).compile(&params.args[0]).ok()?],
        filter: None,
        distinct: None,
        result: stage.types(&[column]).pop()?,
    };
    let frame = &params.window_frame;
    let takes_peers = frame.units != WindowFrameUnits::Rows;
    let is_running = frame.end_bound == WindowFrameBound::CurrentRow;
    let is_whole = frame.end_bound.is_unbounded() || (is_running && takes_peers && window.order.is_empty());
    let can_run = matches!(call.function, Function::Count | Function::Sum | Function::Min | Function::Max)
        && !window.order.is_empty();
    match frame.start_bound.is_unbounded() {
        true if is_whole && can_be_whole => Some((window, Analytic::Whole(call))),
        true if is_running && can_run => Some((window, Analytic::Running { call, takes_peers })),
        _ => None,
    }
}

/// The number of each row's key, and how many keys there are.
fn numbered(stage: &Stage, keys: &Chunk) -> Result<(Vec<u32>, usize)> {
    let types: Vec<DataType> =
        keys.columns.iter().map(|key| key.source().map(|own| own.data_type().clone())).try_collect()?;
    let mut grouper = Grouper::new(&types)?;
    let claim = stage.claim("a window");
    let mut numbers = Vec::with_capacity(keys.rows);
    for slice in keys.clone().slices(CHUNK_ROWS) {
        numbers.extend(grouper.insert(&slice.vectors()?, slice.rows)?);
        claim.try_resize(grouper.bytes())?;
    }
    Ok((numbers, grouper.len()))
}

/// The rows of one window. They are in its order, unless no call needs that.
struct Frame<'a> {
    rows: &'a Chunk,
    partitions: &'a [u32],
    count: usize,
    window: &'a Window,
    new_peers: Option<Vec<bool>>,
}

impl Frame<'_> {
    fn starts_partition(&self, row: usize) -> bool {
        row == 0 || self.partitions[row] != self.partitions[row - 1]
    }

    /// By row, whether it is the first of those that tie in its partition.
    fn new_peers(&mut self) -> Result<Vec<bool>> {
        if self.new_peers.is_none() {
            let mut is_new = (0..self.rows.rows).map(|row| self.starts_partition(row)).collect_vec();
            let keys: Vec<_> = self
                .window
                .order
                .iter()
                .map(|(place, _)| self.rows.columns[*place].values()?.to_array())
                .try_collect()?;
            if !keys.is_empty() {
                datafusion::arrow::compute::partition(&keys)?
                    .ranges()
                    .into_iter()
                    .for_each(|peers| is_new[peers.start] = true);
            }
            self.new_peers = Some(is_new);
        }
        Ok(self.new_peers.clone().unwrap_or_default())
    }

    fn compute(&mut self, call: &Analytic, result: &DataType) -> Result<Column> {
        checkpoint();
        let count = self.rows.rows;
        let values = match call {
            Analytic::RowNumber => self.ranks(&vec![true; count], false, result),
            Analytic::Rank { is_dense } => {
                let new_peers = self.new_peers()?;
                self.ranks(&new_peers, *is_dense, result)
            }
            Analytic::Shifted { column, rows } => {
                let values = self.rows.columns[*column].values()?.cast(result)?;
                let other = |row: usize| {
                    row.checked_add_signed(*rows as isize)
                        .filter(|own| self.partitions.get(*own) == Some(&self.partitions[row]))
                };
                let sources = (0..count).map(|row| other(row).unwrap_or(count) as u32).collect_vec();
                vector::concat(&[values, Vector::null(result, 1)], result)?.take(&sources.into())?
            }
            Analytic::Whole(call) => {
                let mut accumulator = call.accumulator(true)?;
                accumulator.update(
                    &call.arguments(self.rows)?,
                    Grouping { numbers: Some(self.partitions), rows: count, count: self.count },
                )?;
                accumulator.finish(self.count)?.take(&self.partitions.to_vec().into())?
            }
            Analytic::Running { call, takes_peers } => {
                let ends = if *takes_peers { last_peers(&self.new_peers()?) } else { Rows::all(count) };
                self.running(call, &ends)?
            }
        };
        Ok(values.into())
    }

    fn ranks(&self, is_new: &[bool], is_dense: bool, result: &DataType) -> Vector {
        let [mut start, mut rank] = [0, 0];
        let rank = |row: usize| {
            if self.starts_partition(row) {
                [start, rank] = [row, 0];
            }
            if is_new[row] {
                rank = if is_dense { rank + 1 } else { row - start + 1 };
            }
            rank as i64
        };
        Vector::Ints(Ints::new((0..is_new.len()).map(rank).collect(), None, result.clone()))
    }

    /// Each row gets the aggregate up to its row of `ends`.
    fn running(&self, call: &Call, ends: &Rows) -> Result<Vector> {
        let argument = call.arguments(self.rows)?.remove(0);
        let nulls = argument.nulls();
        let is_count = matches!(call.function, Function::Count);
        let values = if is_count { vec![1; argument.len()] } else { argument.wide_values()? };
        let mut state = None;
        let step = |(row, value): (usize, i128)| {
            state = state.filter(|_| !self.starts_partition(row));
            if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                state = Some(state.map_or(value, |so_far: i128| match call.function {
                    Function::Min => so_far.min(value),
                    Function::Max => so_far.max(value),
                    // A sum that leaves 128 bits stays at a value that no type holds.
                    _ => so_far.checked_add(value).filter(|_| so_far != i128::MAX).unwrap_or(i128::MAX),
                }));
            }
            state
        };
        let results = ends.map(&values.into_iter().enumerate().map(step).collect_vec(), |result| result);
        let nulls = (!is_count)
            .then(|| NullBuffer::new(BooleanBuffer::collect_bool(results.len(), |row| results[row].is_some())));
        let results = results.into_iter().map(Option::unwrap_or_default).collect();
        match call.function {
            Function::Sum => checked_sums(results, nulls, &call.result),
            _ => Vector::from_wide(results, nulls, &call.result),
        }
    }
}

/// By row, the last that ties with it.
fn last_peers(is_new: &[bool]) -> Rows {
    let mut ends = vec![0; is_new.len()];
    for row in (0..is_new.len()).rev() {
        ends[row] = if is_new.get(row + 1) == Some(&false) { ends[row + 1] } else { row as u32 };
    }
    ends.into()
}
