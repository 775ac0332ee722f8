//! A table travels to the scheduler as the list of its files, so a plan reads exactly one snapshot.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use base::error::Error;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, TableReference, not_impl_err};
use datafusion::execution::TaskContext;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use object_store::ObjectMeta;
use serde::{Deserialize, Serialize};
use storage::{Table, scan_parquet};

#[derive(Debug)]
pub(crate) struct TableCodec;

#[derive(Debug, Serialize, Deserialize)]
struct Files {
    rows: u64,
    /// The store, the path and the size of each.
    files: Vec<(String, String, u64)>,
}

#[derive(Debug)]
struct SharedTable(SchemaRef, Files);

impl LogicalExtensionCodec for TableCodec {
    fn try_encode_table_provider(
        &self,
        _: &TableReference,
        table: Arc<dyn TableProvider>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let Some(table) = (&*table as &dyn Any).downcast_ref::<Table>() else {
            return not_impl_err!("only stored tables are read on the cluster");
        };
        let files =
            table.objects()?.into_iter().map(|(store, file)| (store.to_string(), file.location.to_string(), file.size));
        Ok(serde_json::to_writer(out, &Files { rows: table.rows, files: files.collect() }).map_err(Error::from)?)
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        _: &TableReference,
        schema: SchemaRef,
        _: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        Ok(Arc::new(SharedTable(schema, serde_json::from_slice(bytes).map_err(Error::from)?)))
    }

    fn try_encode(&self, node: &Extension, _: &mut Vec<u8>) -> Result<()> {
        not_impl_err!("{} does not run on the cluster", node.node.name())
    }

    fn try_decode(&self, _: &[u8], _: &[LogicalPlan], _: &TaskContext) -> Result<Extension> {
        not_impl_err!("a plan has a step that this scheduler does not know")
    }
}

#[async_trait]
impl TableProvider for SharedTable {
    fn schema(&self) -> SchemaRef {
        self.0.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Self(schema, Files { rows, files }) = self;
        let object = |(store, path, size): &(String, String, u64)| {
            let location = object_store::path::Path::parse(path)?;
            let file =
                ObjectMeta { location, size: *size, last_modified: Default::default(), e_tag: None, version: None };
            Ok((ObjectStoreUrl::parse(store)?, file))
        };
        scan_parquet(session, schema, files.iter().map(object).collect::<Result<_>>()?, *rows, projection, limit)
    }
}
