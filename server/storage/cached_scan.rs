//! Reads a table's columns through the cache, so that only the first query decodes them.

use std::fmt;
use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result as DataFusionResult, Statistics};
use datafusion::datasource::source::DataSource;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::DisplayFormatType;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;

use crate::cache::ColumnCache;
use crate::columns::RowGroup;
use crate::table::Table;

/// One scan may fill this share of the cache. A larger one would push out its own start, and the views.
const LARGEST_SHARE: f64 = 1.0 / 3.0;

pub(crate) struct CachedScan {
    table: String,
    cache: Arc<ColumnCache>,
    schema: SchemaRef,
    partitions: Vec<Vec<RowGroup>>,
}

impl CachedScan {
    /// `None` if these columns of the table are too large for the cache, or may be.
    pub fn new(table: &Table, schema: SchemaRef, cache: Arc<ColumnCache>, cores: usize) -> Result<Option<Self>> {
        let groups = table.row_groups()?;
        if !decoded_bytes(&groups, &schema).is_some_and(|bytes| bytes as f64 <= cache.capacity() as f64 * LARGEST_SHARE)
        {
            return Ok(None);
        }
        let count = cores.min(groups.len()).max(1);
        let partitions = (0..count).map(|first| groups.iter().skip(first).step_by(count).cloned().collect()).collect();
        Ok(Some(Self { table: table.key.clone(), cache, schema, partitions }))
    }
}

/// At least what the columns take as Arrow arrays, where that can be told from the files' footers.
fn decoded_bytes(groups: &[RowGroup], columns: &Schema) -> Option<usize> {
    let width = |data_type: &DataType| match data_type {
        DataType::Boolean => Some(1),
        DataType::Utf8View => Some(16),
        other => other.primitive_width(),
    };
    let row: usize = columns.fields().iter().map(|field| width(field.data_type())).sum::<Option<_>>()?;
    let has_text = columns.fields().iter().any(|field| field.data_type().is_string());
    Some(groups.iter().map(|group| group.rows * row + if has_text { group.encoded_bytes } else { 0 }).sum())
}

impl fmt::Debug for CachedScan {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "table {}, from the cache", self.table)
    }
}

impl DataSource for CachedScan {
    fn open(&self, partition: usize, _: Arc<TaskContext>) -> DataFusionResult<SendableRecordBatchStream> {
        let cache = self.cache.clone();
        let schema = self.schema.clone();
        let read = move |group: RowGroup| -> DataFusionResult<RecordBatch> {
            Ok(group.batch(&schema, |column| cache.column(&group.file, group.number, column))?)
        };
        let batches = futures::stream::iter(self.partitions[partition].clone().into_iter().map(read));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches)))
    }

    fn fmt_as(&self, _: DisplayFormatType, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{self:?}")
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.partitions.len())
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(self.schema.clone())
    }

    fn partition_statistics(&self, partition: Option<usize>) -> DataFusionResult<Arc<Statistics>> {
        let partitions = partition.map_or(&self.partitions[..], |one| &self.partitions[one..=one]);
        let rows = partitions.iter().flatten().map(|group| group.rows).sum();
        Ok(Arc::new(Statistics::new_unknown(&self.schema).with_num_rows(Precision::Exact(rows))))
    }

    fn with_fetch(&self, _: Option<usize>) -> Option<Arc<dyn DataSource>> {
        None
    }

    fn fetch(&self) -> Option<usize> {
        None
    }

    fn try_swapping_with_projection(&self, _: &ProjectionExprs) -> DataFusionResult<Option<Arc<dyn DataSource>>> {
        Ok(None)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DataFusionResult<TreeNodeRecursion>,
    ) -> DataFusionResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}
