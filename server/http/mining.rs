//! Mining jobs, and saved models.

use ::mining::{baskets, trees};
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use base::error::{Kind, Result};
use clap::Args;
use models::{Method, Model, ModelSummary, Task};
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;
use utoipa::ToSchema;
use warehouse::Learner;

use crate::Shared;
use crate::admin::{JobReply, started};
use crate::error::ApiResult;
use crate::extract::{JsonBody, Name};
use crate::tables::Dropped;
use sql::{Dialect, Settings, Sql};

const DEFAULT_DEPTH: usize = 12;
const GREATEST_DEPTH: usize = 32;
const DEFAULT_CONFIDENCE: f64 = 0.5;

#[derive(Args, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TreeRequest {
    /// A SELECT.
    source: String,
    /// The source's. Default: tessera.
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    dialect: Option<Dialect>,
    /// The column to predict.
    #[arg(long, value_name = "COLUMN")]
    target: String,
    /// The columns to predict it from. Default: all the others.
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    features: Option<Vec<String>>,
    /// Default: classify, but regress for a number with more than 1,000 values.
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    task: Option<Task>,
    /// Default: 12.
    #[arg(long, value_name = "N")]
    #[schema(maximum = 32)]
    max_depth: Option<usize>,
    /// Default: 1.
    #[arg(long, value_name = "N")]
    min_leaf_rows: Option<u64>,
    /// Whether splits that may be noise are removed. Default: true.
    #[arg(long)]
    prune: Option<bool>,
    /// Both give the same tree. Default: the quicker.
    #[arg(long)]
    method: Option<Method>,
    /// Reply when the job has ended.
    #[arg(skip)]
    wait: Option<bool>,
}

#[derive(Args, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RulesRequest {
    /// A SELECT.
    source: String,
    /// The source's. Default: tessera.
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    dialect: Option<Dialect>,
    /// The column to predict.
    #[arg(long, value_name = "COLUMN")]
    target: String,
    /// The columns to predict it from. Default: all the others.
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    features: Option<Vec<String>>,
    /// The same seed and rows give the same rules. Default: 0.
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Reply when the job has ended.
    #[arg(skip)]
    wait: Option<bool>,
}

#[derive(Args, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BasketsRequest {
    /// A SELECT with a row for each item of each basket.
    source: String,
    /// The source's. Default: tessera.
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    dialect: Option<Dialect>,
    /// The column that says which basket a row is of.
    #[arg(long, value_name = "COLUMN")]
    basket: String,
    /// The column that has the item.
    #[arg(long, value_name = "COLUMN")]
    item: String,
    /// The share of the baskets that an itemset must be in: above 0, and at most 1.
    #[arg(long, value_name = "SHARE")]
    #[schema(exclusive_minimum = 0, maximum = 1)]
    min_support: f64,
    /// The least confidence of a rule. Default: 0.5.
    #[arg(long, value_name = "SHARE")]
    #[schema(minimum = 0, maximum = 1)]
    min_confidence: Option<f64>,
    /// False counts every candidate, for the same itemsets. Default: true.
    #[arg(long)]
    segment_map: Option<bool>,
    /// Reply when the job has ended.
    #[arg(skip)]
    wait: Option<bool>,
}

fn source(text: String, dialect: Option<Dialect>) -> Result<Sql> {
    Ok(Sql { text, params: Vec::new(), settings: Settings::new(dialect.unwrap_or_default(), None)? })
}

fn require(holds: bool, otherwise: impl std::fmt::Display) -> Result<()> {
    if holds { Ok(()) } else { Err(Kind::InvalidRequest.error(otherwise)) }
}

/// Grow a decision tree or a regression tree. The job's result is a Model.
#[utoipa::path(post, path = "/mining/trees", tag = "mining", request_body = TreeRequest,
    responses((status = 202, description = "The job has started.", body = JobReply), (status = 200, description = "The job has ended.", body = JobReply)))]
