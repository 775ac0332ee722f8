//! The top view: a table's own rows, stored in the order of a tree of cuts.
//!
//! It counts the rows that each row group has for each fragment, and from that lays out the new row groups. It then
//! gathers as many of those as fit in memory, writes them, and reads the table again for the next.

mod attributes;
mod placement;

use std::ops::Range;
use std::sync::Arc;

use advisor::Layout;
pub use attributes::{Attribute, Hop, TableSample};
use base::error::{Kind, Result};
use base::lanes::checkpoint;
use datafusion::arrow::datatypes::FieldRef;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use sql::Tables;
use storage::{
    ColumnCache, Cuts, FILE_ROWS, FileFragments, FragmentPart, ROW_GROUP_ROWS, RowGroup, Store, Table, TableFile,
    TableWriter,
};
use vector::{Rows, Vector};

use self::placement::Placer;
use crate::{Builder, Progress};

/// A table that needs more passes than this is too large for the memory.
const MOST_PASSES: usize = 48;

/// A new row group: the rows that some neighbouring old ones have for one fragment.
struct Unit {
    fragment: usize,
    sources: Range<usize>,
    rows: usize,
}

/// The rows that one old row group has for some neighbouring fragments.
struct Piece {
    columns: Vec<Vector>,
    first_fragment: usize,
    /// Where each fragment's rows start, and then the end.
    starts: Vec<usize>,
}

struct Cutting {
    table: Arc<Table>,
    sources: Vec<RowGroup>,
    placer: Placer,
    /// It holds nothing. These rows are read once, and must not push out those that queries read.
    cache: ColumnCache,
    store: Arc<Store>,
}

/// On all cores, in order.
async fn each<T: Send + 'static>(
    count: usize,
    work: impl Fn(usize) -> Result<T> + Send + Sync + 'static,
) -> Result<Vec<T>> {
    let work = Arc::new(work);
    let spawn = |item| {
        let work = work.clone();
        let task = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(async move { work(item) }));
        async move { task.await? }
    };
    stream::iter(0..count).map(spawn).buffered(2 * rayon::current_num_threads()).try_collect().await
}

impl Builder {
    /// The same rows in new files. The tests of `layout` are thresholds of `attributes`.
    pub async fn cut_table(
        &self,
        table: &Arc<Table>,
        attributes: &[Attribute],
        layout: Layout,
        tables: &Tables,
        progress: Progress,
    ) -> Result<Vec<TableFile>> {
        let placer = tokio::task::block_in_place(|| Placer::new(table, attributes, layout, tables, &self.cache))?;
        let sources = table.all_row_groups()?;
        let cutting = Arc::new(Cutting {
            table: table.clone(),
            sources,
            placer,
            cache: ColumnCache::new(0),
            store: self.store.clone(),
        });
        let budget = self.engine.memory_limit() / 3;
        let first = cutting.piece(0, 0..cutting.placer.cuts.fragments)?;
        let row_bytes = (bytes(&first.columns) / cutting.sources[0].live_rows()).max(1);
        drop(first);
        let pass_rows = (budget / row_bytes).max(1);
        if table.rows as usize / pass_rows >= MOST_PASSES {
            return Err(Kind::OutOfMemory
                .error("it is too large to be put in order within the memory limit")
                .hint("Raise --memory."));
        }
        let own = cutting.clone();
        let counts =
            each(cutting.sources.len(), move |source| Ok(own.placer.place(&own.sources[source], &own.cache)?.1))
                .await?;
        let mut files = Vec::new();
        for pass in runs(units(&counts), pass_rows) {
            let claim = Arc::new(self.engine.reservation("putting a table in order"));
            let pass = Arc::new(pass);
            let (own, units, held) = (cutting.clone(), pass.clone(), claim.clone());
            let gather = move |source: usize| {
                let fragments =
                    units.iter().filter(|unit| unit.sources.contains(&source)).map(|unit| unit.fragment).minmax();
                let piece =
                    fragments.into_option().map(|(first, last)| own.piece(source, first..last + 1)).transpose()?;
                held.try_grow(piece.as_ref().map_or(0, |piece| bytes(&piece.columns)))?;
                Ok(piece)
            };
            let pieces = each(cutting.sources.len(), gather).await?;
            let by_file =
                runs((0..pass.len()).map(|place| (pass[place].rows, place)), FILE_ROWS as usize).collect_vec();
            let own = cutting.clone();
            let count = by_file.len();
            let write =
                move |file: usize| own.write(&by_file[file].iter().map(|place| &pass[*place]).collect_vec(), &pieces);
            files.extend(each(count, write).await?.into_iter().flatten());
            progress(files.iter().map(|file: &TableFile| file.rows).sum::<u64>() as f64 / table.rows as f64);
        }
        match files.iter().map(|file| file.rows).sum::<u64>() {
            rows if rows == table.rows => Ok(files),
            rows => Err(Kind::Internal.error(format!("its fragments have {rows} of its {} rows", table.rows))),
        }
    }
}

