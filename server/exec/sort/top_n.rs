//! ORDER BY with a LIMIT: keeps the best rows so far, and drops at once a row whose first key is worse than theirs.
//!
//! Only the keys are read meanwhile. The other columns are read at the end, for the row groups that have a winner.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::Scalar;
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::compute::kernels::cmp;
use datafusion::arrow::datatypes::DataType;
use datafusion::execution::memory_pool::MemoryReservation;
use itertools::Itertools;
use optimizer::Ranges;
use vector::{Rows, Vector};

use super::order::Order;
use crate::chunk::Chunk;
use crate::int_set::{IntSet, KeyFilter};
use crate::run::FilterSlot;
use crate::stage::Held;

/// Each holds on to all the rows that its columns were computed for.
const MOST_CHUNKS: usize = 32;

pub(super) struct TopN {
    keys: Vec<(usize, SortOptions)>,
    types: Vec<DataType>,
    fetch: usize,
    chunks: Vec<Chunk>,
    /// The first key of the last row that is in, once there are enough.
    threshold: Option<Threshold>,
    slot: Option<FilterSlot>,
    claim: MemoryReservation,
}

enum Threshold {
    Ints(Arc<KeyFilter>),
    Other(Vector),
}

impl TopN {
    pub fn new(
        keys: Vec<(usize, SortOptions)>,
        types: Vec<DataType>,
        fetch: usize,
        slot: Option<FilterSlot>,
        claim: MemoryReservation,
    ) -> Self {
        Self { keys, types, fetch, chunks: Vec::new(), threshold: None, slot, claim }
    }

    fn rows(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.rows).sum()
    }

    pub fn add(&mut self, chunk: Chunk) -> Result<()> {
        let kept = self.candidates(&chunk)?;
        if !kept.is_empty() {
            self.chunks.push(chunk.keep(&kept));
            if self.rows() > 2 * self.fetch || self.chunks.len() > 4 * MOST_CHUNKS {
                self.shrink()?;
            }
        }
        Ok(())
    }

    pub fn merged(mut self, other: Self) -> Self {
        self.chunks.extend(other.chunks);
        self
    }

    /// The best rows, in no order.
    pub fn finish(mut self) -> Result<Held> {
        self.shrink()?;
        Ok(Held { chunks: self.chunks, claims: vec![Arc::new(self.claim)] })
    }

    fn candidates(&self, chunk: &Chunk) -> Result<Rows> {
        let (place, options) = self.keys[0];
        let column = &chunk.columns[place];
        Ok(match (&self.threshold, column.source()?) {
            (Some(Threshold::Ints(filter)), Vector::Ints(ints)) => filter.select(ints, &column.rows),
            (Some(Threshold::Other(last)), _) => {
                let is_in = if options.descending { cmp::gt_eq } else { cmp::lt_eq };
                let outcomes = is_in(&column.values()?.to_array()?, &Scalar::new(last.to_array()?))?;
                let places = outcomes.iter().positions(|outcome| outcome.unwrap_or(options.nulls_first));
                places.map(|place| place as u32).collect_vec().into()
            }
            _ => Rows::all(chunk.rows),
        })
    }

    fn shrink(&mut self) -> Result<()> {
        if self.rows() > self.fetch {
            self.drop_losers()?;
        }
        if self.chunks.len() > MOST_CHUNKS {
            let whole = Chunk::concat(&self.chunks, &self.types)?;
            self.claim.try_resize(whole.vectors()?.iter().map(Vector::own_bytes).sum())?;
            self.chunks = vec![whole];
        }
        Ok(())
    }

    fn drop_losers(&mut self) -> Result<()> {
        let places = self.keys.iter().map(|(place, _)| *place).collect_vec();
        let types = places.iter().map(|place| self.types[*place].clone()).collect_vec();
        let keys =
            Chunk::concat(&self.chunks.iter().map(|chunk| chunk.select(&places)).collect_vec(), &types)?.vectors()?;
        let order = Order::new(keys.iter().cloned().zip(self.keys.iter().map(|(_, options)| *options)))?;
        let mut entries = order.entries(keys[0].len());
        order.sort(&mut entries, self.fetch);
        let last = entries[self.fetch - 1].1 as usize;
        self.set_threshold(keys[0].take(&Rows::Range(last..last + 1))?);

        let mut winners = entries[..self.fetch].iter().map(|entry| entry.1).sorted_unstable().peekable();
        let mut start = 0;
        for chunk in &mut self.chunks {
            let end = start + chunk.rows as u32;
            *chunk =
                chunk.pick(&winners.peeking_take_while(|row| *row < end).map(|row| row - start).collect_vec().into());
            start = end;
        }
        self.chunks.retain(|chunk| chunk.rows > 0);
        Ok(())
    }

    fn set_threshold(&mut self, last: Vector) {
        let options = self.keys[0].1;
        self.threshold = match last.as_ints().map(|ints| ints.get(0)) {
            _ if last.nulls().is_some() || last.data_type().is_nested() => None,
            Some(Some(value)) => {
                let range = if options.descending { (value, i64::MAX) } else { (i64::MIN, value) };
                let filter = Arc::new(KeyFilter {
                    values: IntSet::of_ranges(Ranges::new(vec![range])),
                    keeps_nulls: options.nulls_first,
                    keys: None,
                });
                self.slot.iter().for_each(|slot| *slot.write() = Some(filter.clone()));
                Some(Threshold::Ints(filter))
            }
            _ => Some(Threshold::Other(last)),
        };
    }
}
