//! Builds a view from groups that a cluster has computed. Only the cutting is done here.

use std::sync::Arc;

use base::error::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{ident, lit};
use futures::TryStreamExt;
use sql::{Now, Tables};
use storage::{Table, TableWriter};
use views::{Contents, Function, ROW_COUNT};

use crate::builder::{BuildSpec, Builder};

impl Builder {
    /// `None` if the view is to be built here.
    pub(crate) async fn build_on_cluster(&self, spec: &BuildSpec, tables: &Tables) -> Option<Result<Contents>> {
        let view = &spec.definition;
        // The values in a view's bitmaps are numbered in one process.
        let counts_distinct = view.measures.iter().any(|measure| measure.function == Function::Distinct);
        if counts_distinct || !self.engine.has_cluster_for(tables.get(&view.tree.fact)?.rows) {
            return None;
        }
        let joined = view.tree.scan_fact(tables).and_then(|facts| view.tree.join_onto(facts, tables)).ok()?;
        let keep = async |mut groups: SendableRecordBatchStream| {
            let mut files = TableWriter::new(&self.store, &view.schema);
            while let Some(batch) = groups.try_next().await? {
                files.write(batch.columns())?;
            }
            Ok(Arc::new(Table::new("groups", view.schema.clone(), files.finish()?)))
        };
        let groups = self.engine.on_cluster(&view.aggregate(joined, &Arc::default()).ok()?, Now::read(), keep).await?;
        let cut = async {
            // Without attributes, even no rows aggregate to one group.
            let plan = groups.plan(&groups.key)?.filter(ident(ROW_COUNT).gt(lit(0i64)))?;
            self.cut_groups(spec, (plan, groups.rows), tables, view.tree.basis(tables)?, Vec::new()).await
        };
        Some(cut.await)
    }
}
