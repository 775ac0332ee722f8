//! The routes about the server itself: health, metrics, activity and access.

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::Shared;
use super::guard::TokenRequired;
use crate::warehouse::{Access, Activity};

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    status: &'static str,
    version: &'static str,
}

/// Whether the server is up. It needs no token.
#[utoipa::path(get, path = "/healthz", tag = "service", responses((status = 200, description = "It is up.", body = Health)))]
pub(super) async fn health() -> Json<Health> {
    Json(Health { status: "ok", version: env!("CARGO_PKG_VERSION") })
}

/// Metrics for Prometheus.
#[utoipa::path(get, path = "/metrics", tag = "service",
    responses((status = 200, description = "The metrics.", body = String, content_type = "application/openmetrics-text")))]
pub(super) async fn metrics(State(warehouse): Shared) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], warehouse.metrics_text())
}

/// Count the queries since the server started, and time those of the last hour.
#[utoipa::path(get, path = "/activity", tag = "service", responses((status = 200, description = "The figures.", body = Activity)))]
pub(super) async fn activity(State(warehouse): Shared) -> Json<Activity> {
    Json(warehouse.metrics.activity())
}

#[derive(Serialize, ToSchema)]
pub(super) struct AccessReply {
    access: Access,
    token_required: bool,
}

/// Say what the caller may do.
#[utoipa::path(get, path = "/access", tag = "service", responses((status = 200, description = "The caller's access.", body = AccessReply)))]
pub(super) async fn access(
    Extension(access): Extension<Access>,
    Extension(TokenRequired(token_required)): Extension<TokenRequired>,
) -> Json<AccessReply> {
    Json(AccessReply { access, token_required })
}
