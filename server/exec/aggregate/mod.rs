//! GROUP BY.
//!
//! Each stream fills tables of its own, which are then [merged](merge). A DISTINCT aggregate has a table with its
//! argument as one more key. Grouping sets, and those tables, are aggregated a second time from the finest groups:
//!
//! ```text
//! count(DISTINCT buyer), sum(price) … GROUP BY ROLLUP (shop)
//! is     one table by (shop) with the sum, one by (shop, buyer), and from those one by (shop) and one by ()
//! ```

mod accumulator;
mod call;
mod foreign;
mod merge;
mod sums;
mod table;

use std::sync::Arc;

pub(crate) use accumulator::Grouping;
use base::error::{Kind, Result};
pub(crate) use call::{Call, Function};
use datafusion::arrow::datatypes::DataType;
use futures::TryStreamExt;
use itertools::Itertools;
use optimizer::Aggregate;
pub(crate) use sums::checked_sums;
use vector::{Ints, Vector};

use self::table::{Groups, Partial, Spec, Table};
use crate::chunk::{CHUNK_ROWS, Chunk, Chunks, Column};
use crate::delegate;
use crate::keys::Grouper;
use crate::stage::{Held, Stage, places};

pub(crate) async fn start(stage: &Stage<'_>, aggregate: &Aggregate) -> Result<Vec<Chunks>> {
    let calls = aggregate.calls.iter().map(|(column, call)| Call::of_aggregate(stage, *column, call));
    let Some(calls) = calls.collect::<Result<Option<Vec<Call>>>>()? else { return delegate::start(stage).await };
    let read = aggregate.keys.iter().map(|(_, read)| *read).collect_vec();
    let keys = places(read.iter().copied(), stage.input_columns(0))?;
    let plan = Tables::new(keys, stage.types(&read), calls);

    let fill = |mut chunks: Chunks| {
        let tables =
            plan.specs.iter().map(|spec| Table::new(spec, stage.claim("an aggregate"))).collect::<Result<Vec<_>>>();
        async move {
            let mut tables = tables?;
            while let Some(chunk) = chunks.try_next().await? {
                tables.iter_mut().try_for_each(|table| table.add_rows(&chunk))?;
            }
            Ok(tables)
        }
    };
    let jobs = stage.input(0).await?.into_iter().map(fill).collect_vec();
    let mut by_stream = stage.in_parallel(jobs).await?.into_iter().map(Vec::into_iter).collect_vec();
    let mut merged = Vec::new();
    for spec in &plan.specs {
        merged.push(merge::merge(stage, spec, by_stream.iter_mut().filter_map(Iterator::next).collect()).await?);
    }
    let mut result = match (&aggregate.sets, plan.distinct.is_empty()) {
        (None, true) => {
            let finish = async |groups: Groups, spec: Arc<Spec>| groups.finish(&spec);
            let jobs = merged.remove(0).into_iter().map(|groups| finish(groups, plan.specs[0].clone())).collect_vec();
            Held::merged(stage.in_parallel(jobs).await?)
        }
        _ => plan.second_round(stage, aggregate, merged)?,
    };
    let passed = stage.passed(&stage.node.operator.defines())?;
    result.chunks = result.chunks.iter().map(|chunk| chunk.select(&passed)).collect();
    Ok(stage.spread(result))
}

/// The tables that one aggregate fills.
struct Tables {
    key_types: Vec<DataType>,
    calls: Vec<Arc<Call>>,
    /// First the one with all the calls that are not DISTINCT, if it is needed.
    specs: Vec<Arc<Spec>>,
    /// Each DISTINCT call's place, with its table's.
    distinct: Vec<(usize, usize)>,
}

impl Tables {
    fn new(keys: Vec<usize>, key_types: Vec<DataType>, calls: Vec<Call>) -> Self {
        let calls = calls.into_iter().map(Arc::new).collect_vec();
        let plain = calls.iter().filter(|call| call.distinct.is_none()).cloned().collect_vec();
        let mut specs = Vec::new();
        // A group all of whose rows a filter drops is in no other table.
        if !plain.is_empty() || calls.iter().all(|call| call.filter.is_some()) {
            specs.push(Spec { keys: keys.clone(), key_types: key_types.clone(), filter: None, calls: plain });
        }
        let mut distinct = Vec::new();
        for (place, call) in calls.iter().enumerate() {
            let Some((column, data_type)) = &call.distinct else { continue };
            let keys = [&keys[..], &[*column]].concat();
            let table =
                specs.iter().position(|spec| spec.keys == keys && spec.filter == call.filter).unwrap_or_else(|| {
                    let key_types = [&key_types[..], std::slice::from_ref(data_type)].concat();
                    specs.push(Spec { keys, key_types, filter: call.filter, calls: Vec::new() });
                    specs.len() - 1
                });
            distinct.push((place, table));
        }
        Self { key_types, calls, specs: specs.into_iter().map(Arc::new).collect(), distinct }
    }

