//! Describing views and their fragments.

use advisor::Strategy;
use axum::Json;
use axum::extract::State;
use axum::http::Uri;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use views::{FragmentSummary, ImportanceRecord, View};

use crate::Shared;
use crate::error::ApiResult;
use crate::extract::{Name, query_string};
use crate::strategy::StrategyName;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ViewReply {
    pub id: String,
    /// Its fact table.
    pub table: String,
    pub sql: String,
    pub attributes: Vec<String>,
    /// One for each attribute. Two are equal only for the same column, reached by the same joins.
    #[serde(default)]
    #[schema(required)]
    pub attribute_ids: Vec<String>,
    pub measures: Vec<String>,
    pub rows: u64,
    /// Its stored size.
    pub bytes: u64,
    pub hits: u64,
    pub pinned: bool,
    pub strategy: StrategyName,
    /// Why it cannot serve now, or null if it can.
    pub out_of_service: Option<String>,
    /// Mean rows read per query: as predicted when it was cut, and as measured over all its hits.
    pub predicted_rows: Option<f64>,
    pub measured_rows: Option<f64>,
    /// The workload's predicates when it was cut, the most important first.
    pub predicates: Vec<ImportanceRecord>,
    #[serde(default)]
    #[schema(required)]
    pub fragments_total: usize,
    pub fragments: Vec<Fragment>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Fragment {
    pub id: usize,
    /// SQL that is true for exactly this fragment's rows.
    pub predicate: String,
    pub rows: u64,
    /// The queries that have read it since the view was cut.
    #[serde(default)]
    #[schema(required)]
    pub hits: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ViewsReply {
    pub views: Vec<ViewReply>,
    pub bytes: u64,
    pub budget_bytes: u64,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct ListParams {
    /// False leaves each view's list of fragments empty. Default: true.
    fragments: Option<bool>,
}

impl From<&View> for ViewReply {
    fn from(view: &View) -> Self {
        let fragment = |(fragment, id): (FragmentSummary, usize)| Fragment {
            id,
            predicate: fragment.predicate,
            rows: fragment.rows,
            hits: fragment.hits,
        };
        Self {
            fragments: view.fragments().into_iter().zip(0..).map(fragment).collect(),
            ..Self::without_fragments(view)
        }
    }
}

impl ViewReply {
    fn without_fragments(view: &View) -> Self {
        let contents = view.held();
        let (hits, rows_read) = view.usage.totals();
        Self {
            id: view.id.to_string(),
            table: base::names::shown(&view.definition.tree.fact),
            sql: view.definition.sql(),
            attributes: view.definition.attribute_names(),
            attribute_ids: view.definition.tree.attribute_ids(&view.definition.attributes),
            measures: view.definition.measure_names(),
            rows: contents.map_or(0, |contents| contents.rows()),
            bytes: view.bytes(),
            hits,
            pinned: view.pinned,
            strategy: match view.strategy {
                Strategy::Tree => StrategyName::Tree,
                Strategy::Minterm { .. } => StrategyName::Minterm,
                Strategy::Whole => StrategyName::Whole,
            },
            out_of_service: view.contents.as_ref().err().map(ToString::to_string),
            predicted_rows: contents.map(|contents| contents.expected_rows),
            measured_rows: (hits > 0).then(|| rows_read as f64 / hits as f64),
            predicates: contents.map(|contents| contents.importances.to_vec()).unwrap_or_default(),
            fragments_total: contents.map_or(0, |contents| contents.fragment_count()),
            fragments: Vec::new(),
        }
    }
}

/// List the views.
#[utoipa::path(get, path = "/views", tag = "views", operation_id = "list_views", params(ListParams), responses((status = 200, description = "The views.", body = ViewsReply)))]
pub(crate) async fn list(State(warehouse): Shared, uri: Uri) -> ApiResult<Json<ViewsReply>> {
    let snapshot = warehouse.snapshot_for(None).await;
    let is_brief = query_string::<ListParams>(&uri)?.fragments == Some(false);
    let describe = |view: &View| if is_brief { ViewReply::without_fragments(view) } else { view.into() };
    let views = snapshot.views.iter().map(|view| describe(view)).collect();
    Ok(Json(ViewsReply { views, bytes: snapshot.view_bytes(), budget_bytes: snapshot.budget() }))
}

/// Describe a view.
#[utoipa::path(get, path = "/views/{id}", tag = "views", operation_id = "show_view", params(("id" = String, Path)),
    responses((status = 200, description = "The view.", body = ViewReply)))]
pub(crate) async fn show(State(warehouse): Shared, Name(id): Name) -> ApiResult<Json<ViewReply>> {
    Ok(Json(ViewReply::from(&**warehouse.snapshot_for(None).await.view(&id)?)))
}
