//! A view, and the fragments that hold its rows.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use advisor::{FragmentTree, Layout, Predicate, Strategy, Test};
use base::error::{Kind, Result};
use base::values::set_sql;
use itertools::{Itertools, izip};
use serde::{Deserialize, Serialize};
use sql::functions::Numbering;
use sql::{Engine, Tables};
use storage::{DataFile, FileRecord, Piece, Store, Table};

use crate::basis::{DeleteMarks, VersionRecord};
use crate::definition::{Definition, DefinitionRecord};
use crate::filter::QueryFilter;
use crate::out_of_service::OutOfService;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ViewId(pub u32);

impl fmt::Display for ViewId {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "v{}", self.0)
    }
}

#[derive(Debug, Clone)]
pub struct View {
    pub id: ViewId,
    pub pinned: bool,
    pub strategy: Strategy,
    pub definition: Arc<Definition>,
    /// Its rows, or why it is out of service.
    pub contents: Result<Arc<Contents>, OutOfService>,
    /// Shared by every version of the view.
    pub usage: Arc<Usage>,
}

#[derive(Debug, Default)]
pub struct Usage {
    pub hits: AtomicU64,
    pub rows_read: AtomicU64,
}

/// A copy is cheap.
#[derive(Debug, Clone)]
pub struct Contents {
    /// Each role's table, in the version from which the rows were computed.
    pub basis: Vec<Arc<Table>>,
    pub tree: Arc<FragmentTree>,
    /// Where each fragment's rows are. A group may appear in several pieces, which queries merge.
    pub pieces: Arc<[Vec<Piece>]>,
    pub files: Vec<Arc<DataFile>>,
    /// The values that bitmaps hold by number, in order.
    pub numbering: Vec<Arc<DataFile>>,
    /// Those values in memory, once a change has needed them, and how many of them the files have.
    pub numbers: Option<(Arc<Numbering>, u64)>,
    /// By measure, the most that may have been subtracted from any one sum of floats, in absolute values. It may be empty.
    pub subtracted: Vec<f64>,
    /// The workload's predicates when the view was cut, the most important first.
    pub importances: Arc<[ImportanceRecord]>,
    /// The mean rows that the workload read from it when it was cut.
    pub expected_rows: f64,
    /// The reads of each fragment since it was cut. Changes keep the fragments, and so share these.
    pub fragment_hits: Arc<[AtomicU64]>,
    /// Its files as a table, once they have been scanned.
    pub table: OnceLock<Arc<Table>>,
}

pub fn no_hits(fragments: usize) -> Arc<[AtomicU64]> {
    (0..fragments).map(|_| AtomicU64::new(0)).collect()
}

pub struct FragmentSummary {
    pub predicate: String,
    pub rows: u64,
    pub hits: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = Importance)]
pub struct ImportanceRecord {
    pub predicate: String,
    /// The view's rows that satisfy it.
    pub cardinality: f64,
    pub frequency: f64,
    pub importance: f64,
}

impl Contents {
    pub fn rows(&self) -> u64 {
        self.tree.sizes().sum()
    }

    pub fn fragment_count(&self) -> usize {
        self.pieces.len()
    }

    /// Whether the other is this with some changes, and was not built or cut anew.
    pub fn has_cuts_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.fragment_hits, &other.fragment_hits)
    }

    /// Whether so much has changed since it was cut that the cuts, and its first file, no longer fit.
    pub fn is_outgrown(&self) -> bool {
        let later: usize = self.pieces.iter().flatten().filter(|piece| piece.file > 0).map(|piece| piece.rows).sum();
        later >= 1_024 && later as u64 * 4 > self.rows()
    }

    pub fn data_files(&self) -> impl Iterator<Item = &Arc<DataFile>> {
        self.files.iter().chain(&self.numbering)
    }

    pub fn bytes(&self) -> u64 {
        self.data_files().map(|file| file.record.bytes).sum()
    }
}

impl Definition {
    /// The part of a query's predicate that is about this view's attributes, by their numbers.
    pub fn predicate(&self, query_filter: &QueryFilter) -> Predicate {
        query_filter
            .predicate
            .renumbered(&|subject| self.tested_attribute(&query_filter.subjects[subject], &self.source))
    }

