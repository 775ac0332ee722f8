//! Writes a result as JSON. It is whole before any of it is sent, so that an error still gets its status.

use std::path::Path;
use std::time::Instant;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use base::error::{Kind, Result};
use datafusion::arrow::array::RecordBatch;
use formats::output;
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio::fs::File;
use tokio::io::{AsyncSeekExt, AsyncWriteExt};
use tokio_util::io::ReaderStream;
use utoipa::ToSchema;
use warehouse::Answer;

use crate::tables::Column;

/// CSV and Arrow are streamed, and have no limit.
const MAX_ROWS: usize = 2_000_000;
const MAX_BYTES: usize = 512 << 20;
/// A longer reply waits on disk.
const BYTES_IN_MEMORY: usize = 1 << 20;
/// Other requests get their turn after this many values.
const VALUES_AT_A_TIME: usize = 16_384;

/// A few rows, written as in a query's result.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(value_type = Vec<Vec<Value>>)]
pub struct JsonRows(Box<RawValue>);

impl JsonRows {
    pub(crate) fn of(rows: &RecordBatch) -> Result<Self> {
        let mut out = vec![b'['];
        output::write_rows(rows, &mut out)?;
        out.push(b']');
        Ok(Self(serde_json::from_slice(&out)?))
    }
}

impl Default for JsonRows {
    fn default() -> Self {
        Self(RawValue::from_string("[]".to_owned()).unwrap_or_default())
    }
}

/// The start of a reply that is too long for memory.
#[derive(Default)]
struct Spool {
    file: Option<File>,
    bytes: usize,
}

impl Spool {
    /// Moves all but the last byte, which tells whether a comma is due.
    async fn take_from(&mut self, out: &mut Vec<u8>, folder: &Path) -> Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(File::from_std(tempfile::tempfile_in(folder)?)),
        };
        let moved = out.len() - 1;
        file.write_all(&out[..moved]).await?;
        out.drain(..moved);
        self.bytes += moved;
        Ok(())
    }

    async fn into_body(self, rest: Vec<u8>) -> Result<Body> {
        let Some(mut file) = self.file else { return Ok(rest.into()) };
        file.write_all(&rest).await?;
        file.flush().await?;
        file.rewind().await?;
        Ok(Body::from_stream(ReaderStream::with_capacity(file, BYTES_IN_MEMORY / 4)))
    }
}

/// The body is a [`super::query::QueryReply`].
pub(crate) async fn json_reply(mut answer: Answer, started: Instant, scratch: &Path) -> Result<Response> {
    let mut out = Vec::with_capacity(4_096);
    let mut spool = Spool::default();
    let mut rows = 0;
    out.extend(b"{\"columns\":");
    serde_json::to_writer(&mut out, &Column::list(&answer.names, &answer.schema))?;
    out.extend(b",\"rows\":[");
    let rows_at_a_time = VALUES_AT_A_TIME.div_ceil(answer.names.len().max(1));
    let mut since_yield = 0;
    while let Some(batch) = answer.batches.try_next().await? {
        rows += batch.num_rows();
        for first in (0..batch.num_rows()).step_by(rows_at_a_time) {
            if rows > MAX_ROWS || spool.bytes + out.len() > MAX_BYTES {
                let error = Kind::TooLarge
                    .error(format!("the result is past the limit for JSON of {MAX_ROWS} rows or 512 MiB"));
                return Err(error.hint("Add a LIMIT, or ask for CSV or Arrow, which are streamed."));
            }
            let part = batch.slice(first, rows_at_a_time.min(batch.num_rows() - first));
            output::write_rows(&part, &mut out)?;
            if out.len() > BYTES_IN_MEMORY {
                spool.take_from(&mut out, scratch).await?;
            }
            since_yield += part.num_rows();
            if since_yield >= rows_at_a_time {
                since_yield = 0;
                tokio::task::yield_now().await;
            }
        }
    }
    out.extend(b"],\"routes\":");
    serde_json::to_writer(&mut out, &answer.routes)?;
    if !answer.warnings.is_empty() {
        out.extend(b",\"warnings\":");
        serde_json::to_writer(&mut out, &answer.warnings)?;
    }
    out.extend(format!(",\"elapsed_ms\":{:.3}}}", started.elapsed().as_secs_f64() * 1e3).bytes());
    let length = [(header::CONTENT_LENGTH, spool.bytes + out.len())];
    Ok((length, [(header::CONTENT_TYPE, "application/json")], spool.into_body(out).await?).into_response())
}
