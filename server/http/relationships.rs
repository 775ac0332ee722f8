//! Checking, adding and removing relationships.

use axum::Json;
use axum::extract::State;
use base::names::shown;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use views::Relationship;
use warehouse::{KeyCheck, Warehouse, relationship_id};

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::{JsonBody, Name};
use crate::tables::Dropped;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RelationshipReply {
    #[serde(flatten)]
    pub relationship: Relationship,
    #[serde(default)]
    #[schema(required)]
    pub id: String,
    #[serde(default)]
    #[schema(required)]
    pub origin: Origin,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Origin {
    #[default]
    Learnt,
    Declared,
}

impl RelationshipReply {
    pub(crate) fn new(own: Relationship, warehouse: &Warehouse) -> Self {
        Self {
            id: relationship_id(&own),
            origin: if warehouse.is_declared(&own) { Origin::Declared } else { Origin::Learnt },
            relationship: Relationship { from_table: shown(&own.from_table), to_table: shown(&own.to_table), ..own },
        }
    }
}

/// Find out whether a join's key is unique, and how many rows it matches.
#[utoipa::path(post, path = "/relationships/check", tag = "tables", operation_id = "check_relationship", request_body = Relationship,
    responses((status = 200, description = "What was found.", body = KeyCheck)))]
pub(crate) async fn check(
    State(warehouse): Shared,
    JsonBody(asked): JsonBody<Relationship>,
) -> ApiResult<Json<KeyCheck>> {
    Ok(Json(warehouse.check_relationship(&asked).await?))
}

/// Add a relationship. Its key must be unique, and match some row.
#[utoipa::path(post, path = "/relationships", tag = "tables", operation_id = "add_relationship", request_body = Relationship,
    responses((status = 200, description = "It is added.", body = RelationshipReply)))]
pub(crate) async fn add(
    State(warehouse): Shared,
    JsonBody(asked): JsonBody<Relationship>,
) -> ApiResult<Json<RelationshipReply>> {
    Ok(Json(RelationshipReply::new(warehouse.add_relationship(&asked).await?, &warehouse)))
}

/// Remove a relationship. It is not learnt again.
#[utoipa::path(delete, path = "/relationships/{id}", tag = "tables", operation_id = "remove_relationship", params(("id" = String, Path)),
    responses((status = 200, description = "It is gone.", body = Dropped)))]
pub(crate) async fn remove(State(warehouse): Shared, Name(id): Name) -> ApiResult<Json<Dropped>> {
    warehouse.remove_relationship(&id).await?;
    Ok(Json(Dropped { dropped: id }))
}
