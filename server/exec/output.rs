//! Chunks as Arrow batches: the result of a run, and the input of DataFusion's operators.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::{RecordBatchReceiverStream, RecordBatchStreamAdapter};
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use storage::without_other_rows;

use crate::chunk::{Chunk, Chunks};
use crate::run::Run;
use crate::stage::places;
use crate::streaming::mapped;

pub(crate) fn result(run: Run) -> SendableRecordBatchStream {
    let plan = run.plan.clone();
    let field =
        |(name, column): (&Arc<Field>, _)| Field::new(name.name(), plan.columns.data_type(column).clone(), true);
    let fields = plan.schema.fields().iter().zip(plan.query().outputs.iter().copied()).map(field);
    let schema = Arc::new(Schema::new(fields.collect_vec()));
    let own = schema.clone();
    let started = async move {
        let run = run.shared();
        let query = plan.query();
        let outputs = places(query.outputs.iter().copied(), &query.root.columns)?;
        let as_result = |chunks| {
            let outputs = outputs.clone();
            batches(mapped(chunks, move |chunk| Ok(chunk.select(&outputs))), own.clone())
        };
        let streams = run.start(&query.root).await?.into_iter().map(as_result).collect();
        Ok::<_, DataFusionError>(merged(streams, own))
    };
    Box::pin(RecordBatchStreamAdapter::new(schema, stream::once(started).try_flatten()))
}

fn merged(mut streams: Vec<SendableRecordBatchStream>, schema: SchemaRef) -> SendableRecordBatchStream {
    if streams.len() == 1 {
        return streams.remove(0);
    }
    let mut merged = RecordBatchReceiverStream::builder(schema, streams.len());
    for mut batches in streams {
        let sender = merged.tx();
        merged.spawn(async move {
            while let Some(batch) = batches.next().await
                && sender.send(batch).await.is_ok()
            {}
            Ok(())
        });
    }
    merged.build()
}

pub(crate) fn batches(chunks: Chunks, schema: SchemaRef) -> SendableRecordBatchStream {
    let own = schema.clone();
    Box::pin(RecordBatchStreamAdapter::new(schema, chunks.map(move |chunk| Ok(batch(&chunk?, &own)?))))
}

fn batch(chunk: &Chunk, schema: &SchemaRef) -> Result<RecordBatch> {
    let arrays =
        chunk.columns.iter().map(|column| column.values()?.to_array().map(without_other_rows)).try_collect()?;
    let options = RecordBatchOptions::new().with_row_count(Some(chunk.rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), arrays, &options)?)
}