    /// How a test of each attribute starts in SQL.
    pub fn subjects(&self) -> Vec<String> {
        let subject = |attribute| match self.brief(attribute) {
            text if text.contains(' ') && !text.ends_with(')') && attribute.try_as_col().is_none() => {
                format!("({text})")
            }
            text => text,
        };
        self.attributes.iter().map(subject).collect()
    }

    pub fn test_sql(&self, subjects: &[String], test: &Test) -> String {
        set_sql(&subjects[test.attribute], &test.values, self.schema.field(test.attribute).data_type())
    }
}

impl View {
    /// The rows that it has, whether or not they are behind its tables.
    pub fn held(&self) -> Option<&Arc<Contents>> {
        match &self.contents {
            Ok(contents) | Err(OutOfService::Behind(contents)) => Some(contents),
            Err(_) => None,
        }
    }

    pub fn is_behind(&self) -> bool {
        matches!(self.contents, Err(OutOfService::Behind(_)))
    }

    pub fn bytes(&self) -> u64 {
        self.held().map_or(0, |contents| contents.bytes())
    }

    /// The view as it stands beside these tables. It serves only if its rows were computed from exactly theirs.
    pub fn aligned(self: &Arc<Self>, tables: &Tables) -> Arc<Self> {
        let Some(held) = self.held() else { return self.clone() };
        let with = |contents| Arc::new(Self { contents, ..Self::clone(self) });
        let pairs = || self.definition.tree.table_keys().map(|key| tables.get(key)).zip(&held.basis);
        if self.contents.is_ok() && pairs().all(|(now, then)| now.is_some_and(|now| Arc::ptr_eq(now, then))) {
            return self.clone();
        }
        if !pairs().all(|(now, then)| now.is_some_and(|now| now.schema == then.schema)) {
            return with(Err(OutOfService::Stale));
        }
        // Rows that upkeep has moved to other files would otherwise look changed.
        let basis = pairs().map(|(now, then)| now.filter(|now| now.version == then.version).unwrap_or(then));
        let contents = match basis.clone().zip(&held.basis).all(|(own, then)| Arc::ptr_eq(own, then)) {
            true => held.clone(),
            false => Arc::new(Contents { basis: basis.cloned().collect(), ..Contents::clone(held) }),
        };
        match pairs().all(|(now, then)| now.is_some_and(|now| now.version == then.version)) {
            true => with(Ok(contents)),
            false => with(Err(OutOfService::Behind(contents))),
        }
    }

    pub fn with_contents(&self, contents: Result<Contents, OutOfService>) -> Arc<Self> {
        Arc::new(Self { contents: contents.map(Arc::new), ..self.clone() })
    }

