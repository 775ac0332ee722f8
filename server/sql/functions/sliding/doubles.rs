//! The two stacks for aggregates of doubles, whose summaries are a few numbers.

use std::fmt::{self, Debug};

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::datatypes::Float64Type;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;

use crate::functions::run::Run;

#[derive(Clone, Copy, Default)]
pub(super) struct Total {
    sum: f64,
    terms: u64,
}

impl Total {
    pub fn sum(&self) -> Option<f64> {
        (self.terms > 0).then_some(self.sum)
    }

    pub fn average(&self) -> Option<f64> {
        Some(self.sum()? / self.terms as f64)
    }
}

impl Run for Total {
    fn of_row([sum, _]: [f64; 2]) -> Self {
        Self { sum, terms: 1 }
    }

    fn then(self, later: Self) -> Self {
        Self { sum: self.sum + later.sum, terms: self.terms + later.terms }
    }
}

pub(super) fn queue<R: Run>(finish: impl Fn(&R) -> Option<f64> + Send + Sync + 'static) -> Box<dyn Accumulator> {
    Box::new(Queue { front: Vec::new(), back: Vec::new(), all_of_back: R::default(), finish })
}

struct Queue<R, F> {
    /// The longest suffix is last.
    front: Vec<R>,
    /// Single rows, the oldest first.
    back: Vec<R>,
    all_of_back: R,
    finish: F,
}

impl<R, F> Debug for Queue<R, F> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "a frame of {} rows", self.front.len() + self.back.len())
    }
}

impl<R: Run, F: Fn(&R) -> Option<f64> + Send + Sync + 'static> Accumulator for Queue<R, F> {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let doubles = [arguments.first(), arguments.last()].map(|column| column?.as_primitive_opt::<Float64Type>());
        let [Some(first), Some(last)] = doubles else { return internal_err!("the frame is not of doubles") };
        for row in 0..first.len() {
            let counts = first.is_valid(row) && last.is_valid(row);
            let run = if counts { R::of_row([first.value(row), last.value(row)]) } else { R::default() };
            self.back.push(run);
            self.all_of_back = self.all_of_back.then(run);
        }
        Ok(())
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        for _ in 0..arguments.first().map_or(0, Array::len) {
            if self.front.is_empty() {
                let mut suffix = R::default();
                for run in self.back.drain(..).rev() {
                    suffix = run.then(suffix);
                    self.front.push(suffix);
                }
                self.all_of_back = R::default();
            }
            self.front.pop();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok((self.finish)(&self.front.last().copied().unwrap_or_default().then(self.all_of_back)).into())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a window has no partial state")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window has no partial state")
    }

    fn size(&self) -> usize {
        size_of_val(self) + (self.front.capacity() + self.back.capacity()) * size_of::<R>()
    }
}
