//! Merges the tables that several streams have filled, so that each group is in one place.
//!
//! Few groups are quickest poured into one table. Of two large tables, the smaller's groups are only looked up in the
//! larger, and those that it lacks stay where they are. With more, each core takes one part of the hashes from all.

use std::sync::Arc;

use base::error::Result;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use itertools::Itertools;
use vector::{Rows, Vector};

use super::table::{Groups, Partial, Spec, Table};
use crate::chunk::{CHUNK_ROWS, Chunk};
use crate::keys::{Grouper, MISSING, Translations};
use crate::stage::Stage;

pub(super) async fn merge(stage: &Stage<'_>, spec: &Arc<Spec>, mut tables: Vec<Table>) -> Result<Vec<Groups>> {
    let keys = (0..spec.key_types.len()).collect_vec();
    let calls = (0..spec.calls.len()).collect_vec();
    let parts = stage.streams_for(2 * tables.iter().map(Table::len).sum::<usize>());
    if tables.len() == 1 || parts == 1 {
        let mut whole = tables.remove(0);
        tables.into_iter().try_for_each(|table| whole.add_partial(&table.into_partial()?, &keys, &calls))?;
        return Ok(vec![Groups::Table(whole)]);
    }
    if tables.len() == 2 {
        tables.sort_by_key(Table::len);
        return by_lookups(stage, tables.remove(1), tables.remove(0).into_partial()?, parts).await;
    }
    let hasher = RandomState::default();
    let split = |table: Table| {
        let hasher = hasher.clone();
        async move { split(&table.into_partial()?, parts, &hasher) }
    };
    let jobs = tables.into_iter().map(split).collect_vec();
    let mut by_table = stage.in_parallel(jobs).await?.into_iter().map(Vec::into_iter).collect_vec();
    let part = |_| {
        let own = by_table.iter_mut().filter_map(Iterator::next).collect_vec();
        let table = Table::new(spec, stage.claim("an aggregate"));
        let (keys, calls) = (keys.clone(), calls.clone());
        async move {
            let mut table = table?;
            own.into_iter().try_for_each(|partial| table.add_partial(&partial, &keys, &calls))?;
            Ok(Groups::Table(table))
        }
    };
    let jobs = (0..parts).map(part).collect_vec();
    stage.in_parallel(jobs).await
}

async fn by_lookups(stage: &Stage<'_>, mut larger: Table, smaller: Partial, parts: usize) -> Result<Vec<Groups>> {
    let look_up = async |grouper: Arc<Grouper>, keys: Chunk| {
        let mut translations = Translations::default();
        let mut numbers = Vec::with_capacity(keys.rows);
        for slice in keys.slices(CHUNK_ROWS) {
            base::lanes::checkpoint();
            numbers.extend(grouper.find(&slice.vectors()?, slice.rows, &mut translations)?);
        }
        Ok(numbers)
    };
    let shares = smaller.keys.clone().slices(smaller.keys.rows.div_ceil(parts).max(1));
    let jobs = shares.filter_map(|keys| Some(look_up(larger.grouper.clone()?, keys))).collect_vec();
    let numbers = stage.in_parallel(jobs).await?.concat();
    let [found, missing] = [true, false]
        .map(|is_found| Rows::from(Rows::all(numbers.len()).select(&numbers, |own| (own != MISSING) == is_found)));
    larger.merge_into(&found.map(&numbers, |number| number), &smaller.pick(&found))?;
    Ok(vec![Groups::Table(larger), Groups::Partial(smaller.pick(&missing))])
}

fn split(partial: &Partial, parts: usize, hasher: &RandomState) -> Result<Vec<Partial>> {
    let keys: Vec<_> = partial.keys.vectors()?.iter().map(Vector::to_array).try_collect()?;
    let mut hashes = vec![0; partial.keys.rows];
    create_hashes(&keys, hasher, &mut hashes)?;
    let mut rows = vec![Vec::new(); parts];
    hashes.iter().enumerate().for_each(|(row, hash)| rows[((hash >> 32) as usize * parts) >> 32].push(row as u32));
    Ok(rows.into_iter().map(|rows| partial.pick(&Rows::from(rows))).collect())
}