    pub fn count_read(&self, fragments: &[usize], rows: u64) {
        self.usage.count(1, rows);
        let Ok(contents) = &self.contents else { return };
        for &fragment in fragments {
            contents.fragment_hits[fragment].fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn fragment_hits(&self) -> Vec<u64> {
        self.held()
            .iter()
            .flat_map(|contents| &*contents.fragment_hits)
            .map(|hits| hits.load(Ordering::Relaxed))
            .collect()
    }

    /// Counts that were saved for other cuts are left out.
    pub fn restore_fragment_hits(&self, saved: &[u64]) {
        for contents in self.held().iter().filter(|contents| contents.fragment_count() == saved.len()) {
            contents.fragment_hits.iter().zip(saved).for_each(|(hits, &saved)| hits.store(saved, Ordering::Relaxed));
        }
    }

    pub fn fragments(&self) -> Vec<FragmentSummary> {
        let Some(contents) = self.held() else { return Vec::new() };
        let subjects = self.definition.subjects();
        let predicate = |tests: Vec<Test>| match &tests[..] {
            [] => "TRUE".to_owned(),
            _ => tests.iter().map(|test| self.definition.test_sql(&subjects, test)).join(" AND "),
        };
        izip!(contents.tree.minterms(), contents.tree.sizes(), contents.fragment_hits.iter())
            .map(|(tests, rows, hits)| FragmentSummary {
                predicate: predicate(tests),
                rows,
                hits: hits.load(Ordering::Relaxed),
            })
            .collect()
    }

    pub fn record(&self) -> ViewRecord {
        let records = |files: &[Arc<DataFile>]| files.iter().map(|file| file.record.clone()).collect();
        let reason = || self.contents.as_ref().err().map(OutOfService::to_string).unwrap_or_default();
        let contents = self.held().ok_or_else(reason).map(|contents| ContentsRecord {
            basis: contents.basis.iter().map(|table| VersionRecord::of(table)).collect(),
            subtracted: contents.subtracted.clone(),
            layout: contents.tree.layout().clone(),
            pieces: contents.pieces.clone(),
            files: records(&contents.files),
            numbering: records(&contents.numbering),
            importances: contents.importances.clone(),
            expected_rows: contents.expected_rows,
        });
        ViewRecord {
            id: self.id,
            pinned: self.pinned,
            strategy: self.strategy,
            definition: self.definition.record(),
            contents,
        }
    }

    /// It is yet to be [aligned](Self::aligned).
    pub fn from_record(
        record: ViewRecord,
        tables: &Tables,
        marks: &DeleteMarks,
        store: &Store,
        engine: &Engine,
    ) -> Result<Self> {
        let definition = Definition::from_record(&record.definition, tables, engine)?;
        let open = |records: Vec<FileRecord>| records.into_iter().map(|record| store.published(record)).collect();
        let now = definition.tree.basis(tables)?;
        let basis = match &record.contents {
            Ok(ContentsRecord { basis, .. }) if !basis.is_empty() => {
                basis.iter().zip(&now).map(|(then, now)| then.within(now, marks)).collect()
            }
            _ => Some(now),
        };
        let contents = match (record.contents, basis) {
            (Ok(_), _) if definition.is_outdated_in(&record.definition) => Err(OutOfService::Outdated),
            (Ok(_), None) => Err(OutOfService::Stale),
            (Ok(stored), Some(basis)) => Ok(Arc::new(Contents {
                basis,
                numbers: None,
                subtracted: stored.subtracted,
                tree: FragmentTree::new(stored.layout)
                    .ok_or_else(|| Kind::Damaged.error("its fragments form no tree"))?
                    .into(),
                fragment_hits: no_hits(stored.pieces.len()),
                pieces: stored.pieces,
                files: open(stored.files),
                numbering: open(stored.numbering),
                importances: stored.importances,
                expected_rows: stored.expected_rows,
                table: OnceLock::new(),
            })),
            (Err(reason), _) => Err(OutOfService::Recorded(reason)),
        };
        let ViewRecord { id, pinned, strategy, .. } = record;
        Ok(Self { id, pinned, strategy, definition: Arc::new(definition), contents, usage: Arc::default() })
    }
}

impl Usage {
    pub fn count(&self, hits: u64, rows_read: u64) {
        self.hits.fetch_add(hits, Ordering::Relaxed);
        self.rows_read.fetch_add(rows_read, Ordering::Relaxed);
    }

    /// The hits, and the rows that they read.
    pub fn totals(&self) -> (u64, u64) {
        (self.hits.load(Ordering::Relaxed), self.rows_read.load(Ordering::Relaxed))
    }
}

/// A view as the catalog keeps it.
#[derive(Serialize, Deserialize)]
pub struct ViewRecord {
    id: ViewId,
    pinned: bool,
    strategy: Strategy,
    definition: DefinitionRecord,
    contents: Result<ContentsRecord, String>,
}

impl ViewRecord {
    pub fn has_rows(&self) -> bool {
        self.contents.is_ok()
    }

    /// Whether it takes for granted that its tables have not changed since it was saved.
    pub fn lacks_basis(&self) -> bool {
        self.contents.as_ref().is_ok_and(|contents| contents.basis.is_empty())
    }

    /// The same view, to be built again.
    pub fn without_contents(self, reason: &OutOfService) -> Self {
        Self { contents: Err(reason.to_string()), ..self }
    }

    pub fn into_files(self) -> impl Iterator<Item = FileRecord> {
        self.contents.into_iter().flat_map(|contents| contents.files.into_iter().chain(contents.numbering))
    }
}

#[derive(Serialize, Deserialize)]
struct ContentsRecord {
    layout: Layout,
    /// Formats before 4 saved a view with every change to its tables, and have none.
    #[serde(default)]
    basis: Vec<VersionRecord>,
    pieces: Arc<[Vec<Piece>]>,
    files: Vec<FileRecord>,
    numbering: Vec<FileRecord>,
    importances: Arc<[ImportanceRecord]>,
    expected_rows: f64,
    #[serde(default)]
    subtracted: Vec<f64>,
}
