//! The routes about the server itself: health, metrics, activity and access.

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;
use warehouse::tokens::{Grant, Role};
use warehouse::{Access, Activity};

use crate::Shared;
use crate::guard::TokenRequired;

#[derive(Serialize, ToSchema)]
pub(crate) struct Health {
    status: &'static str,
    version: &'static str,
}

/// Whether the server is up. It needs no token.
#[utoipa::path(get, path = "/healthz", tag = "service", responses((status = 200, description = "It is up.", body = Health)))]
pub(crate) async fn health() -> Json<Health> {
    Json(Health { status: "ok", version: env!("CARGO_PKG_VERSION") })
}

/// Metrics for Prometheus.
#[utoipa::path(get, path = "/metrics", tag = "service",
    responses((status = 200, description = "The metrics.", body = String, content_type = "application/openmetrics-text")))]
pub(crate) async fn metrics(State(warehouse): Shared) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], warehouse.metrics_text())
}

/// Count the queries since the server started, and time those of the last hour.
#[utoipa::path(get, path = "/activity", tag = "service", responses((status = 200, description = "The figures.", body = Activity)))]
pub(crate) async fn activity(State(warehouse): Shared) -> Json<Activity> {
    Json(warehouse.metrics.activity())
}

#[derive(Serialize, ToSchema)]
pub(crate) struct AccessReply {
    access: Access,
    token_required: bool,
    role: Role,
    /// That of its token, if it has one.
    #[schema(required)]
    name: Option<String>,
    /// The one board that it may open, if it may open nothing else.
    #[schema(required)]
    board: Option<String>,
    /// Whether it may see the workload, and others' statements.
    sees_all_sql: bool,
}

/// Say what the caller may do.
#[utoipa::path(get, path = "/access", tag = "service", responses((status = 200, description = "The caller's access.", body = AccessReply)))]
pub(crate) async fn access(
    Extension(grant): Extension<Grant>,
    Extension(TokenRequired(token_required)): Extension<TokenRequired>,
) -> Json<AccessReply> {
    let (name, board) = (grant.name().map(str::to_owned), grant.board().map(str::to_owned));
    Json(AccessReply {
        access: grant.access(),
        token_required,
        role: grant.role,
        name,
        board,
        sees_all_sql: grant.sees_all_sql(),
    })
}
