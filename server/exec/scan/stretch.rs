//! The rows of one row group that a scan has yet to test.

use std::collections::VecDeque;
use std::ops::Range;

use storage::RowGroup;
use vector::Rows;

use crate::chunk::CHUNK_ROWS;

/// Shorter runs of rows are tested together, by their numbers.
const SHORTEST_TESTED_ALONE: usize = 256;

/// Some rows of one row group, in runs that ascend.
#[derive(Clone)]
pub(super) struct Stretch {
    pub group: RowGroup,
    pub runs: VecDeque<Range<usize>>,
}

impl Stretch {
    pub fn rows(&self) -> usize {
        self.runs.iter().map(Range::len).sum()
    }

    fn take_run(&mut self, most_rows: usize) -> Option<Range<usize>> {
        let mut run = self.runs.pop_front()?;
        if run.len() > most_rows {
            self.runs.push_front(run.start + most_rows..run.end);
            run.end = run.start + most_rows;
        }
        Some(run)
    }

    pub fn take(&mut self, most_rows: usize) -> Option<Self> {
        let mut left = most_rows;
        let next = || (left > 0).then(|| self.take_run(left))?.inspect(|run| left -= run.len());
        let runs: VecDeque<_> = std::iter::from_fn(next).collect();
        (!runs.is_empty()).then(|| Self { group: self.group.clone(), runs })
    }

    /// The next rows to test. A deleted row is not among them, since it could raise an error.
    pub fn take_block(&mut self) -> Option<Rows> {
        let is_short = |run: &Range<usize>| run.len() < SHORTEST_TESTED_ALONE;
        let first = self.take_run(CHUNK_ROWS)?;
        if !(is_short(&first) && self.runs.front().is_some_and(is_short)) {
            return Some(self.group.live(first));
        }
        let (mut rows, mut next) = (Vec::new(), Some(first));
        while let Some(run) = next {
            let live = self.group.live(run);
            rows.extend((0..live.len()).map(|place| live.get(place) as u32));
            next = self.runs.pop_front_if(|run| is_short(run) && rows.len() + run.len() <= CHUNK_ROWS);
        }
        Some(rows.into())
    }
}
