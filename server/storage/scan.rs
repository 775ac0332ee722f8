//! Lets DataFusion read a table's files.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{Result, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::CachedParquetFileReaderFactory;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use super::cache::ColumnCache;
use super::cached_scan::CachedScan;
use super::rows::ROW_NUMBER;
use super::table::Table;

impl Table {
    /// The stored table behind a scan, if there is one.
    pub fn scanned_by(scan: &TableScan) -> Option<Arc<Self>> {
        let provider: Arc<dyn std::any::Any + Send + Sync> = source_as_provider(&scan.source).ok()?;
        provider.downcast().ok()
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
            return Ok(Arc::new(EmptyExec::new(datafusion::common::project_schema(&self.schema, projection)?)));
        }
        if self.schema.fields().find(ROW_NUMBER).is_some() {
            return self.scan_numbered(projection);
        }
        // Under a LIMIT, the first rows will do, and the Parquet reader decodes no more.
        if let Some(cache) = session.config().get_extension::<ColumnCache>().filter(|_| limit.is_none()) {
            let columns = datafusion::common::project_schema(&self.schema, projection)?;
            if let Some(scan) = CachedScan::new(self, columns, cache, session.config().target_partitions())? {
                return Ok(DataSourceExec::from_data_source(scan));
            }
        }
        let mut files = Vec::with_capacity(self.files.len());
        for file in &self.files {
            self.verify(file)?;
            files.push(PartitionedFile::new_from_meta(file.data.object()?));
        }
        let (url, runtime) = (ObjectStoreUrl::local_filesystem(), session.runtime_env());
        let readers = CachedParquetFileReaderFactory::new(
            runtime.object_store(&url)?,
            runtime.cache_manager.get_file_metadata_cache(),
        );
        let source = ParquetSource::new(self.schema.clone()).with_parquet_file_reader_factory(Arc::new(readers));
        // Row counts are what the planner needs to build each hash join on its smaller side.
        let statistics = Statistics::new_unknown(&self.schema).with_num_rows(Precision::Exact(self.rows as usize));
        let config = FileScanConfigBuilder::new(url, Arc::new(source))
            .with_file_group(FileGroup::new(files))
            .with_statistics(statistics)
            .with_projection_indices(projection.cloned())?
            .with_limit(limit);
        Ok(DataSourceExec::from_data_source(config.build()))
    }
}