fn bytes(columns: &[Vector]) -> usize {
    columns.iter().map(Vector::bytes).sum()
}

/// With their rows, in the order of the fragments. `counts` is by old row group, and then by fragment.
fn units(counts: &[Vec<usize>]) -> Vec<(usize, Unit)> {
    let of_fragment = |fragment: usize| {
        let sources = counts.iter().map(|own| own[fragment]).zip(0..).filter(|(rows, _)| *rows > 0);
        runs(sources, ROW_GROUP_ROWS)
            .map(move |run| {
                let sources = run[0]..run[run.len() - 1] + 1;
                let rows = counts[sources.clone()].iter().map(|own| own[fragment]).sum();
                (rows, Unit { fragment, sources, rows })
            })
            .collect_vec()
    };
    (0..counts[0].len()).flat_map(of_fragment).collect()
}

/// Neighbouring items, as many as have at most so many rows together, and at least one.
fn runs<T>(items: impl IntoIterator<Item = (usize, T)>, most_rows: usize) -> std::vec::IntoIter<Vec<T>> {
    let mut runs: Vec<Vec<T>> = Vec::new();
    let mut held = 0;
    for (rows, item) in items {
        match runs.last_mut().filter(|_| held + rows <= most_rows) {
            Some(run) => run.push(item),
            None => {
                runs.push(vec![item]);
                held = 0;
            }
        }
        held += rows;
    }
    runs.into_iter()
}

impl Cutting {
    fn piece(&self, source: usize, fragments: Range<usize>) -> Result<Piece> {
        let group = &self.sources[source];
        let (order, counts) = self.placer.place(group, &self.cache)?;
        let skipped: usize = counts[..fragments.start].iter().sum();
        let ends = counts[fragments.clone()].iter().scan(0, |end, rows| Some(*end + rows).inspect(|next| *end = *next));
        let starts = std::iter::once(0).chain(ends).collect_vec();
        let rows = Rows::from(order[skipped..][..starts[starts.len() - 1]].to_vec());
        let column = |field: &FieldRef| {
            checkpoint();
            let mut values = group.vector(field, &self.cache)?.take(&rows)?;
            // The rows must not hold on to the text of the others.
            if values.data_type().is_string() && values.bytes() > 2 * size_of::<u128>() * rows.len() {
                let plain = Vector::Plain(storage::without_other_rows(values.to_array()?));
                values = if plain.bytes() < values.bytes() { plain } else { values };
            }
            Ok(values)
        };
        let columns = self.table.schema.fields().iter().map(column).collect::<Result<_>>()?;
        Ok(Piece { columns, first_fragment: fragments.start, starts })
    }

    /// One file as a rule. The writer may end a file or a row group sooner.
    fn write(&self, units: &[&Unit], pieces: &[Option<Piece>]) -> Result<Vec<TableFile>> {
        let Cuts { keys, .. } = &*self.placer.cuts;
        let fields = self.table.schema.fields();
        let mut writer = TableWriter::new(&self.store, &self.table.columns);
        let mut parts = Vec::new();
        for unit in units {
            let of_column = |column: usize| {
                let own = pieces[unit.sources.clone()].iter().flatten().map(|piece| {
                    let place = unit.fragment - piece.first_fragment;
                    piece.columns[column].take(&Rows::Range(piece.starts[place]..piece.starts[place + 1]))
                });
                vector::concat(
                    &own.filter_ok(|values| !values.is_empty()).collect::<Result<Vec<_>>>()?,
                    fields[column].data_type(),
                )
            };
            let columns: Vec<Vector> = (0..fields.len()).map(of_column).try_collect()?;
            for start in (0..unit.rows).step_by(8_192) {
                let rows = Rows::Range(start..unit.rows.min(start + 8_192));
                writer
                    .write(&columns.iter().map(|values| values.take(&rows)?.to_array()).collect::<Result<Vec<_>>>()?)?;
            }
            writer.end_row_group()?;
            let classes = keys.iter().map(|own| Some(own.classes_of(columns[fields.find(&own.column)?.0].as_ints()?)));
            let classes =
                classes.collect::<Option<_>>().ok_or_else(|| Kind::Internal.error("a key is not an integer"))?;
            parts.push((unit.rows, FragmentPart { fragment: unit.fragment, classes }));
        }
        let mut parts = parts.into_iter().peekable();
        let mut files = writer.finish()?;
        let written = self.table.with_files(files.clone());
        for (place, file) in files.iter_mut().enumerate() {
            let mut row_groups = Vec::new();
            for group in written.row_groups(place)? {
                let Some((rows, part)) = parts.peek_mut().filter(|(rows, _)| *rows >= group.rows) else {
                    return Err(Kind::Internal.error("a row group has rows of two fragments"));
                };
                row_groups.push(part.clone());
                *rows -= group.rows;
                parts.next_if(|(rows, _)| *rows == 0);
            }
            file.fragments = Some(Arc::new(FileFragments { cuts: self.placer.cuts.clone(), row_groups }));
        }
        Ok(files)
    }
}
