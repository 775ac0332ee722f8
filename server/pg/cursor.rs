//! A query's rows, taken a few at a time by FETCH and MOVE.

use std::collections::VecDeque;

use datafusion::arrow::array::RecordBatch;
use futures::{StreamExt, TryStreamExt, stream};
use warehouse::Answer;

use crate::command::syntax;
use crate::failure::{Failure, Outcome};

/// A cursor that scrolls, or outlives its transaction, keeps its rows in memory.
const MOST_BYTES_KEPT: usize = 256 << 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    /// So many rows, backward if it is negative.
    Rows(i64),
    /// One row, by its number. A negative one counts from the end.
    Absolute(i64),
    Relative(i64),
}

impl Direction {
    pub fn of(words: &[&str]) -> Outcome<Self> {
        let words = words.strip_suffix(&["from"]).or(words.strip_suffix(&["in"])).unwrap_or(words);
        let count = |words: &[&str]| match words {
            [] => Ok(1),
            ["all"] => Ok(i64::MAX),
            _ => {
                words.concat().parse::<i32>().map(i64::from).map_err(|_| syntax("FETCH takes a direction, or a count"))
            }
        };
        Ok(match words {
            ["next"] => Self::Rows(1),
            ["prior"] => Self::Rows(-1),
            ["first"] => Self::Absolute(1),
            ["last"] => Self::Absolute(-1),
            ["absolute", rest @ ..] => Self::Absolute(count(rest)?),
            ["relative", rest @ ..] => Self::Relative(count(rest)?),
            ["backward", rest @ ..] => Self::Rows(-count(rest)?),
            ["forward", rest @ ..] | rest => Self::Rows(count(rest)?),
        })
    }
}

pub(crate) struct Cursor {
    pub answer: Answer,
    /// How many its connection had made before it.
    pub number: u64,
    pub is_binary: bool,
    pub holds: bool,
    scrolls: bool,
    /// Each with the number of its first row, counted from 1.
    kept: VecDeque<(i64, RecordBatch)>,
    bytes_kept: usize,
    rows_read: i64,
    /// The number of the row that it is on. 0 is before the first.
    position: i64,
}

impl Cursor {
    pub async fn new(answer: Answer, number: u64, is_binary: bool, scrolls: bool, holds: bool) -> Outcome<Self> {
        let mut cursor = Self {
            answer,
            number,
            is_binary,
            holds,
            scrolls,
            kept: VecDeque::new(),
            bytes_kept: 0,
            rows_read: 0,
            position: 0,
        };
        if holds {
            cursor.read_up_to(i64::MAX).await?;
        }
        Ok(cursor)
    }

    async fn read_up_to(&mut self, row: i64) -> Outcome<()> {
        while self.rows_read < row {
            let Some(batch) = self.answer.batches.try_next().await? else {
                // Letting go of the stream ends the query's turn.
                self.answer.batches = stream::empty().boxed();
                break;
            };
            self.bytes_kept += batch.get_array_memory_size();
            if self.bytes_kept > MOST_BYTES_KEPT {
                return Err(Failure::new("54000", "a cursor may keep 256 MiB of rows")
                    .hint("Fetch fewer at once, without SCROLL or HOLD."));
            }
            let first = self.rows_read + 1;
            self.rows_read += batch.num_rows() as i64;
            self.kept.push_back((first, batch));
        }
        Ok(())
    }

    /// Those of the rows with these numbers that exist.
    fn rows(&self, first: i64, last: i64) -> Vec<RecordBatch> {
        let part = |(start, batch): &(i64, RecordBatch)| {
            let (from, to) = ((first - start).max(0), last.saturating_sub(start - 1).min(batch.num_rows() as i64));
            (from < to).then(|| batch.slice(from as usize, (to - from) as usize))
        };
        self.kept.iter().filter_map(part).collect()
    }

    pub async fn fetch(&mut self, direction: Direction) -> Outcome<Vec<RecordBatch>> {
        let target = match direction {
            Direction::Rows(count) | Direction::Relative(count) => self.position.saturating_add(count),
            Direction::Absolute(row @ 0..) => row,
            Direction::Absolute(row) => self.read_up_to(i64::MAX).await.map(|()| self.rows_read + 1 + row)?,
        };
        if target < self.position && !self.scrolls {
            return Err(Failure::new("55000", "cursor can only scan forward").hint("Declare it with SCROLL."));
        }
        self.read_up_to(target).await?;
        let rows = match direction {
            Direction::Rows(1..) => self.rows(self.position + 1, target),
            Direction::Rows(..=-1) => {
                (target.max(1)..self.position).rev().flat_map(|row| self.rows(row, row)).collect()
            }
            _ => self.rows(target, target),
        };
        self.position = target.clamp(0, self.rows_read + 1);
        let is_passed = |(first, batch): &mut (i64, RecordBatch)| {
            !self.scrolls && *first + batch.num_rows() as i64 <= self.position
        };
        while let Some((_, batch)) = self.kept.pop_front_if(is_passed) {
            self.bytes_kept -= batch.get_array_memory_size();
        }
        Ok(rows)
    }
}
