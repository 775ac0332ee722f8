//! COPY FROM STDIN and COPY TO STDOUT. It names no file, as no SQL can.

mod columns;
mod reading;
mod statement;
mod writing;

use std::sync::Arc;

use base::error::{Error, Kind};
use datafusion::catalog::streaming::StreamingTable;
use futures::TryStreamExt;
use pgwire::messages::copy::{CopyData, CopyDone, CopyInResponse, CopyOutResponse};
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Request};
use sql::{Dialect, Sql};
use tokio::io::AsyncWriteExt;
use warehouse::Query;

use self::reading::Received;
pub(crate) use self::statement::Copy;
use self::statement::{Format, Options};
use crate::connection::Connection;
use crate::failure::{Failure, Outcome, PROTOCOL_VIOLATION, QUERY_CANCELED};
use crate::results::Encoding;

/// The same as an upload's.
const MOST_BYTES: u64 = 64 << 30;

fn formats(options: &Options, columns: usize) -> (i8, i16, Vec<i16>) {
    let is_binary = options.format == Format::Binary;
    (is_binary.into(), columns as i16, vec![is_binary.into(); columns])
}

impl Connection<'_> {
    /// Returns the number of rows.
    pub async fn copy(&mut self, Copy { sql, is_inward, options }: &Copy) -> Outcome<u64> {
        let sql = Sql::from(sql.as_str());
        if *is_inward { self.copy_in(sql, options).await } else { self.copy_out(sql, options).await }
    }

    async fn copy_out(&mut self, sql: Sql, options: &Options) -> Outcome<u64> {
        let mut answer = self.read(sql).await?;
        let (format, count, formats) = formats(options, answer.names.len());
        let encoding = Encoding::new(&answer.schema, &formats, &self.session.settings.sql)?;
        self.wire.send(Reply::CopyOutResponse(CopyOutResponse::new(format, count, formats))).await?;
        let mut writer = writing::Writer::new(options, &answer.names);
        let data = |bytes| Reply::CopyData(CopyData::new(bytes));
        if let Some(header) = writer.header() {
            self.wire.send(data(header)).await?;
        }
        let mut rows = 0;
        while let Some(batch) = answer.batches.try_next().await? {
            let mut columns = encoding.columns(&batch)?;
            for row in 0..batch.num_rows() {
                self.wire.send(data(writer.row(&mut columns, row)?)).await?;
            }
            rows += batch.num_rows() as u64;
        }
        if let Some(trailer) = writer.trailer() {
            self.wire.send(data(trailer)).await?;
        }
        self.wire.send(Reply::CopyDone(CopyDone::new())).await.map(|()| rows)
    }

    /// The rows are received in full before the table is locked, so a slow client holds up no other.
    async fn copy_in(&mut self, sql: Sql, options: &Options) -> Outcome<u64> {
        let mut query = self.session.query(sql).await;
        let columns = self.session.warehouse.columns_to_fill(&query)?;
        let (format, count, formats) = formats(options, columns.len());
        self.wire.send(Reply::CopyInResponse(CopyInResponse::new(format, count, formats))).await?;
        self.wire.flush().await?;
        let received = Received::new(self.receive_rows().await?, columns, options.clone(), query.sql.settings.dialect);
        let rows = StreamingTable::try_new(received.schema.clone(), vec![Arc::new(received)]).map_err(Error::from)?;
        // The text of its values is PostgreSQL's, whatever the dialect.
        query.sql.settings.dialect = Dialect::Postgres;
        let mut answer = self.session.run(Query { copied: Some(Arc::new(rows)), ..query }).await?;
        self.wire.warn(&answer.warnings).await?;
        Ok(answer.written.take().map_or(0, |written| written.rows))
    }

    async fn receive_rows(&mut self) -> Outcome<std::fs::File> {
        let file = tempfile::tempfile_in(self.session.warehouse.scratch()).map_err(Error::from)?;
        let mut file = tokio::io::BufWriter::with_capacity(1 << 20, tokio::fs::File::from_std(file));
        let mut bytes = 0;
        loop {
            match self.wire.receive().await? {
                Some(Request::CopyData(CopyData { data, .. })) => {
                    bytes += data.len() as u64;
                    if bytes > MOST_BYTES {
                        return Err(Kind::TooLarge.error("a COPY may send 64 GiB").into());
                    }
                    file.write_all(&data).await.map_err(Error::from)?;
                }
                Some(Request::CopyDone(_)) => break,
                Some(Request::Flush(_) | Request::Sync(_)) => {}
                Some(Request::CopyFail(own)) => {
                    return Err(Failure::new(QUERY_CANCELED, format!("COPY from stdin failed: {}", own.message)));
                }
                _ => {
                    return Err(
                        Failure::new(PROTOCOL_VIOLATION, "the rows of a COPY did not come to their end").fatal()
                    );
                }
            }
        }
        file.flush().await.map_err(Error::from)?;
        Ok(file.into_inner().into_std().await)
    }
}