    fn second_round(&self, stage: &Stage, aggregate: &Aggregate, merged: Vec<Vec<Groups>>) -> Result<Held> {
        let partials = |all: Vec<Groups>| all.into_iter().map(Groups::into_partial).collect::<Result<Vec<_>>>();
        let finest: Vec<Vec<Partial>> = merged.into_iter().map(partials).try_collect()?;
        let all = (0..self.key_types.len()).collect_vec();
        let sets = aggregate.sets.as_ref().map_or(std::slice::from_ref(&all), |own| &own.sets);
        let has_plain = self.specs[0].keys.len() == all.len();
        let plain_calls = self.calls.iter().positions(|call| call.distinct.is_none()).collect_vec();
        let mut results = Vec::new();
        // The groups of the last set, from which a coarser one is quicker to make.
        let mut last: Option<(&Vec<usize>, Partial)> = None;
        for (number, set) in sets.iter().enumerate() {
            let key_types = set.iter().map(|key| self.key_types[*key].clone()).collect_vec();
            let spec = Arc::new(Spec { keys: Vec::new(), key_types, filter: None, calls: self.calls.clone() });
            let mut table = Table::new(&spec, stage.claim("an aggregate"))?;
            let finer = last.as_ref().and_then(|(keys, partial)| {
                Some((
                    set.iter().map(|key| keys.iter().position(|own| own == key)).collect::<Option<Vec<_>>>()?,
                    partial,
                ))
            });
            match finer {
                Some((keys, partial)) => table.add_partial(partial, &keys, &plain_calls)?,
                None if has_plain => {
                    finest[0].iter().try_for_each(|partial| table.add_partial(partial, set, &plain_calls))?
                }
                None => {}
            }
            for (source, calls) in
                self.distinct.iter().map(|(call, source)| (*source, *call)).into_group_map().into_iter().sorted()
            {
                add_distinct(&mut table, &finest[source], set, &calls, stage)?;
            }
            let mut held = if self.distinct.is_empty() && number + 1 < sets.len() {
                let partial = table.into_partial()?;
                let held = partial.finish(&spec)?;
                last = Some((set, partial));
                held
            } else {
                table.finish()?
            };
            if let Some(own) = &aggregate.sets {
                let id = set_id(sets, number, all.len())?;
                held.chunks = vec![self.with_all_keys(&held.chunks[0], set, id, &stage.types(&[own.id])[0])?];
            }
            results.push(held);
        }
        Ok(Held::merged(results))
    }

    /// NULL for each key that is not in the set, and then the set's id.
    fn with_all_keys(&self, groups: &Chunk, set: &[usize], id: u64, id_type: &DataType) -> Result<Chunk> {
        let key = |(key, data_type): (usize, &DataType)| match set.iter().position(|own| *own == key) {
            Some(place) => groups.columns[place].clone(),
            None => Column::from(Vector::null(data_type, groups.rows)),
        };
        let id = match i64::try_from(id) {
            Ok(id) => Vector::Ints(Ints::constant(Some(id), groups.rows, id_type.clone())),
            Err(_) => Vector::from_wide(vec![id.into(); groups.rows], None, id_type)?,
        };
        let columns = self
            .key_types
            .iter()
            .enumerate()
            .map(key)
            .chain([id.into()])
            .chain(groups.columns[set.len()..].iter().cloned());
        Ok(Chunk { rows: groups.rows, columns: columns.collect() })
    }
}

/// Gives the calls each value of the source's last key once for each group of the set.
fn add_distinct(table: &mut Table, source: &[Partial], set: &[usize], calls: &[usize], stage: &Stage) -> Result<()> {
    let Some(all) = source.first().map(|partial| partial.keys.columns.len()) else { return Ok(()) };
    let read = [set, &[all - 1]].concat();
    let claim = stage.claim("a distinct aggregate");
    let mut seen: Option<Grouper> = None;
    for mut chunk in source.iter().flat_map(|partial| partial.keys.select(&read).slices(CHUNK_ROWS)) {
        if read.len() < all {
            let values = chunk.vectors()?;
            let seen = match &mut seen {
                Some(seen) => seen,
                none => none.insert(Grouper::new(&values.iter().map(|own| own.data_type().clone()).collect_vec())?),
            };
            chunk = chunk.pick(&seen.insert_new(&values, chunk.rows)?);
            claim.try_resize(seen.bytes())?;
        }
        let mut keys = chunk.vectors()?;
        let values = keys.split_off(set.len());
        table.add_values(&keys, &values, calls)?;
    }
    Ok(())
}

/// One bit for each key, set if the set lacks it, and above those how often the same set has come before.
fn set_id(sets: &[Vec<usize>], number: usize, keys: usize) -> Result<u64> {
    let set = &sets[number];
    let repeats = sets[..number].iter().filter(|earlier| *earlier == set).count() as u128;
    let id = (0..keys.min(65)).fold(repeats, |id, key| id << 1 | u128::from(!set.contains(&key)));
    let too_many = || Kind::InvalidSql.error("not supported: grouping sets with more than 64 columns");
    id.try_into().ok().filter(|_| keys <= 64).ok_or_else(too_many)
}
