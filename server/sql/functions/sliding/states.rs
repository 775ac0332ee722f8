//! The two stacks for any aggregate, whose summaries are its partial states. They are merged in the order of the rows.
//!
//! A state is slow to make and may be large, so the front has one for every so many rows. Those before the first
//! state are read again for each result.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::concat;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;
use itertools::Itertools;

use super::super::wrapper::Factory;

const MIN_STEP: usize = 32;
const MAX_STATES: usize = 1024;

/// An array for each argument, or for each part of a state.
type Columns = Vec<ArrayRef>;

pub(super) fn queue(factory: Factory) -> Result<Box<dyn Accumulator>> {
    // A call that the aggregate refuses is refused even if there are no rows.
    factory.make()?;
    Ok(Box::new(Queue { factory, front: Vec::new(), suffixes: Vec::new(), back: Vec::new(), all_of_back: None }))
}

#[derive(Debug)]
struct Queue {
    factory: Factory,
    front: Columns,
    /// The states of the front's last rows, with how many those are. The longest is last.
    suffixes: Vec<(usize, Columns)>,
    back: Vec<Columns>,
    all_of_back: Option<Columns>,
}

fn row_count(columns: &[ArrayRef]) -> usize {
    columns.first().map_or(0, Array::len)
}

fn slice(columns: &[ArrayRef], start: usize, rows: usize) -> Columns {
    columns.iter().map(|column| column.slice(start, rows)).collect()
}

fn state_of(mut accumulator: Box<dyn Accumulator>) -> Result<Columns> {
    accumulator.state()?.iter().map(ScalarValue::to_array).collect()
}

impl Queue {
    /// An accumulator that has taken the front's last rows, which are no fewer than any suffix has.
    fn over_last(&self, rows: usize) -> Result<Box<dyn Accumulator>> {
        let mut accumulator = self.factory.make()?;
        let summarized = self.suffixes.last().map_or(0, |(rows, _)| *rows);
        if rows > summarized {
            accumulator.update_batch(&slice(&self.front, row_count(&self.front) - rows, rows - summarized))?;
        }
        if let Some((_, state)) = self.suffixes.last() {
            accumulator.merge_batch(state)?;
        }
        Ok(accumulator)
    }

    /// Makes the back the front, but for its first rows.
    fn turn_over(&mut self, leaving: usize) -> Result<()> {
        let back = std::mem::take(&mut self.back);
        let column = |index: usize| concat(&back.iter().map(|batch| batch[index].as_ref()).collect_vec());
        let all: Columns = (0..back.first().map_or(0, Vec::len)).map(column).try_collect()?;
        let rows = row_count(&all).saturating_sub(leaving);
        self.front = slice(&all, row_count(&all) - rows, rows);
        self.all_of_back = None;
        self.suffixes.clear();
        let step = MIN_STEP.max(rows / MAX_STATES);
        for length in (step..=rows).step_by(step) {
            let state = state_of(self.over_last(length)?)?;
            self.suffixes.push((length, state));
        }
        Ok(())
    }
}

impl Accumulator for Queue {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let mut accumulator = self.factory.make()?;
        if let Some(state) = &self.all_of_back {
            accumulator.merge_batch(state)?;
        }
        accumulator.update_batch(arguments)?;
        self.all_of_back = Some(state_of(accumulator)?);
        self.back.push(arguments.to_vec());
        Ok(())
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let leaving = row_count(arguments);
        let held = row_count(&self.front);
        let Some(left) = held.checked_sub(leaving) else { return self.turn_over(leaving - held) };
        self.front = slice(&self.front, leaving, left);
        self.suffixes.truncate(self.suffixes.partition_point(|(rows, _)| *rows <= left));
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut accumulator = self.over_last(row_count(&self.front))?;
        if let Some(state) = &self.all_of_back {
            accumulator.merge_batch(state)?;
        }
        accumulator.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a window has no partial state")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window has no partial state")
    }

    fn size(&self) -> usize {
        let states = self.suffixes.iter().map(|(_, state)| state).chain(&self.all_of_back);
        size_of_val(self) + states.chain([&self.front]).flatten().map(Array::get_array_memory_size).sum::<usize>()
    }
}
