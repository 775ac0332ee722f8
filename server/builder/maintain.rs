//! Brings views up to date with the changes to their tables, from the changed rows alone.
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
use base::error::{Error, Kind, Result};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::logical_expr::JoinType;
use itertools::Itertools;
use sql::functions::Numbering;
use sql::{ExecutionMode, Tables};
use storage::{Piece, fits_in_log};
use views::{Contents, Definition, OutOfService, View};

use crate::builder::{Builder, numbering_schema};
use crate::delta::Delta;
use crate::fragment_file::{FragmentFile, ViewRows};
use crate::subtract::of_groups;

/// A view with so few rows is written again whole, so that it keeps each group once.
const REWRITTEN_ROWS: u64 = 1_024;

/// Views of one fact table, and the versions of their tables that they were all computed from.
struct Cohort<'a> {
    tables: Tables,
    /// Each with its place among all the views.
    views: Vec<(usize, &'a Definition, &'a Contents)>,
}

fn failed(error: Error) -> OutOfService {
    OutOfService::MaintenanceFailed(error.message)
}

impl Builder {
    /// The contents of each view for these tables, which have the columns that its own had.
    pub async fn maintain(&self, views: &[Arc<View>], tables: &Tables) -> Vec<Result<Contents, OutOfService>> {
        let mut outcomes = vec![Err(OutOfService::Stale); views.len()];
        let mut cohorts: Vec<Cohort> = Vec::new();
        for (place, view, contents) in
            views.iter().zip(0..).filter_map(|(own, place)| Some((place, &*own.definition, own.held()?)))
        {
            if let Err(error) = view.tree.check_keys(tables, &self.engine).await {
                outcomes[place] = Err(failed(error));
                continue;
            }
            let basis = || view.tree.table_keys().zip(&contents.basis);
            let fits = |cohort: &Cohort| {
                cohort.views[0].1.tree.fact == view.tree.fact
                    && basis().all(|(key, own)| cohort.tables.get(key).is_none_or(|other| other.version == own.version))
            };
            let found = cohorts.iter().position(fits).unwrap_or_else(|| {
                cohorts.push(Cohort { tables: Tables::default(), views: Vec::new() });
                cohorts.len() - 1
            });
            cohorts[found].tables.extend(basis().map(|(key, table)| (key.to_owned(), table.clone())));
            cohorts[found].views.push((place, view, contents));
        }
        for cohort in cohorts {
            let delta = self.delta(&cohort.views.iter().map(|own| own.1).collect_vec(), &cohort.tables, tables).await;
            for (place, view, contents) in cohort.views {
                outcomes[place] = match &delta {
                    Ok(Some(delta)) => self.apply(delta, view, contents, tables).await.map_err(failed),
                    Ok(None) => Err(OutOfService::Stale),
                    Err(error) => Err(failed(error.clone())),
                };
            }
        }
        outcomes
    }

    async fn apply(&self, delta: &Delta, view: &Definition, old: &Contents, tables: &Tables) -> Result<Contents> {
        let mut contents = Contents { basis: view.tree.basis(tables)?, ..old.clone() };
        let [removed, mut added] = delta.of(view)?;
        if removed.is_none() && added.is_none() {
            return Ok(contents);
        }
        let (numbering, numbered) = self.read_numbering(old)?;
        let (mut parts, mut pieces) = (Vec::new(), old.pieces.to_vec());
        if let Some(removed) = removed {
            let rest = self.subtract(view, old, removed, tables, &numbering).await?;
            parts.extend(rest.groups.into_iter().filter(|rows| rows.num_rows() > 0).map(|rows| view.plan_of(rows)));
            if let Some(added) = added.as_mut().filter(|_| rest.recomputed.num_rows() > 0) {
                let attributes = view.attributes.clone();
                added.plan = of_groups(added.plan.clone(), attributes, view, rest.recomputed, JoinType::LeftAnti)?;
            }
            (pieces, contents.subtracted) = (rest.pieces, rest.subtracted);
        }
        if old.rows() <= REWRITTEN_ROWS {
            let all = Piece::joined(pieces.iter_mut().flat_map(std::mem::take).collect());
            parts.push(Ok(Arc::new(old.scan(view, &self.cache, all)).plan()?));
        }
        let mode = added.as_ref().map_or(ExecutionMode::Interactive, |added| added.mode);
        let added = added.map(|added| view.aggregate(added.plan, &numbering)).transpose()?;
        let plan = match added {
            Some(added) if parts.is_empty() => Some(added),
            added => view.merged(parts.into_iter().chain(added.map(|own| Ok(own.into()))).collect::<Result<_>>()?)?,
        };
        let rows = match plan {
            Some(plan) => self.compute(view, plan, mode).await?.0,
            None => RecordBatch::new_empty(view.schema.clone()),
        };
        tokio::task::block_in_place(|| {
            let values = numbering.values_from(numbered);
            contents.numbering.extend(self.write_numbering(&values)?);
            contents.numbers = Some((numbering, numbered + values.iter().len() as u64));
            self.with_rows(view, contents, pieces, rows)
        })
    }

    /// The numbering behind the view's bitmaps, and how many of its values are stored.
    fn read_numbering(&self, contents: &Contents) -> Result<(Arc<Numbering>, u64)> {
        if let Some(known) = &contents.numbers {
            return Ok(known.clone());
        }
        let numbering = Numbering::default();
        let mut count = 0;
        for file in &contents.numbering {
            for batch in file.batches(&numbering_schema())? {
                count += numbering.numbers(batch?.column(0).as_string_view()).len() as u64;
            }
        }
        Ok((Arc::new(numbering), count))
    }

    /// Leaves each fragment these of its pieces, and puts more rows where they belong, as one new file. No group may be
    /// twice among them.
    pub(crate) fn with_rows(
        &self,
        view: &Definition,
        old: Contents,
        mut pieces: Vec<Vec<Piece>>,
        rows: RecordBatch,
    ) -> Result<Contents> {
        let is_logged = fits_in_log(std::slice::from_ref(&rows));
        let rows = ViewRows::new(&rows, view.attributes.len())?;
        let cutting = advisor::cut_like(old.tree.layout(), &rows.attributes);

        let mut files = old.files;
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
            let file = FragmentFile::create(view, &[], self.store.create(is_logged)?, &self.cache)?;
            for (pieces, new) in pieces.iter_mut().zip(file.append(&rows, &cutting)?) {
                pieces.extend(new.into_iter().map(|piece| Piece { file: files.len(), ..piece }));
            }
            files.push(file.finish()?);
        }

        let used = pieces.iter().flatten().map(|piece| piece.file).sorted_unstable().dedup().collect_vec();
        pieces.iter_mut().flatten().for_each(|piece| piece.file = used.partition_point(|&file| file < piece.file));
        Ok(Contents {
            tree: FragmentTree::new(layout).ok_or_else(|| Kind::Internal.error("the cuts form no tree"))?.into(),
            pieces: pieces.into(),
            files: used.iter().map(|&file| files[file].clone()).collect(),
            table: Default::default(),
            ..old
        })
    }
}
