//! Running and explaining SQL.

use std::time::Instant;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use base::error::Result;
use formats::output::{ArrowEncoder, CsvEncoder, Encoder};
use futures::{TryStreamExt, stream};
use router::Route;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use sql::{Dialect, Settings, Sql};
use utoipa::ToSchema;
use warehouse::tokens::Grant;
use warehouse::{Answer, Caller, Protocol, Query};

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::JsonBody;
use crate::json_reply::json_reply;
use crate::tables::Column;

const ARROW: &str = "application/vnd.apache.arrow.stream";
/// A streamed reply has its routes in this header, as JSON without the lists of fragments.
pub const ROUTES_HEADER: &str = "x-tessera-routes";
const MAX_ROUTES_IN_HEADER: usize = 8;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct QueryRequest {
    #[schema(example = "select 1")]
    pub sql: String,
    /// The values of `$1`, `$2`, …
    #[serde(default, deserialize_with = "sql::exact_parameters")]
    pub params: Option<Vec<serde_json::Value>>,
    /// The rules by which values are typed. Default: tessera.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dialect: Option<Dialect>,
    /// A name such as `Europe/Oslo`. Default: UTC.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_zone: Option<String>,
    /// False reads the base tables, and stays out of the workload. Default: true.
    pub use_views: Option<bool>,
    /// True keeps to little memory from the start, on one core. Otherwise that is the second try, if the first runs out.
    pub spill: Option<bool>,
    /// Default: what the Accept header asks for, or else JSON.
    pub format: Option<ResultFormat>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ResultFormat {
    Json,
    /// Text that a spreadsheet would run as a formula gets an apostrophe in front.
    Csv,
    /// Every text as it is.
    RawCsv,
    Arrow,
}

#[derive(Deserialize, ToSchema)]
pub struct QueryReply {
    pub columns: Vec<Column>,
    /// Integers are numbers with all their digits. Decimals, times and non-finite floats are strings.
    #[schema(value_type = Vec<Vec<Value>>)]
    pub rows: Vec<Vec<Box<RawValue>>>,
    /// One for each aggregate over stored tables.
    pub routes: Vec<Route>,
    #[serde(default)]
    pub warnings: Vec<String>,
    pub elapsed_ms: f64,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ExplainReply {
    routes: Vec<Route>,
}

impl QueryRequest {
    fn into_sql(self) -> Result<(Sql, bool)> {
        let settings = Settings::new(self.dialect.unwrap_or_default(), self.time_zone.as_deref())?;
        Ok((Sql { text: self.sql, params: self.params.unwrap_or_default(), settings }, self.use_views.unwrap_or(true)))
    }
}

fn accepted_format(headers: &HeaderMap) -> ResultFormat {
    let accepted = headers.get(header::ACCEPT).and_then(|accept| accept.to_str().ok()).unwrap_or_default();
    let known = |range: &str| match range.split(';').next()?.trim() {
        "application/json" => Some(ResultFormat::Json),
        "text/csv" => Some(ResultFormat::Csv),
        ARROW => Some(ResultFormat::Arrow),
        _ => None,
    };
    accepted.split(',').find_map(known).unwrap_or(ResultFormat::Json)
}

/// Run one SQL statement.
#[utoipa::path(post, path = "/query", tag = "queries", request_body = QueryRequest,
    responses((status = 200, description = "The result.",
        content((QueryReply = "application/json"), (String = "text/csv"), (String = "application/vnd.apache.arrow.stream")))))]
pub(crate) async fn query(
    State(warehouse): Shared,
    Extension(grant): Extension<Grant>,
    headers: HeaderMap,
    JsonBody(request): JsonBody<QueryRequest>,
) -> ApiResult<Response> {
    let started = Instant::now();
    let format = request.format.unwrap_or_else(|| accepted_format(&headers));
    let spills = request.spill.unwrap_or(false);
    let (sql, use_views) = request.into_sql()?;
    let query = Query::new(sql, grant.access(), Caller::new(Protocol::Http, &grant));
    let mut answer = warehouse.query(Query { use_views, spills, ..query }).await?;
    answer.warnings.extend(answer.written.take().into_iter().flat_map(|written| written.notices));
    let response = match format {
        ResultFormat::Json => json_reply(answer, started, &warehouse.scratch()).await,
        ResultFormat::Arrow => streamed(ArrowEncoder::new(&answer.names, &answer.schema)?, ARROW, answer),
        csv => streamed(CsvEncoder::new(&answer.names, csv == ResultFormat::Csv), "text/csv; charset=utf-8", answer),
    };
    Ok(response?)
}

/// An error after the first bytes ends the connection, so a client never takes a part for the whole.
fn streamed(encoder: impl Encoder + 'static, content_type: &'static str, answer: Answer) -> Result<Response> {
    let routes = routes_header(answer.routes)?;
    let chunks = stream::try_unfold(Some((answer.batches, encoder)), async |state| -> Result<_> {
        let Some((mut batches, mut encoder)) = state else { return Ok(None) };
        // Encoding is work for the threads that answer requests, and others may be waiting.
        tokio::task::yield_now().await;
        Ok(Some(match batches.try_next().await? {
            Some(batch) => (encoder.encode(&batch)?, Some((batches, encoder))),
            None => (encoder.finish()?, None),
        }))
    });
    Ok(([(header::CONTENT_TYPE.as_str(), content_type), (ROUTES_HEADER, &routes)], Body::from_stream(chunks))
        .into_response())
}

/// JSON in printable ASCII, since a reason can hold any text of the user's.
fn routes_header(mut routes: Vec<Route>) -> Result<String> {
    routes.truncate(MAX_ROUTES_IN_HEADER);
    for route in &mut routes {
        route.fragments.clear();
        route.reason = route.reason.take().map(|reason| reason.chars().take(300).collect());
    }
    let escape = |unit: u16| {
        u8::try_from(unit)
            .ok()
            .filter(|byte| *byte < 0x7f)
            .map_or_else(|| format!("\\u{unit:04x}"), |byte| char::from(byte).to_string())
    };
    Ok(serde_json::to_string(&routes)?.encode_utf16().map(escape).collect())
}

/// Show where each aggregate would go, and every view that was considered. Nothing is run.
#[utoipa::path(post, path = "/explain", tag = "queries", request_body = QueryRequest, responses((status = 200, description = "The routes.", body = ExplainReply)))]
pub(crate) async fn explain(
    State(warehouse): Shared,
    Extension(grant): Extension<Grant>,
    JsonBody(request): JsonBody<QueryRequest>,
) -> ApiResult<Json<ExplainReply>> {
    let (sql, use_views) = request.into_sql()?;
    Ok(Json(ExplainReply { routes: warehouse.explain(sql, use_views, &Caller::new(Protocol::Http, &grant)).await? }))
}
