//! Groups, and the state of some calls for each.

use std::sync::Arc;

use base::error::{Error, Kind, Result};
use datafusion::arrow::datatypes::DataType;
use datafusion::execution::memory_pool::MemoryReservation;
use itertools::Itertools;
use vector::{Rows, Vector};

use super::accumulator::{Accumulator, Grouping};
use super::call::Call;
use crate::chunk::{CHUNK_ROWS, Chunk};
use crate::expr::true_rows;
use crate::keys::Grouper;
use crate::stage::Held;

pub(super) struct Spec {
    /// Their places in the input.
    pub keys: Vec<usize>,
    pub key_types: Vec<DataType>,
    /// The place of the column that says which rows count.
    pub filter: Option<usize>,
    pub calls: Vec<Arc<Call>>,
}

pub(super) struct Table {
    spec: Arc<Spec>,
    /// `None` without keys. There is then one group, even of no rows.
    pub grouper: Option<Arc<Grouper>>,
    accumulators: Vec<Box<dyn Accumulator>>,
    claim: MemoryReservation,
}

/// A table as rows, to be merged into another.
#[derive(Clone)]
pub(super) struct Partial {
    pub keys: Chunk,
    /// By call.
    states: Vec<Chunk>,
    claim: Arc<MemoryReservation>,
}

/// Some groups that no others overlap.
pub(super) enum Groups {
    Table(Table),
    Partial(Partial),
}

impl Groups {
    pub fn into_partial(self) -> Result<Partial> {
        match self {
            Self::Table(table) => table.into_partial(),
            Self::Partial(partial) => Ok(partial),
        }
    }

    pub fn finish(self, spec: &Spec) -> Result<Held> {
        match self {
            Self::Table(table) => table.finish(),
            Self::Partial(partial) => partial.finish(spec),
        }
    }
}

/// A grouper is shared only while another table's groups are looked up in it.
fn still_shared() -> Error {
    Kind::Internal.error("an aggregate's keys are still being read")
}

fn unshared(grouper: &mut Arc<Grouper>) -> Result<&mut Grouper> {
    Arc::get_mut(grouper).ok_or_else(still_shared)
}

fn keys_of(grouper: Option<Arc<Grouper>>) -> Result<Vec<Vector>> {
    grouper.map_or(Ok(Vec::new()), |grouper| Arc::into_inner(grouper).ok_or_else(still_shared)?.into_keys())
}

fn passing(chunk: &Chunk, filter: usize) -> Result<Rows> {
    Ok(true_rows(chunk.columns[filter].source()?, &chunk.columns[filter].rows))
}

impl Table {
    pub fn new(spec: &Arc<Spec>, claim: MemoryReservation) -> Result<Self> {
        let is_grouped = !spec.key_types.is_empty();
        Ok(Self {
            grouper: is_grouped.then(|| Grouper::new(&spec.key_types)).transpose()?.map(Arc::new),
            accumulators: spec.calls.iter().map(|call| call.accumulator(is_grouped)).try_collect()?,
            spec: spec.clone(),
            claim,
        })
    }

    pub fn len(&self) -> usize {
        self.grouper.as_ref().map_or(1, |grouper| grouper.len())
    }

    /// Finds the groups of some rows, and has `add` put the rows into the accumulators.
    fn add(
        &mut self,
        keys: &[Vector],
        rows: usize,
        add: impl FnOnce(&mut [Box<dyn Accumulator>], Grouping) -> Result<()>,
    ) -> Result<()> {
        let numbers = self.grouper.as_mut().map(|grouper| unshared(grouper)?.insert(keys, rows)).transpose()?;
        let groups = Grouping { numbers: numbers.as_deref(), rows, count: self.len() };
        add(&mut self.accumulators, groups)?;
        let bytes = self.grouper.as_ref().map_or(0, |grouper| grouper.bytes())
            + self.accumulators.iter().map(|own| own.bytes()).sum::<usize>();
        base::lanes::checkpoint();
        Ok(self.claim.try_resize(bytes)?)
    }