pub(crate) async fn grow_tree(
    State(warehouse): Shared,
    JsonBody(request): JsonBody<TreeRequest>,
) -> ApiResult<(StatusCode, Json<JobReply>)> {
    let options = trees::Options {
        max_depth: request.max_depth.unwrap_or(DEFAULT_DEPTH),
        min_leaf_rows: request.min_leaf_rows.unwrap_or(1),
        prune: request.prune != Some(false),
        method: request.method.map(Into::into),
    };
    require(options.max_depth <= GREATEST_DEPTH, format!("max_depth is at most {GREATEST_DEPTH}"))?;
    let job = warehouse
        .learn(
            source(request.source, request.dialect)?,
            &request.target,
            request.features,
            Learner::Tree(options, request.task),
        )
        .await?;
    Ok(started(&job, request.wait).await)
}

/// Learn if-then rules. The job's result is a Model.
#[utoipa::path(post, path = "/mining/rules", tag = "mining", request_body = RulesRequest,
    responses((status = 202, description = "The job has started.", body = JobReply), (status = 200, description = "The job has ended.", body = JobReply)))]
pub(crate) async fn learn_rules(
    State(warehouse): Shared,
    JsonBody(request): JsonBody<RulesRequest>,
) -> ApiResult<(StatusCode, Json<JobReply>)> {
    let learner = Learner::Rules { seed: request.seed.unwrap_or(0) };
    let job =
        warehouse.learn(source(request.source, request.dialect)?, &request.target, request.features, learner).await?;
    Ok(started(&job, request.wait).await)
}

/// Find what sells together. The job's result is a Model.
#[utoipa::path(post, path = "/mining/baskets", tag = "mining", request_body = BasketsRequest,
    responses((status = 202, description = "The job has started.", body = JobReply), (status = 200, description = "The job has ended.", body = JobReply)))]
pub(crate) async fn find_baskets(
    State(warehouse): Shared,
    JsonBody(request): JsonBody<BasketsRequest>,
) -> ApiResult<(StatusCode, Json<JobReply>)> {
    let min_support = request.min_support;
    let min_confidence = request.min_confidence.unwrap_or(DEFAULT_CONFIDENCE);
    require(min_support > 0.0 && min_support <= 1.0, "min_support is a share of the baskets: above 0, and at most 1")?;
    require((0.0..=1.0).contains(&min_confidence), "min_confidence is from 0 to 1")?;
    let options = baskets::Options { min_support, min_confidence, segment_map: request.segment_map != Some(false) };
    let job = warehouse
        .find_baskets(source(request.source, request.dialect)?, &request.basket, &request.item, options)
        .await?;
    Ok(started(&job, request.wait).await)
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ModelsReply {
    /// The newest first.
    pub models: Vec<ModelSummary>,
}

/// List the saved models.
#[utoipa::path(get, path = "/mining/models", tag = "mining", responses((status = 200, description = "The models.", body = ModelsReply)))]
pub(crate) async fn list_models(State(warehouse): Shared) -> ApiResult<Json<ModelsReply>> {
    Ok(Json(ModelsReply { models: block_in_place(|| warehouse.models())? }))
}

/// Show a saved model.
#[utoipa::path(get, path = "/mining/models/{id}", tag = "mining", params(("id" = i64, Path)), responses((status = 200, description = "The model.", body = Model)))]
pub(crate) async fn show_model(State(warehouse): Shared, Name(id): Name) -> ApiResult<Json<Model>> {
    Ok(Json(block_in_place(|| warehouse.model(&id))?))
}

/// Delete a saved model.
#[utoipa::path(delete, path = "/mining/models/{id}", tag = "mining", params(("id" = i64, Path)), responses((status = 200, description = "It is gone.", body = Dropped)))]
pub(crate) async fn drop_model(State(warehouse): Shared, Name(id): Name) -> ApiResult<Json<Dropped>> {
    block_in_place(|| warehouse.drop_model(&id))?;
    Ok(Json(Dropped { dropped: id }))
}
