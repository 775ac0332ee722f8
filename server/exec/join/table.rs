//! The right side of a join, in memory and by key.

use std::ops::Range;
use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::buffer::NullBuffer;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::ExprSchemable;
use itertools::Itertools;
use optimizer::Join;
use vector::{Ints, Rows, Vector};

use super::Side;
use crate::chunk::{CHUNK_ROWS, Chunk, Column};
use crate::int_set::{IntSet, KeyFilter};
use crate::keys::Grouper;
use crate::stage::Stage;
use crate::streaming::mapped;

pub(super) struct Table {
    pub rows: usize,
    /// For an outer join they have one more row, of NULLs.
    pub columns: Chunk,
    pub keys: Grouper,
    /// `None` where each key has one row, which then has the key's number.
    lists: Option<RowLists>,
    _claim: MemoryReservation,
}

/// The rows, sorted by the numbers of their keys.
struct RowLists {
    rows: Vec<u32>,
    /// By key, and then the end.
    starts: Vec<u32>,
}

/// The rows in which one of these keys is NULL, and so matches nothing.
pub(super) fn null_keys(keys: &[Vector], nulls_match: &[bool]) -> Option<NullBuffer> {
    let strict = keys.iter().zip(nulls_match).filter(|(_, nulls_match)| !**nulls_match);
    strict.fold(None, |all, (key, _)| NullBuffer::union(all.as_ref(), key.nulls().as_ref()))
}

pub(super) async fn build(stage: &Stage<'_>, join: &Join, side: Side) -> Result<Table> {
    let key_types: Vec<_> = join.keys.iter().map(|key| key.right.get_type(&stage.run.plan.columns)).try_collect()?;
    let types = [key_types.clone(), stage.types(&side.kept)].concat();
    let side = Arc::new(side);
    let read = |chunks| {
        let side = side.clone();
        let nulls_match = join.keys.iter().map(|key| key.nulls_match || join.kind.keeps_lone_right()).collect_vec();
        mapped(chunks, move |chunk| {
            let keys: Vec<Vector> = side.keys.iter().map(|key| key.values(&chunk)).try_collect()?;
            let nulls = null_keys(&keys, &nulls_match);
            let columns = keys.into_iter().map(Column::from).chain(chunk.select(&side.places).columns).collect();
            let chunk = Chunk { rows: chunk.rows, columns };
            Ok(nulls
                .into_iter()
                .fold(chunk, |chunk, nulls| chunk.pick(&nulls.inner().set_indices_u32().collect_vec().into())))
        })
    };
    let mut held = stage.hold(stage.input(1).await?.into_iter().map(read).collect()).await?;
    let rows = held.rows();
    let claim = stage.claim("a join");
    claim.try_grow(held.bytes() + rows * size_of::<u32>())?;

    let key_places = (0..key_types.len()).collect_vec();
    let keys = Chunk::concat(&held.chunks.iter().map(|chunk| chunk.select(&key_places)).collect_vec(), &key_types)?;
    if join.kind.keeps_lone_left() {
        held.chunks.push(Chunk::new(1, types.iter().map(|data_type| Vector::null(data_type, 1))));
    }
    let kept_places = (key_types.len()..types.len()).collect_vec();
    let kept = held.chunks.iter().map(|chunk| chunk.select(&kept_places)).collect_vec();
    let kept = Chunk::concat(&kept, &types[key_types.len()..])?;
    let columns = Chunk::new(kept.rows, kept.vectors()?.into_iter().map(Vector::for_lookups));
    drop(held);

    for (id, values) in join.keys.iter().zip(keys.vectors()?).filter_map(|(key, values)| Some((key.publishes?, values)))
    {
        let filter = |ints: &Ints| {
            Arc::new(KeyFilter { values: IntSet::of_keys(ints), keeps_nulls: false, keys: Some(ints.clone()) })
        };
        *stage.run.filter(id).write() = values.as_ints().filter(|_| rows > 0).map(filter);
    }
    let mut grouper = Grouper::new(&key_types)?;
    grouper.expect(rows);
    let mut numbers = Vec::with_capacity(rows);
    let own_bytes = claim.size();
    for slice in keys.slices(4 * CHUNK_ROWS) {
        numbers.extend(grouper.insert(&slice.vectors()?, slice.rows)?);
        claim.try_resize(own_bytes + grouper.bytes())?;
    }
    let lists = (grouper.len() < rows).then(|| RowLists::new(&numbers, grouper.len()));
    Ok(Table { rows, columns, keys: grouper, lists, _claim: claim })
}

impl RowLists {
    fn new(numbers: &[u32], keys: usize) -> Self {
        let mut starts = vec![0u32; keys + 2];
        numbers.iter().for_each(|number| starts[*number as usize + 2] += 1);
        (2..starts.len()).for_each(|key| starts[key] += starts[key - 1]);
        // Filling a key's list moves the entry after it from its start to its end, which is the next one's start.
        let mut rows = vec![0; numbers.len()];
        for (row, number) in numbers.iter().enumerate() {
            let next = &mut starts[*number as usize + 1];
            rows[*next as usize] = row as u32;
            *next += 1;
        }
        Self { rows, starts }
    }
}

impl Table {
    pub fn is_unique(&self) -> bool {
        self.lists.is_none()
    }

    pub fn rows_per_key(&self) -> usize {
        self.rows / self.keys.len().max(1)
    }

    /// The positions of a key's rows. [`Self::row_at`] has the rows.
    #[inline]
    pub fn positions(&self, number: u32) -> Range<usize> {
        let number = number as usize;
        self.lists
            .as_ref()
            .map_or(number..number + 1, |lists| lists.starts[number] as usize..lists.starts[number + 1] as usize)
    }

    #[inline]
    pub fn row_at(&self, position: usize) -> u32 {
        self.lists.as_ref().map_or(position as u32, |lists| lists.rows[position])
    }

    pub fn null_row(&self, count: usize) -> Rows {
        vec![self.rows as u32; count].into()
    }
}
