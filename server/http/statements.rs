//! Listing and cancelling the statements that are under way.

use axum::extract::State;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use warehouse::tokens::Grant;
use warehouse::{Protocol, StatementState};

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::Name;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct StatementReply {
    pub id: u64,
    /// Its first 4,000 characters. The load of a file reads `LOAD INTO table`.
    pub sql: String,
    pub protocol: Protocol,
    pub state: StatementState,
    /// Since it arrived.
    pub elapsed_ms: f64,
    /// About what it holds now.
    pub memory_bytes: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct StatementsReply {
    /// The oldest first.
    pub statements: Vec<StatementReply>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct CancelReply {
    /// False for a write that had begun to commit, and so goes through.
    pub cancelled: bool,
}

/// List the statements that are running, or waiting for their turn. A named reader gets only its own.
#[utoipa::path(get, path = "/admin/statements", tag = "admin", operation_id = "list_statements",
    responses((status = 200, description = "The statements.", body = StatementsReply)))]
pub(crate) async fn list(State(warehouse): Shared, Extension(grant): Extension<Grant>) -> Json<StatementsReply> {
    let all = warehouse.running.all().into_iter();
    let statements = all.filter(|own| grant.sees_all_sql() || own.owner.as_deref() == grant.name()).map(|statement| {
        StatementReply {
            id: statement.id,
            sql: statement.sql.clone(),
            protocol: statement.protocol,
            state: statement.state(),
            elapsed_ms: statement.started.elapsed().as_micros() as f64 / 1e3,
            memory_bytes: statement.memory_bytes() as u64,
        }
    });
    Json(StatementsReply { statements: statements.collect() })
}

/// Cancel a statement. Its client gets the error `cancelled`, and nothing has changed.
#[utoipa::path(delete, path = "/admin/statements/{id}", tag = "admin", operation_id = "cancel_statement",
    params(("id" = u64, Path)), responses((status = 200, description = "Whether it was in time.", body = CancelReply)))]
pub(crate) async fn cancel(State(warehouse): Shared, Name(id): Name) -> ApiResult<Json<CancelReply>> {
    Ok(Json(CancelReply { cancelled: warehouse.running.cancel(&id)? }))
}
