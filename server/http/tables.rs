//! Listing, describing and dropping tables.

use axum::extract::State;
use axum::http::Uri;
use axum::{Extension, Json};
use base::types::type_name;
use datafusion::arrow::datatypes::Schema;
use serde::{Deserialize, Serialize};
use storage::Table;
use utoipa::{IntoParams, ToSchema};
use warehouse::tokens::Grant;
use warehouse::{Caller, Profile, Protocol};

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::{Name, query_string};
use crate::relationships::RelationshipReply;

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

    pub(crate) fn of(schema: &Schema) -> Vec<Self> {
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

#[derive(Serialize, ToSchema)]
pub struct Dropped {
    pub dropped: String,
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
