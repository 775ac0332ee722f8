//! Reading, declaring and exporting the workload.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, Uri, header};
use axum::response::IntoResponse;
use base::clock;
use base::error::{Kind, Result};
use serde::{Deserialize, Serialize, Serializer};
use sql::{Dialect, Settings, Sql};
use tuning::workload::{Entry, formats};
use utoipa::{IntoParams, ToSchema};
use warehouse::Skipped;

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::{parse_json, query_string, read_body};

const MAX_WORKLOAD_BYTES: usize = 64 << 20;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Shape {
    pub id: String,
    /// Its latest query.
    pub sql: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub params: Vec<serde_json::Value>,
    #[serde(default)]
    pub dialect: Dialect,
    /// Unless it is UTC.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_zone: Option<String>,
    /// How often it was asked, in all.
    #[serde(serialize_with = "whole_if_possible")]
    pub frequency: f64,
    /// The frequency that tuning goes by. It halves every hour.
    pub weight: f64,
    pub attributes: Vec<String>,
    pub measures: Vec<String>,
    pub predicates: Vec<String>,
    /// The times that it ran, and those on which every aggregate came from a view.
    pub runs: u64,
    pub hits: u64,
    pub mean_ms: Option<f64>,
    /// Its weight times the rows that its latest query read.
    pub cost: f64,
    /// Where its latest query went, and why if that was the base tables.
    pub view: Option<String>,
    pub reason: Option<String>,
    pub last_seen: String,
}

fn whole_if_possible<S: Serializer>(count: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if (count - count.round()).abs() < 1e-4 && *count >= 0.5 {
        serializer.serialize_u64(count.round() as u64)
    } else {
        serializer.serialize_f64(*count)
    }
}

impl From<(String, Entry)> for Shape {
    fn from((id, entry): (String, Entry)) -> Self {
        let Sql { text, params, settings } = entry.sql();
        let weight = entry.weight();
        let cost = entry.cost();
        Self {
            id,
            sql: text,
            params,
            dialect: settings.dialect,
            time_zone: settings.time_zone().map(str::to_owned),
            frequency: entry.frequency,
            weight,
            attributes: entry.attributes,
            measures: entry.measures,
            predicates: entry.predicates,
            runs: entry.runs,
            hits: entry.hits,
            mean_ms: (entry.runs > 0).then(|| entry.elapsed_ms / entry.runs as f64),
            cost,
            view: entry.view,
            reason: entry.reason,
            last_seen: clock::iso(entry.last_seen),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct WorkloadReply {
    pub queries: Vec<Shape>,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct WorkloadRequest {
    queries: Vec<Declared>,
}

#[derive(Deserialize, ToSchema)]
struct Declared {
    sql: String,
    /// Without values, `$1` stands for any literal.
    params: Option<Vec<serde_json::Value>>,
    dialect: Option<Dialect>,
    /// Default: UTC.
    time_zone: Option<String>,
    /// Default: 1.
    #[schema(minimum = 0)]
    frequency: Option<f64>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ReplacedReply {
    pub accepted: usize,
    pub skipped: Vec<Skipped>,
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub(crate) struct ListParams {
    /// List only the shapes that no view serves now, the costliest first.
    unserved: bool,
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub(crate) struct ReplaceParams {
    /// That of the queries which name none. Default: tessera.
    #[param(inline)]
    dialect: Option<Dialect>,
}

/// List the query shapes, the most frequent first.
#[utoipa::path(get, path = "/workload", tag = "workload", operation_id = "list_workload", params(ListParams),
    responses((status = 200, description = "The shapes.", body = WorkloadReply)))]
pub(crate) async fn list(State(warehouse): Shared, uri: Uri) -> ApiResult<Json<WorkloadReply>> {
    let entries = if query_string::<ListParams>(&uri)?.unserved {
        warehouse.unserved().await?
    } else {
        warehouse.workload.entries()
    };
    Ok(Json(WorkloadReply { queries: entries.into_iter().map(Shape::from).collect() }))
}

/// Replace the workload, without running its queries.
///
/// The body is JSON, a script of statements, or pg_stat_statements as CSV.
#[utoipa::path(put, path = "/workload", tag = "workload", operation_id = "replace_workload", params(ReplaceParams),
    request_body(content((WorkloadRequest = "application/json"), (String = "application/sql"), (String = "text/csv"))),
    responses((status = 200, description = "What was taken.", body = ReplacedReply)))]
pub(crate) async fn replace(
    State(warehouse): Shared,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<ReplacedReply>> {
    let bytes = read_body(body, MAX_WORKLOAD_BYTES).await?;
    let text = || std::str::from_utf8(&bytes).map_err(|_| Kind::InvalidFile.error("the file is not UTF-8"));
    let dialect = query_string::<ReplaceParams>(&uri)?.dialect.unwrap_or_default();
    let settings = Settings::new(dialect, None)?;
    let content_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    let queries = match content_type.map(str::trim) {
        Some("application/sql" | "text/x-sql") => formats::read_script(text()?, &settings)?,
        Some("text/csv") => formats::read_statistics(text()?, &settings)?,
        _ => {
            let declared = |query: Declared| {
                let settings = Settings::new(query.dialect.unwrap_or(dialect), query.time_zone.as_deref())?;
                let sql = Sql { text: query.sql, params: query.params.unwrap_or_default(), settings };
                Ok((sql, query.frequency.unwrap_or(1.0)))
            };
            parse_json::<WorkloadRequest>(&bytes)?
                .queries
                .into_iter()
                .map(declared)
                .collect::<base::error::Result<_>>()?
        }
    };
    let (accepted, skipped) = warehouse.replace_workload(queries).await?;
    Ok(Json(ReplacedReply { accepted, skipped }))
}

/// The workload as a script that `PUT /workload` reads back.
#[utoipa::path(get, path = "/workload/export", tag = "workload", operation_id = "export_workload",
    responses((status = 200, description = "The script.", body = String, content_type = "application/sql")))]
pub(crate) async fn export(State(warehouse): Shared) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/sql")], formats::write_script(&warehouse.workload.entries()))
}
