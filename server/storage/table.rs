//! One version of a table. A change makes a new version, which shares the files that it keeps.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use base::names::{TableName, fold_case};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use roaring::RoaringBitmap;

use crate::files::DataFile;
use crate::fragments::FileFragments;
use crate::keys::CheckedKeys;
use crate::row_set::RowSet;
use crate::statistics::{ColumnSummary, FileStatistics};

const UNSETTLED: &str = "tessera.unsettled";

#[derive(Debug)]
pub struct Table {
    /// As the user spelt it, after its schema unless that is `public`.
    pub name: String,
    pub full_name: TableName,
    /// The same for all versions of its rows. It is not stored.
    pub id: u64,
    /// In lower case, as SQL finds it.
    pub key: String,
    /// The columns as the user spelt them.
    pub columns: SchemaRef,
    /// The columns in lower case, as SQL and the files have them.
    pub schema: SchemaRef,
    pub files: Vec<TableFile>,
    pub rows: u64,
    /// Two tables with one version hold the same rows. It is not stored, and means nothing across runs.
    pub version: u64,
    pub(crate) keys: CheckedKeys,
    pub(crate) row_set: OnceLock<Arc<RowSet>>,
    /// By column.
    pub(crate) summaries: Vec<OnceLock<ColumnSummary>>,
}

#[derive(Debug, Clone)]
pub struct TableFile {
    pub data: Arc<DataFile>,
    /// With those that are deleted, as in all that follows.
    pub rows: u64,
    /// The delete marks. Each commit only adds to them.
    pub deleted: Option<Arc<RoaringBitmap>>,
    /// By column.
    pub null_counts: Vec<u64>,
    /// Empty for a file of an earlier format, until upkeep has read it.
    pub statistics: FileStatistics,
    pub fragments: Option<Arc<FileFragments>>,
}

impl Table {
    /// `name` is in its [stored](TableName::stored) form.
    pub fn new(name: &str, columns: SchemaRef, files: Vec<TableFile>) -> Self {
        static VERSIONS: AtomicU64 = AtomicU64::new(0);
        let version = VERSIONS.fetch_add(1, Ordering::Relaxed);
        let full_name = TableName::from_stored(name);
        Self {
            id: version,
            version,
            name: full_name.to_string(),
            full_name,
            key: fold_case(name),
            schema: Self::in_lower_case(&columns),
            summaries: vec![OnceLock::new(); columns.fields().len()],
            columns,
            rows: files.iter().map(TableFile::live_rows).sum(),
            row_set: OnceLock::new(),
            files,
            keys: CheckedKeys::default(),
        }
    }

    /// A view's files, so that they can be scanned as a table's are. Nothing is known of their NULLs.
    pub fn of_view(columns: SchemaRef, files: &[Arc<DataFile>], rows: u64, summaries: Vec<ColumnSummary>) -> Self {
        let file = |data: &Arc<DataFile>| TableFile {
            data: data.clone(),
            rows: 0,
            deleted: None,
            null_counts: vec![1; columns.fields().len()],
            statistics: FileStatistics::default(),
            fragments: None,
        };
        let summaries = summaries.into_iter().map(OnceLock::from).collect();
        Self { rows, summaries, ..Self::new("", columns.clone(), files.iter().map(file).collect()) }
    }

    pub(crate) fn in_lower_case(columns: &Schema) -> SchemaRef {
        let field = |field: &Arc<Field>| Field::new(fold_case(field.name()), field.data_type().clone(), true);
        Arc::new(Schema::new(columns.fields().iter().map(field).collect::<Vec<_>>()))
    }

    /// The same table with other files.
    pub fn with_files(&self, files: Vec<TableFile>) -> Self {
        Self { keys: self.keys.for_other_rows(), ..self.with_columns(self.columns.clone(), files) }
    }

    pub fn with_columns(&self, columns: SchemaRef, files: Vec<TableFile>) -> Self {
        Self { id: self.id, ..Self::new(&self.full_name.stored(), columns, files) }
    }

    /// The same rows. Only what is [declared](crate::declared) of the columns may differ.
    pub fn redeclared(&self, columns: SchemaRef) -> Self {
        Self { columns, ..self.repacked(self.files.clone()) }
    }

    pub fn renamed(&self, name: &TableName) -> Self {
        Self {
            id: self.id,
            keys: self.keys.clone(),
            ..Self::new(&name.stored(), self.columns.clone(), self.files.clone())
        }
    }

    /// The same rows in other files.
    pub fn repacked(&self, files: Vec<TableFile>) -> Self {
        Self { version: self.version, keys: self.keys.clone(), ..self.with_files(files) }
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.data.record.bytes).sum()
    }

    pub fn spelling(&self, column: &str) -> Option<&str> {
        let (index, _) = self.schema.fields().find(column)?;
        Some(self.columns.field(index).name())
    }

    /// A column's type, unless it is the text that a column gets while it has no value.
    pub fn settled_type(&self, column: &str) -> Option<&DataType> {
        let (index, field) = self.schema.fields().find(column)?;
        let is_a_guess = field.data_type().is_string()
            && self.columns.field(index).metadata().contains_key(UNSETTLED)
            && self.is_blank(column);
        (!is_a_guess).then(|| field.data_type())
    }

    /// A column that has had no value yet. It is text until one comes.
    pub fn unsettled_column(name: &str) -> Field {
        Field::new(name, DataType::Utf8View, true).with_metadata([(UNSETTLED.to_owned(), String::new())].into())
    }

    pub fn has_nulls(&self, column: &str) -> bool {
        let column = self.schema.fields().find(column);
        column.is_none_or(|(index, _)| self.files.iter().any(|file| file.null_counts.get(index) != Some(&0)))
    }
}
