//! Making, listing and revoking named tokens.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;
use utoipa::ToSchema;
use warehouse::tokens::{NamedToken, Role};

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::{JsonBody, Name};
use crate::tables::Dropped;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenRequest {
    pub name: String,
    pub role: Role,
    /// With it, the token opens this board and nothing else.
    pub board: Option<String>,
    /// A time, a date, or a duration such as `30d`. Default: never.
    pub expires: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TokenReply {
    /// The secret. It is not shown again.
    pub token: String,
    #[serde(flatten)]
    pub named: NamedToken,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TokensReply {
    pub tokens: Vec<NamedToken>,
}

/// Make a token.
#[utoipa::path(post, path = "/admin/tokens", tag = "admin", operation_id = "add_token", request_body = TokenRequest,
    responses((status = 200, description = "The token.", body = TokenReply)))]
pub(crate) async fn add(
    State(warehouse): Shared,
    JsonBody(TokenRequest { name, role, board, expires }): JsonBody<TokenRequest>,
) -> ApiResult<impl IntoResponse> {
    let (token, named) = block_in_place(|| warehouse.add_token(name, role, board, expires.as_deref()))?;
    Ok(([(header::CACHE_CONTROL, "no-store")], Json(TokenReply { token, named })))
}

/// List the named tokens, without their secrets.
#[utoipa::path(get, path = "/admin/tokens", tag = "admin", operation_id = "list_tokens", responses((status = 200, description = "The tokens.", body = TokensReply)))]
pub(crate) async fn list(State(warehouse): Shared) -> Json<TokensReply> {
    Json(TokensReply { tokens: warehouse.named_tokens() })
}

/// Revoke a token. Its statements and its PostgreSQL connections end at once.
#[utoipa::path(delete, path = "/admin/tokens/{name}", tag = "admin", operation_id = "revoke_token", params(("name" = String, Path)),
    responses((status = 200, description = "It is gone.", body = Dropped)))]
pub(crate) async fn revoke(State(warehouse): Shared, Name(name): Name) -> ApiResult<Json<Dropped>> {
    block_in_place(|| warehouse.revoke_token(&name))?;
    Ok(Json(Dropped { dropped: name }))
}
