//! Brings views up to date with a change to their fact table, from the changed rows alone.
//!
//! New rows are aggregated and added to the fragments where they belong, as extra pieces. A group
//! may then be in a fragment twice, so queries then aggregate again.
//!
//! ```text
//! view       East: n = 2, sum = 30
//! appended   (East, 5), (East, 1)
//! view       East: n = 2, sum = 30   and   East: n = 2, sum = 6
//! ```

use std::sync::Arc;

use advisor::{FragmentTree, Node};
use base::error::{Kind, Result};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder};
use futures::StreamExt;
use itertools::Itertools;
use sql::functions::Numbering;
use sql::{ExecutionMode, Tables};
use storage::{Piece, Table, in_memory};
use views::{Contents, Definition, JoinTree, View};

use crate::builder::{Builder, numbering_schema};
use crate::fragment_file::{FragmentFile, ViewRows};

/// Up to this many changed rows are joined once and kept in memory for all the views.
const SHARED_ROWS: u64 = 250_000;
const VIEWS_AT_ONCE: usize = 4;

/// A change to one fact table. Each part has the table's columns.
pub struct Delta {
    pub added: Arc<Table>,
    pub removed: Arc<Table>,
    /// The rows that were there before and still are.
    pub unchanged: Arc<Table>,
}

/// What happens to the rows that a fragment had when it gets new ones.
#[derive(Clone, Copy)]
pub(crate) enum Existing<'a> {
    Stay,
    /// The pieces for which this is true go. The argument is the fragment's number and the piece.
    Go(&'a (dyn Fn(usize, &Piece) -> bool + Sync)),
}

impl Builder {
    /// The contents of each view after the change. `tables` are the tables after it.
    pub async fn maintain(&self, views: &[Arc<View>], delta: &Delta, tables: &Tables) -> Vec<Result<Contents>> {
        let joined = async {
            Ok((self.joined(&delta.added, views, tables).await?, self.joined(&delta.removed, views, tables).await?))
        };
        let joined: Result<_> = joined.await;
        let maintain_one = async |view: Arc<View>| {
            let (added, removed) = joined.clone()?;
            let mut contents = view.contents.clone().map_err(|reason| Kind::Conflict.error(reason))?;
            let (numbering, numbered) = self.read_numbering(&contents)?;
            let definition = &view.definition;
            if let Some(removed) = removed {
                contents = self.subtract(definition, &contents, removed, delta, tables, &numbering).await?.into();
            }
            let rows = match added {
                Some(added) => {
                    self.compute(
                        definition,
                        definition.aggregate(added, &numbering)?,
                        ExecutionMode::for_rows(delta.added.rows),
                    )
                    .await?
                    .0
                }
                None => RecordBatch::new_empty(definition.schema.clone()),
            };
            let (builder, definition, versions) =
                (self.clone(), definition.clone(), definition.tree.versions(tables).unwrap_or_default());
            tokio::task::spawn_blocking(move || {
                let mut contents = builder.with_rows(&definition, &contents, rows, Existing::Stay)?;
                contents.numbering.extend(builder.write_numbering(&numbering, numbered)?);
                Ok(Contents { versions, ..contents })
            })
            .await?
        };
        let work = views.iter().cloned().map(&maintain_one).collect_vec();
        futures::stream::iter(work).buffered(VIEWS_AT_ONCE).collect().await
    }

    /// The changed rows with every join that any of the views has.
    async fn joined(
        &self,
        rows: &Arc<Table>,
        views: &[Arc<View>],
        tables: &Tables,
    ) -> Result<Option<LogicalPlanBuilder>> {
        if rows.rows == 0 || views.is_empty() {
            return Ok(None);
        }
        let mut tree = JoinTree { fact: rows.key.clone(), joins: Vec::new() };
        views.iter().flat_map(|view| &view.definition.tree.joins).for_each(|join| tree.add(join.clone()));
        let joined = tree.join_onto(rows.plan(&rows.key)?, tables)?;
        if rows.rows > SHARED_ROWS {
            return Ok(Some(joined));
        }
        let read = views.iter().flat_map(|view| view.definition.inputs()).flat_map(Expr::column_refs).unique();
        let plan = joined.project(read.cloned().map(Expr::Column).collect_vec())?.build()?;
        let schema = plan.schema().clone();
        Ok(Some(in_memory(&self.engine.collect(plan, ExecutionMode::for_rows(rows.rows)).await?, &schema)?))
    }

    /// The numbering behind the view's bitmaps, and how many values it has.
    pub(crate) fn read_numbering(&self, contents: &Contents) -> Result<(Arc<Numbering>, u64)> {
        let numbering = Numbering::default();
        let mut count = 0;
        for file in &contents.numbering {
            for batch in file.batches(&numbering_schema())? {
                count += numbering.numbers(batch?.column(0).as_string_view()).len() as u64;
            }
        }
        Ok((Arc::new(numbering), count))
    }

    /// Puts rows of the view into the fragments where they belong, as one new file.
    pub(crate) fn with_rows(
        &self,
        view: &Definition,
        old: &Contents,
        rows: RecordBatch,
        existing: Existing,
    ) -> Result<Contents> {
        let rows = ViewRows::new(&rows, view.attributes.len())?;
        let cutting = advisor::cut_like(old.tree.layout(), &rows.attributes);

        let mut pieces = old.pieces.clone();
        let mut files = old.files.clone();
        if let Existing::Go(goes) = existing {
            pieces.iter_mut().enumerate().for_each(|(fragment, pieces)| pieces.retain(|piece| !goes(fragment, piece)));
        }
        let mut remaining = pieces.iter().map(|pieces| pieces.iter().map(|piece| piece.rows as u64).sum::<u64>());
        let grown = |(old, new): (&Node, &Node)| match old {
            Node::Cut(_) => old.clone(),
            Node::Fragment { bounds, .. } => match remaining.next().unwrap_or(0) {
                0 => new.clone(),
                rows => Node::Fragment { rows, bounds: bounds.clone() }.joined_with(new),
            },
        };
        let layout = old.tree.layout().iter().zip(&cutting.layout).map(grown).collect();
        if !cutting.order.is_empty() {
            let file = FragmentFile::create(view, &[], &self.store, &self.cache)?;
            for (pieces, new) in pieces.iter_mut().zip(file.append(&rows, &cutting)?) {
                pieces.extend(new.into_iter().map(|piece| Piece { file: files.len(), ..piece }));
            }
            files.push(file.finish()?);
        }

        let used = pieces.iter().flatten().map(|piece| piece.file).sorted_unstable().dedup().collect_vec();
        pieces.iter_mut().flatten().for_each(|piece| piece.file = used.partition_point(|&file| file < piece.file));
        Ok(Contents {
            tree: FragmentTree::new(layout).ok_or_else(|| Kind::Internal.error("the cuts form no tree"))?,
            pieces,
            files: used.iter().map(|&file| files[file].clone()).collect(),
            versions: old.versions.clone(),
            numbering: old.numbering.clone(),
            importances: old.importances.clone(),
            fragment_hits: old.fragment_hits.clone(),
            table: Default::default(),
            ..*old
        })
    }
}
