//! Loading files into a table.

use std::path::Path;

use axum::Json;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::{HeaderMap, Uri, header};
use base::error::{Error, Kind, Result};
use formats::ingest::{Format, Options, Part, Spool};
use futures::{Stream, TryStreamExt};
use percent_encoding::percent_decode;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio::io::AsyncWriteExt;
use utoipa::{IntoParams, ToSchema};
use warehouse::{LoadRequest, Mode, Source};

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::{Name, interrupted, query_string, too_large};
use crate::tables::Column;

const MAX_UPLOAD_BYTES: u64 = 64 << 30;
const MAX_PARTS: usize = 100_000;
const MAX_NAME_BYTES: usize = 4_096;
/// The parser holds in memory whatever comes before a part's content.
const MAX_BYTES_BETWEEN_PARTS: u64 = 64 << 20;

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub struct LoadParams {
    #[param(inline)]
    pub mode: Mode,
    /// Read and check the whole file, and store nothing.
    pub dry_run: bool,
    /// Leave out the parts whose Content-Location the table has been loaded from.
    pub once: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct LoadReply {
    pub table: String,
    pub rows_added: u64,
    pub rows_total: u64,
    /// Each guess that you may want to check.
    pub warnings: Vec<String>,
    /// The table's columns after the load.
    pub columns: Vec<Column>,
    /// With `once`: how many parts were left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub files_skipped: Option<usize>,
    /// The first 20 rows of a dry run, in the order of `columns`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Vec<serde_json::Value>>>)]
    pub preview: Option<Box<RawValue>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct FileReply {
    pub location: String,
    pub bytes: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct FilesReply {
    pub files: Vec<FileReply>,
}

/// List the files that a table has been loaded from, as far as they came with a Content-Location.
#[utoipa::path(get, path = "/tables/{name}/files", tag = "tables", operation_id = "list_loaded_files", params(("name" = String, Path)),
    responses((status = 200, description = "The files.", body = FilesReply)))]
pub(crate) async fn files(State(warehouse): Shared, Name(name): Name) -> ApiResult<Json<FilesReply>> {
    let files = tokio::task::block_in_place(|| warehouse.loaded_files(&name))?.into_iter();
    Ok(Json(FilesReply { files: files.map(|file| FileReply { location: file.location, bytes: file.bytes }).collect() }))
}

/// Load a file, or several as multipart/form-data: all of their rows, or none.
///
/// The table is created if it is absent. Under any other content type, the format is found from the bytes.
#[utoipa::path(post, path = "/tables/{name}/rows", tag = "tables", params(("name" = String, Path), LoadParams, Options),
    request_body(content((String = "text/csv"), (String = "application/x-ndjson"), (String = "application/vnd.apache.parquet"), (String = "application/octet-stream"), (String = "multipart/form-data"))),
    responses((status = 200, description = "The rows are stored.", body = LoadReply)))]
pub(crate) async fn load(
    State(warehouse): Shared,
    Name(name): Name,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<LoadReply>> {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    if text(header::CONTENT_LENGTH)
        .and_then(|length| length.parse().ok())
        .is_some_and(|bytes: u64| bytes > MAX_UPLOAD_BYTES)
    {
        return Err(too_large(MAX_UPLOAD_BYTES).into());
    }
    let content_type = text(header::CONTENT_TYPE).unwrap_or_default();
    let mut spooler = Spooler { scratch: &warehouse.scratch(), bytes: 0, fault: None };
    let files = match multer::parse_boundary(content_type) {
        Ok(boundary) => spooler.parts(body, boundary).await?,
        Err(multer::Error::NoBoundary) => return Err(malformed(multer::Error::NoBoundary).into()),
        Err(_) => {
            let file = spooler.spool(body.into_data_stream().map_err(interrupted), || ()).await?;
            file.map(|file| Source { part: Part { name: None, file }, location: None }).into_iter().collect()
        }
    };
    spooler.fault.map_or(Ok(()), Err)?;
    refuse_unknown_options(&uri)?;
    let LoadParams { mode, dry_run, once } = query_string(&uri)?;
    let mut options: Options = query_string(&uri)?;
    options.format = options.format.or_else(|| Format::of_content_type(content_type));
    // One object to a line, even if there is only one line.
    if content_type.starts_with("application/x-ndjson") {
        options.records.get_or_insert_with(|| "none".to_owned());
    }
    let loaded = warehouse.load(name, LoadRequest { files, mode, options, dry_run, once }).await?;
    Ok(Json(LoadReply {
        preview: dry_run.then(|| as_json(&loaded.preview)).transpose()?,
        files_skipped: once.then_some(loaded.files_skipped),
        columns: Column::of(&loaded.columns),
        table: loaded.table,
        rows_added: loaded.rows_added,
        rows_total: loaded.rows_total,
        warnings: loaded.warnings,
    }))
}

fn as_json(batches: &[datafusion::arrow::array::RecordBatch]) -> Result<Box<RawValue>> {
    let mut rows = vec![b'['];
    batches.iter().try_for_each(|batch| formats::output::write_rows(batch, &mut rows))?;
    rows.push(b']');
    Ok(serde_json::from_slice(&rows)?)
}

/// A mistyped `mode` or `dry_run` would otherwise append rows.
fn refuse_unknown_options(uri: &Uri) -> Result<()> {
    let known = [LoadParams::into_params(|| None), Options::into_params(|| None)].concat();
    match query_string::<Vec<(String, String)>>(uri)?
        .iter()
        .find(|(name, _)| known.iter().all(|param| param.name != *name))
    {
        Some((name, _)) => Err(Kind::InvalidRequest
            .error(format!("unknown option \"{name}\""))
            .suggest(name, known.iter().map(|param| param.name.as_str()))),
        None => Ok(()),
    }
}

fn malformed(error: multer::Error) -> Error {
    Kind::InvalidRequest.error(format!("the multipart body is not whole: {error}"))
}

/// Saves files in the scratch folder.
struct Spooler<'a> {
    scratch: &'a Path,
    bytes: u64,
    /// After a failure the rest is still read, so that the client gets to hear of it.
    fault: Option<Error>,
}

