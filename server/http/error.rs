//! Errors on the wire.

use axum::Json;
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base::error::{Error, Kind};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa::openapi::{ContentBuilder, OpenApi, Ref, ResponseBuilder};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ErrorReply {
    pub error: ErrorDetail,
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct ErrorDetail {
    /// Stable, for programs.
    pub code: String,
    pub message: String,
    /// What to do about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
}

impl From<Error> for ErrorDetail {
    fn from(Error { kind, message, hint, .. }: Error) -> Self {
        Self { code: kind.code().to_owned(), message, hint }
    }
}

impl From<ErrorDetail> for Error {
    fn from(ErrorDetail { code, message, hint }: ErrorDetail) -> Self {
        Self { hint, ..code.parse().unwrap_or(Kind::Internal).error(message) }
    }
}

fn status(kind: Kind) -> StatusCode {
    match kind {
        Kind::InvalidRequest | Kind::InvalidSql | Kind::QueryFailed | Kind::InvalidFile => StatusCode::BAD_REQUEST,
        Kind::Unauthorized => StatusCode::UNAUTHORIZED,
        Kind::Forbidden => StatusCode::FORBIDDEN,
        Kind::NotFound => StatusCode::NOT_FOUND,
        Kind::Conflict => StatusCode::CONFLICT,
        Kind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        // Not 408 or 503, which clients and proxies retry by themselves.
        Kind::OutOfMemory | Kind::Timeout | Kind::Cancelled => StatusCode::UNPROCESSABLE_ENTITY,
        Kind::Busy => StatusCode::TOO_MANY_REQUESTS,
        Kind::Stopping | Kind::StoreFailed => StatusCode::SERVICE_UNAVAILABLE,
        Kind::DiskFull => StatusCode::INSUFFICIENT_STORAGE,
        Kind::Damaged | Kind::Storage | Kind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

/// The error of a handler, which becomes a reply.
pub(crate) struct ApiError(Error);

pub(crate) type ApiResult<T> = Result<T, ApiError>;

impl<E: Into<Error>> From<E> for ApiError {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let Self(error) = self;
        let status = status(error.kind);
        if status.is_server_error() {
            tracing::error!("{error}");
        }
        let mut response = (status, Json(ErrorReply { error: error.into() })).into_response();
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

pub(crate) async fn wrong_method(request: Request) -> Response {
    let message = format!("{} does not take {}", request.uri().path(), request.method());
    let error = ErrorDetail { code: "method_not_allowed".to_owned(), message, hint: None };
    (StatusCode::METHOD_NOT_ALLOWED, Json(ErrorReply { error })).into_response()
}

/// Says once, for every operation, how it fails.
pub(crate) fn document_failures(document: &mut OpenApi) {
    let body = ContentBuilder::new().schema(Some(Ref::from_schema_name("ErrorReply"))).build();
    let items = document.paths.paths.values_mut();
    for operation in items
        .flat_map(|item| [&mut item.get, &mut item.put, &mut item.post, &mut item.patch, &mut item.delete])
        .flatten()
    {
        for (statuses, description) in [("4XX", "The request is at fault."), ("5XX", "The server is at fault.")] {
            let response =
                ResponseBuilder::new().description(description).content("application/json", body.clone()).build();
            operation.responses.responses.insert(statuses.to_owned(), response.into());
        }
    }
}
