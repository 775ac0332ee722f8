//! Some rows on their way from one operator to the next.
//!
//! A column is a vector and a choice of its rows. A filter or a join changes only the choice, so a value is not
//! copied, or even read from its file, until an expression or the result needs it.

use std::sync::{Arc, OnceLock};

use base::error::Result;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use futures::stream::BoxStream;
use itertools::Itertools;
use storage::{ColumnCache, RowGroup};
use vector::{Rows, Vector};

/// So many rows of a few columns stay in a core's own cache.
pub(crate) const CHUNK_ROWS: usize = 8_192;

/// None of them is empty.
pub(crate) type Chunks = BoxStream<'static, Result<Chunk>>;

#[derive(Clone)]
pub(crate) struct Chunk {
    pub rows: usize,
    pub columns: Vec<Column>,
}

#[derive(Clone)]
pub(crate) struct Column {
    source: Source,
    pub rows: Rows,
}

#[derive(Clone)]
enum Source {
    Ready(Arc<Vector>),
    Stored(Arc<Stored>),
}

struct Stored {
    group: RowGroup,
    field: FieldRef,
    cache: Arc<ColumnCache>,
    loaded: OnceLock<Arc<Vector>>,
}

impl From<Vector> for Column {
    fn from(vector: Vector) -> Self {
        Self { rows: Rows::all(vector.len()), source: Source::Ready(Arc::new(vector)) }
    }
}

impl Column {
    pub fn stored(group: &RowGroup, field: &FieldRef, cache: &Arc<ColumnCache>) -> Self {
        let stored =
            Stored { group: group.clone(), field: field.clone(), cache: cache.clone(), loaded: OnceLock::new() };
        Self { source: Source::Stored(Arc::new(stored)), rows: Rows::all(group.rows) }
    }

    /// The vector that [`Self::rows`] are of.
    pub fn source(&self) -> Result<&Vector> {
        let stored = match &self.source {
            Source::Ready(vector) => return Ok(vector),
            Source::Stored(stored) => stored,
        };
        if let Some(vector) = stored.loaded.get() {
            return Ok(vector);
        }
        let vector = stored.group.vector(&stored.field, &stored.cache)?;
        Ok(stored.loaded.get_or_init(|| vector))
    }

    pub fn values(&self) -> Result<Vector> {
        self.source()?.take(&self.rows)
    }
}

impl Chunk {
    pub fn new(rows: usize, vectors: impl IntoIterator<Item = Vector>) -> Self {
        Self { rows, columns: vectors.into_iter().map(Column::from).collect() }
    }

    pub fn from_batch(batch: &RecordBatch, types: &[DataType]) -> Result<Self> {
        let vectors =
            batch.columns().iter().zip(types).map(|(array, data_type)| Vector::typed(array.clone(), data_type));
        Ok(Self::new(batch.num_rows(), vectors.collect::<Result<Vec<_>>>()?))
    }

    /// The rows at these places.
    pub fn pick(&self, places: &Rows) -> Self {
        // Columns that came the same way have the same rows.
        let mut known: Vec<(&Rows, Rows)> = Vec::new();
        let columns = self.columns.iter().map(|column| {
            let place = known.iter().position(|(before, _)| before.is(&column.rows)).unwrap_or_else(|| {
                known.push((&column.rows, column.rows.pick(places)));
                known.len() - 1
            });
            Column { source: column.source.clone(), rows: known[place].1.clone() }
        });
        Self { rows: places.len(), columns: columns.collect() }
    }

    /// As [`Self::pick`], for places that ascend and do not repeat.
    pub fn keep(self, places: &Rows) -> Self {
        if places.len() == self.rows { self } else { self.pick(places) }
    }

    /// The columns at these places.
    pub fn select(&self, places: &[usize]) -> Self {
        Self { rows: self.rows, columns: places.iter().map(|place| self.columns[*place].clone()).collect() }
    }

    pub fn vectors(&self) -> Result<Vec<Vector>> {
        self.columns.iter().map(Column::values).collect()
    }

    /// It holds on to no rows but its own.
    pub fn materialized(&self) -> Result<(Self, usize)> {
        let vectors = self.vectors()?;
        let bytes = vectors.iter().map(Vector::own_bytes).sum();
        Ok((Self::new(self.rows, vectors), bytes))
    }

    pub fn slices(self, most_rows: usize) -> impl Iterator<Item = Self> + Send {
        let starts = (0..self.rows).step_by(most_rows);
        starts.map(move |start| self.pick(&Rows::Range(start..self.rows.min(start + most_rows))))
    }

    /// All their rows as one.
    pub fn concat(chunks: &[Self], types: &[DataType]) -> Result<Self> {
        let column = |(place, data_type): (usize, &DataType)| {
            base::lanes::checkpoint();
            let parts: Vec<Vector> = chunks.iter().map(|chunk| chunk.columns[place].values()).try_collect()?;
            vector::concat(&parts, data_type)
        };
        let vectors: Vec<Vector> = types.iter().enumerate().map(column).try_collect()?;
        Ok(Self::new(chunks.iter().map(|chunk| chunk.rows).sum(), vectors))
    }
}