impl Spooler<'_> {
    async fn parts(&mut self, body: Body, boundary: String) -> Result<Vec<Source>> {
        use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
        let held = AtomicU64::new(0);
        let chunks = body.into_data_stream().map_err(interrupted).and_then(async |chunk| {
            // The parser takes all that has arrived before it hands any on, so it is made to wait now and then.
            let before = held.fetch_add(chunk.len() as u64, Relaxed);
            if before >> 20 != (before + chunk.len() as u64) >> 20 {
                tokio::task::yield_now().await;
            }
            if before > MAX_BYTES_BETWEEN_PARTS { Err(too_large(MAX_BYTES_BETWEEN_PARTS)) } else { Ok(chunk) }
        });
        let (mut form, mut files) = (multer::Multipart::new(chunks, boundary), Vec::new());
        while let Some(field) = form.next_field().await.map_err(malformed)? {
            let name = field.file_name().map(str::to_owned);
            let location = field.headers().get(header::CONTENT_LOCATION);
            let location = location.map(|own| percent_decode(own.as_bytes()).decode_utf8_lossy().into_owned());
            if files.len() == MAX_PARTS
                || [&name, &location].into_iter().flatten().any(|own| own.len() > MAX_NAME_BYTES)
            {
                return Err(Kind::TooLarge
                    .error(format!("a load has at most {MAX_PARTS} files, with names of {MAX_NAME_BYTES} bytes")));
            }
            if name.is_none() {
                let error = Kind::InvalidRequest
                    .error(format!("the part \"{}\" has no file name", field.name().unwrap_or_default()));
                self.fault.get_or_insert(error.hint("Options go in the URL."));
            }
            let file = self.spool(field.map_err(malformed), || held.store(0, Relaxed)).await?;
            files.extend(file.map(|file| Source { part: Part { name, file }, location }));
        }
        Ok(files)
    }

    /// `None` after a [fault](Self::fault).
    async fn spool(&mut self, chunks: impl Stream<Item = Result<Bytes>>, on_chunk: impl Fn()) -> Result<Option<Spool>> {
        let mut out =
            self.fault.clone().map_or_else(|| Ok(tempfile::NamedTempFile::new_in(self.scratch)?), Err).map(|own| {
                let (file, path) = own.into_parts();
                (tokio::io::BufWriter::with_capacity(1 << 20, tokio::fs::File::from_std(file)), path)
            });
        let mut chunks = std::pin::pin!(chunks);
        while let Some(chunk) = chunks.try_next().await? {
            on_chunk();
            self.bytes += chunk.len() as u64;
            if self.bytes > MAX_UPLOAD_BYTES {
                return Err(too_large(MAX_UPLOAD_BYTES));
            }
            if let Ok((file, _)) = &mut out
                && let Err(error) = file.write_all(&chunk).await
            {
                out = Err(error.into());
            }
        }
        let finish = async {
            let (mut file, path) = out?;
            file.flush().await?;
            Ok(Spool::from(path))
        };
        Ok(finish.await.map_err(|error: Error| self.fault = Some(error)).ok())
    }
}
