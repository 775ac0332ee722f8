//! Listing, loading and dropping tables.

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, Uri, header};
use axum::{Extension, Json};
use base::error::{Kind, Result};
use base::types::type_name;
use datafusion::arrow::datatypes::Schema;
use formats::ingest::{Format, Options};
use futures::TryStreamExt;
use serde::{Deserialize, Serialize};
use storage::Table;
use tokio::io::AsyncWriteExt;
use utoipa::{IntoParams, ToSchema};
use warehouse::tokens::Grant;
use warehouse::{Caller, Mode, Profile, Protocol, Warehouse};

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::{Name, interrupted, query_string, too_large};
use crate::relationships::RelationshipReply;

const MAX_UPLOAD_BYTES: u64 = 64 << 30;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Column {
    pub name: String,
    #[serde(rename = "type")]
    pub data_type: String,
}

impl Column {
    pub(crate) fn list<'a>(names: impl IntoIterator<Item = &'a String>, schema: &Schema) -> Vec<Self> {
        names
            .into_iter()
            .zip(schema.fields())
            .map(|(name, field)| Self { name: name.clone(), data_type: type_name(field.data_type()) })
            .collect()
    }

    fn of(schema: &Schema) -> Vec<Self> {
        Self::list(schema.fields().iter().map(|field| field.name()), schema)
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TableReply {
    /// After its schema and a dot, unless that is `public`.
    pub name: String,
    #[serde(default)]
    pub schema: String,
    /// Its name as SQL has it, in quotes where it needs them.
    #[serde(default)]
    pub sql_name: String,
    pub rows: u64,
    /// Its stored size.
    pub bytes: u64,
    pub columns: Vec<Column>,
    /// How many fragments tuning has cut it into, if any.
    #[serde(default)]
    pub fragments: usize,
    /// The columns that it is cut along, the first cut's first.
    #[serde(default)]
    pub cut_by: Vec<String>,
}

impl From<&Table> for TableReply {
    fn from(table: &Table) -> Self {
        Self {
            name: table.name.clone(),
            schema: table.full_name.schema.clone(),
            sql_name: table.full_name.sql(),
            rows: table.rows,
            bytes: table.bytes(),
            columns: Column::of(&table.columns),
            fragments: table.cuts().map_or(0, |cuts| cuts.fragments),
            cut_by: table.cuts().map(|cuts| cuts.attributes.clone()).unwrap_or_default(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TablesReply {
    pub tables: Vec<TableReply>,
    /// The joins that queries have made or people have added, where the key is unique.
    pub relationships: Vec<RelationshipReply>,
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
}

#[derive(Serialize, ToSchema)]
pub struct Dropped {
    pub dropped: String,
}

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub struct LoadParams {
    #[param(inline)]
    pub mode: Mode,
    /// Read and check the whole file, and store nothing.
    pub dry_run: bool,
}

/// List the tables.
#[utoipa::path(get, path = "/tables", tag = "tables", operation_id = "list_tables", responses((status = 200, description = "The tables.", body = TablesReply)))]
pub(crate) async fn list(State(warehouse): Shared) -> ApiResult<Json<TablesReply>> {
    let tables = warehouse.snapshot().tables.values().map(|table| TableReply::from(&**table)).collect();
    let relationships = warehouse.relationships().await?.into_iter().map(|own| RelationshipReply::new(own, &warehouse));
    Ok(Json(TablesReply { tables, relationships: relationships.collect() }))
}

/// Describe a table.
#[utoipa::path(get, path = "/tables/{name}", tag = "tables", operation_id = "show_table", params(("name" = String, Path)),
    responses((status = 200, description = "The table.", body = TableReply)))]
pub(crate) async fn show(State(warehouse): Shared, Name(name): Name) -> ApiResult<Json<TableReply>> {
    Ok(Json(TableReply::from(&**warehouse.snapshot().table(&name)?)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct ProfileParams {
    /// Only this column.
    column: Option<String>,
}

/// Count the NULLs and the values of each column. It reads all rows.
#[utoipa::path(get, path = "/tables/{name}/profile", tag = "tables", operation_id = "profile_table", params(("name" = String, Path), ProfileParams),
    responses((status = 200, description = "The profile.", body = Profile)))]
pub(crate) async fn profile(
    State(warehouse): Shared,
    Extension(grant): Extension<Grant>,
    Name(name): Name,
    uri: Uri,
) -> ApiResult<Json<Profile>> {
    let ProfileParams { column } = query_string(&uri)?;
    Ok(Json(warehouse.profile(&name, column.as_deref(), Caller::new(Protocol::Http, &grant)).await?))
}

/// Drop a table and its views.
#[utoipa::path(delete, path = "/tables/{name}", tag = "tables", operation_id = "drop_table", params(("name" = String, Path)),
    responses((status = 200, description = "It is gone.", body = Dropped)))]
pub(crate) async fn remove(State(warehouse): Shared, Name(name): Name) -> ApiResult<Json<Dropped>> {
    warehouse.drop_table(&name).await?;
    Ok(Json(Dropped { dropped: name }))
}

/// Load a file: all of its rows, or none.
///
/// The table is created if it is absent. Under any other content type, the format is found from the bytes.
#[utoipa::path(post, path = "/tables/{name}/rows", tag = "tables", params(("name" = String, Path), LoadParams, Options),
    request_body(content((String = "text/csv"), (String = "application/x-ndjson"), (String = "application/vnd.apache.parquet"), (String = "application/octet-stream"))),
    responses((status = 200, description = "The rows are stored.", body = LoadReply)))]
pub(crate) async fn load(
    State(warehouse): Shared,
    Name(name): Name,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<LoadReply>> {
    let declared_bytes =
        headers.get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if declared_bytes.is_some_and(|bytes| bytes > MAX_UPLOAD_BYTES) {
        return Err(too_large(MAX_UPLOAD_BYTES).into());
    }
    let file = spool(&warehouse, body).await?;
    refuse_unknown_options(&uri)?;
    let LoadParams { mode, dry_run } = query_string(&uri)?;
    let mut options: Options = query_string(&uri)?;
    options.format =
        options.format.or_else(|| Format::of_content_type(headers.get(header::CONTENT_TYPE)?.to_str().ok()?));
    let loaded = warehouse.load(name, file, mode, options, dry_run).await?;
    let table = loaded.table;
    let columns = Column::of(&loaded.columns);
    Ok(Json(LoadReply {
        table,
        rows_added: loaded.rows_added,
        rows_total: loaded.rows_total,
        warnings: loaded.warnings,
        columns,
    }))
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

/// Saves the body to a file without a name, which goes away with its handle.
async fn spool(warehouse: &Warehouse, body: Body) -> Result<std::fs::File> {
    let mut file = tokio::io::BufWriter::with_capacity(
        1 << 20,
        tokio::fs::File::from_std(tempfile::tempfile_in(warehouse.scratch())?),
    );
    let mut chunks = body.into_data_stream();
    let mut bytes = 0;
    let mut written = Ok(());
    while let Some(chunk) = chunks.try_next().await.map_err(interrupted)? {
        bytes += chunk.len() as u64;
        if bytes > MAX_UPLOAD_BYTES {
            return Err(too_large(MAX_UPLOAD_BYTES));
        }
        // After a failure the rest is still read, so that the client gets to hear of it.
        if written.is_ok() {
            written = file.write_all(&chunk).await;
        }
    }
    written?;
    file.flush().await?;
    Ok(file.into_inner().into_std().await)
}