    pub fn add_rows(&mut self, chunk: &Chunk) -> Result<()> {
        let filtered =
            self.spec.filter.map(|filter| passing(chunk, filter).map(|rows| chunk.pick(&rows))).transpose()?;
        let chunk = filtered.as_ref().unwrap_or(chunk);
        let spec = self.spec.clone();
        self.add(&chunk.select(&spec.keys).vectors()?, chunk.rows, |accumulators, groups| {
            for (call, accumulator) in spec.calls.iter().zip(accumulators) {
                let Some(filter) = call.filter else {
                    accumulator.update(&call.arguments(chunk)?, groups)?;
                    continue;
                };
                let rows = passing(chunk, filter)?;
                let numbers = groups.numbers.map(|numbers| rows.map(numbers, |number| number));
                let groups = Grouping { numbers: numbers.as_deref(), rows: rows.len(), ..groups };
                accumulator.update(&call.arguments(&chunk.pick(&rows))?, groups)?;
            }
            Ok(())
        })
    }

    /// Gives the calls at these places one argument.
    pub fn add_values(&mut self, keys: &[Vector], values: &[Vector], calls: &[usize]) -> Result<()> {
        self.add(keys, values[0].len(), |accumulators, groups| {
            calls.iter().try_for_each(|call| accumulators[*call].update(values, groups))
        })
    }

    /// Groups it by some of its keys. Its calls are those at these places here.
    pub fn add_partial(&mut self, partial: &Partial, keys: &[usize], calls: &[usize]) -> Result<()> {
        let keys = partial.keys.select(keys);
        self.grouper.iter_mut().try_for_each(|grouper| unshared(grouper).map(|grouper| grouper.expect(keys.rows)))?;
        for start in (0..keys.rows).step_by(CHUNK_ROWS) {
            let rows = Rows::Range(start..keys.rows.min(start + CHUNK_ROWS));
            self.add(&keys.pick(&rows).vectors()?, rows.len(), |accumulators, groups| {
                let mut states = calls.iter().zip(&partial.states);
                states.try_for_each(|(call, state)| accumulators[*call].merge(&state.pick(&rows).vectors()?, groups))
            })?;
        }
        Ok(())
    }

    /// For a partial whose groups have these numbers here.
    pub fn merge_into(&mut self, numbers: &[u32], partial: &Partial) -> Result<()> {
        let grouping = Grouping { numbers: Some(numbers), rows: numbers.len(), count: self.len() };
        let mut states = self.accumulators.iter_mut().zip(&partial.states).filter(|_| !numbers.is_empty());
        states.try_for_each(|(accumulator, state)| accumulator.merge(&state.vectors()?, grouping))
    }

    pub fn into_partial(self) -> Result<Partial> {
        let count = self.len();
        let states = self
            .accumulators
            .into_iter()
            .map(|own| own.state(count).map(|state| Chunk::new(count, state)))
            .try_collect()?;
        let keys = Chunk::new(count, keys_of(self.grouper)?);
        Ok(Partial { keys, states, claim: Arc::new(self.claim) })
    }

    /// The keys, and then the results.
    pub fn finish(self) -> Result<Held> {
        let count = self.len();
        let results: Vec<Vector> = self.accumulators.into_iter().map(|own| own.finish(count)).try_collect()?;
        let keys = keys_of(self.grouper)?;
        Ok(Held::one(Chunk::new(count, keys.into_iter().chain(results)), self.claim))
    }
}

impl Partial {
    pub fn pick(&self, rows: &Rows) -> Self {
        Self {
            keys: self.keys.pick(rows),
            states: self.states.iter().map(|state| state.pick(rows)).collect(),
            claim: self.claim.clone(),
        }
    }

    /// As [`Table::finish`] would have.
    pub fn finish(&self, spec: &Spec) -> Result<Held> {
        let count = self.keys.rows;
        let is_grouped = !spec.key_types.is_empty();
        let numbers = (0..count as u32).collect_vec();
        let mut groups = self.keys.clone();
        for (call, state) in spec.calls.iter().zip(&self.states) {
            let mut accumulator = call.accumulator(is_grouped)?;
            if count > 0 {
                accumulator.merge(
                    &state.vectors()?,
                    Grouping { numbers: is_grouped.then_some(&numbers), rows: count, count },
                )?;
            }
            groups.columns.push(accumulator.finish(count)?.into());
        }
        Ok(Held { chunks: vec![groups], claims: vec![self.claim.clone()] })
    }
}
