//! Lets DataFusion read a table's files.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::CachedParquetFileReaderFactory;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfig, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use itertools::Itertools;
use object_store::ObjectMeta;

use crate::files::Place;
use crate::rows::ROW_NUMBER;
use crate::table::Table;

impl Table {
    /// The stored table behind a scan, if there is one.
    pub fn scanned_by(scan: &TableScan) -> Option<Arc<Self>> {
        let provider: Arc<dyn std::any::Any + Send + Sync> = source_as_provider(&scan.source).ok()?;
        provider.downcast().ok()
    }

    /// Whether any reader of Parquet would find just its rows: none is in the log, or marked as deleted.
    pub fn is_plain_parquet(&self) -> bool {
        self.schema.fields().find(ROW_NUMBER).is_none()
            && self.files.iter().all(|file| file.deleted.is_none() && !file.data.is_logged())
            && !self.has_blanks_of_another_type()
    }

    /// Its files as DataFusion finds them, each checked.
    pub fn objects(&self) -> Result<Vec<(ObjectStoreUrl, ObjectMeta)>> {
        Ok(self
            .files
            .iter()
            .map(|file| self.verify(file).and_then(|()| file.data.object()))
            .collect::<Result<_, _>>()?)
    }

    /// The start of a plan in which the table goes by `alias`.
    pub fn plan(self: &Arc<Self>, alias: &str) -> Result<LogicalPlanBuilder> {
        LogicalPlanBuilder::scan(
            datafusion::common::TableReference::bare(alias),
            provider_as_source(self.clone()),
            None,
        )
    }
}

#[async_trait]
impl TableProvider for Table {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if self.files.is_empty() {
            return scan_parquet(session, &self.schema, Vec::new(), 0, projection, limit);
        }
        if !self.is_plain_parquet() {
            let schema = datafusion::common::project_schema(&self.schema, projection)?;
            return self.scan_row_groups(schema, session.config().target_partitions());
        }
        if let Place::Remote(remote) = &self.files[0].data.place {
            session.runtime_env().register_object_store(remote.bucket.as_ref(), remote.objects.clone());
        }
        scan_parquet(session, &self.schema, self.objects()?, self.rows, projection, limit)
    }
}

/// Reads files that are all in one store.
pub fn scan_parquet(
    session: &dyn Session,
    schema: &SchemaRef,
    files: Vec<(ObjectStoreUrl, ObjectMeta)>,
    rows: u64,
    projection: Option<&Vec<usize>>,
    limit: Option<usize>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let Some((url, _)) = files.first().cloned() else {
        return Ok(Arc::new(EmptyExec::new(datafusion::common::project_schema(schema, projection)?)));
    };
    let runtime = session.runtime_env();
    let readers = CachedParquetFileReaderFactory::new(
        runtime.object_store(&url)?,
        runtime.cache_manager.get_file_metadata_cache(),
    );
    let source = ParquetSource::new(schema.clone()).with_parquet_file_reader_factory(Arc::new(readers));
    // Row counts are what the planner needs to build each hash join on its smaller side.
    let statistics = Statistics::new_unknown(schema).with_num_rows(Precision::Exact(rows as usize));
    let config = FileScanConfigBuilder::new(url, Arc::new(source))
        .with_file_group(FileGroup::new(
            files.into_iter().map(|(_, file)| PartitionedFile::new_from_meta(file)).collect(),
        ))
        .with_statistics(statistics)
        .with_projection_indices(projection.cloned())?
        .with_limit(limit);
    Ok(DataSourceExec::from_data_source(config.build()))
}

/// What EXPLAIN says of an operator that reads one of these tables.
pub fn describe_scan<'a>(plan: &dyn ExecutionPlan, tables: impl IntoIterator<Item = &'a Table>) -> Option<String> {
    let source = plan.downcast_ref::<DataSourceExec>()?.data_source();
    let columns = plan.schema().fields().iter().map(|field| field.name()).join(", ");
    let files = source.downcast_ref::<FileScanConfig>()?;
    let first = files.file_groups.iter().flat_map(FileGroup::iter).next().and_then(|file| file.path().filename());
    let has_it = |table: &&Table| table.files.iter().any(|file| Some(file.data.record.name.as_str()) == first);
    let table = tables.into_iter().find(has_it).map_or("", |table| &table.name);
    let filter = files.file_source().filter().map(|filter| format!(", skips by {filter}")).unwrap_or_default();
    let limit = files.limit.map(|limit| format!(", limit={limit}")).unwrap_or_default();
    Some(format!("ScanExec: table {table}, from Parquet, columns=[{columns}]{filter}{limit}"))
}
