//! Re-selection, pinned views, jobs and the tuner's settings.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use base::jobs::{self, Job};
use serde::{Deserialize, Serialize};
use tuning::Decision;
use utoipa::ToSchema;
use warehouse::Reselection;

use crate::Shared;
use crate::error::{ApiResult, ErrorDetail};
use crate::extract::{JsonBody, Name};
use crate::strategy::{StrategyName, strategy};
use crate::tables::Dropped;
use crate::views::ViewReply;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ReselectRequest {
    /// It holds until the next re-selection that an administrator asks for.
    pub budget_bytes: Option<u64>,
    /// Pinned views count. Default: 64 beside them.
    pub max_views: Option<usize>,
    pub strategy: Option<StrategyName>,
    /// The n of `minterm`. Default: 8.
    #[schema(maximum = 64)]
    pub max_predicates: Option<usize>,
    /// Change nothing, and say what would happen at this budget and at others.
    pub dry_run: Option<bool>,
    /// False leaves the other budgets out of a dry run, which makes it quicker. Default: true.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub curve: Option<bool>,
    /// Reply when the job has ended.
    pub wait: Option<bool>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct PinRequest {
    /// An aggregate query. The view also has the columns that its filters read.
    sql: String,
    /// Default: tessera.
    dialect: Option<sql::Dialect>,
    /// Default: UTC.
    time_zone: Option<String>,
    strategy: Option<StrategyName>,
    #[schema(maximum = 64)]
    max_predicates: Option<usize>,
    wait: Option<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum JobState {
    Running,
    Done,
    Failed,
    Cancelled,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct JobReply {
    pub id: u64,
    /// `reselect`, `pin`, `tree`, `rules` or `baskets`.
    pub kind: String,
    pub state: JobState,
    /// From 0 to 1.
    pub progress: f64,
    /// What it is doing now.
    pub stage: String,
    /// A Decision for `reselect`. For `pin`: `view`, `rows`, `bytes` and `fragments`. Otherwise a Model.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub result: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<ErrorDetail>,
}

impl From<&Job> for JobReply {
    fn from(job: &Job) -> Self {
        let status = job.status();
        let (state, result, error) = match status.state {
            jobs::State::Running => (JobState::Running, None, None),
            jobs::State::Done(result) => (JobState::Done, Some(result), None),
            jobs::State::Failed(error) => (JobState::Failed, None, Some(error.into())),
            jobs::State::Cancelled => (JobState::Cancelled, None, None),
        };
        Self {
            id: job.id,
            kind: job.kind.to_owned(),
            state,
            progress: status.progress,
            stage: status.stage,
            result,
            error,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct JobsReply {
    /// The oldest first.
    pub jobs: Vec<JobReply>,
}

pub(crate) async fn started(job: &Job, wait: Option<bool>) -> (StatusCode, Json<JobReply>) {
    if wait != Some(true) {
        return (StatusCode::ACCEPTED, Json(job.into()));
    }
    job.ended().await;
    (StatusCode::OK, Json(job.into()))
}

/// Choose the views anew for the workload.
#[utoipa::path(post, path = "/admin/reselect", tag = "admin", request_body = ReselectRequest,
    responses((status = 202, description = "The job has started.", body = JobReply), (status = 200, description = "The job has ended.", body = JobReply)))]
pub(crate) async fn reselect(
    State(warehouse): Shared,
    JsonBody(request): JsonBody<ReselectRequest>,
) -> ApiResult<(StatusCode, Json<JobReply>)> {
    let job = warehouse.reselect(Reselection {
        budget_bytes: request.budget_bytes,
        max_views: request.max_views,
        strategy: strategy(request.strategy, request.max_predicates)?,
        dry_run: request.dry_run == Some(true),
        curve: request.dry_run == Some(true) && request.curve != Some(false),
        trigger: None,
    })?;
    Ok(started(&job, request.wait).await)
}

/// Build a view for a query, and keep it through every re-selection.
#[utoipa::path(post, path = "/admin/views", tag = "admin", request_body = PinRequest,
    responses((status = 202, description = "The job has started.", body = JobReply), (status = 200, description = "The job has ended.", body = JobReply)))]
pub(crate) async fn pin(
    State(warehouse): Shared,
    JsonBody(request): JsonBody<PinRequest>,
) -> ApiResult<(StatusCode, Json<JobReply>)> {
    let settings = sql::Settings::new(request.dialect.unwrap_or_default(), request.time_zone.as_deref())?;
    let sql = sql::Sql { settings, ..request.sql.as_str().into() };
    let job = warehouse.pin(sql, strategy(request.strategy, request.max_predicates)?).await?;
    Ok(started(&job, request.wait).await)
}

/// Drop a view.
#[utoipa::path(delete, path = "/admin/views/{id}", tag = "admin", params(("id" = String, Path)), responses((status = 200, description = "It is gone.", body = Dropped)))]
pub(crate) async fn drop_view(State(warehouse): Shared, Name(id): Name) -> ApiResult<Json<Dropped>> {
    warehouse.drop_view(&id).await?;
    Ok(Json(Dropped { dropped: id }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ViewChange {
    pinned: bool,
}

/// Pin or release a view that exists.
#[utoipa::path(patch, path = "/admin/views/{id}", tag = "admin", params(("id" = String, Path)), request_body = ViewChange,
    responses((status = 200, description = "The view.", body = ViewReply)))]
pub(crate) async fn change_view(
    State(warehouse): Shared,
    Name(id): Name,
    JsonBody(change): JsonBody<ViewChange>,
) -> ApiResult<Json<ViewReply>> {
    Ok(Json(ViewReply::from(&*warehouse.set_pinned(&id, change.pinned).await?)))
}

/// List the running jobs, and the last 100 that have ended.
#[utoipa::path(get, path = "/admin/jobs", tag = "admin", responses((status = 200, description = "The jobs.", body = JobsReply)))]
pub(crate) async fn jobs(State(warehouse): Shared) -> Json<JobsReply> {
    Json(JobsReply { jobs: warehouse.jobs.all().iter().map(|job| JobReply::from(&**job)).collect() })
}

/// Show a job.
#[utoipa::path(get, path = "/admin/jobs/{id}", tag = "admin", params(("id" = u64, Path)), responses((status = 200, description = "The job.", body = JobReply)))]
pub(crate) async fn job(State(warehouse): Shared, Name(id): Name) -> ApiResult<Json<JobReply>> {
    Ok(Json(JobReply::from(&*warehouse.jobs.find(&id)?)))
}

/// Cancel a job. One that has ended stays as it is.
#[utoipa::path(delete, path = "/admin/jobs/{id}", tag = "admin", params(("id" = u64, Path)), responses((status = 200, description = "The job, ended.", body = JobReply)))]
pub(crate) async fn cancel(State(warehouse): Shared, Name(id): Name) -> ApiResult<Json<JobReply>> {
    let job = warehouse.jobs.find(&id)?;
    job.cancel();
    job.ended().await;
    Ok(Json(JobReply::from(&*job)))
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TuningReply {
    /// As `--auto-tune` set it.
    pub auto_tune: bool,
    pub paused: bool,
    pub budget_bytes: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TuningChange {
    pub paused: Option<bool>,
    /// It holds until `--budget` changes. A smaller one drops views at once.
    pub budget_bytes: Option<u64>,
}

/// Show the tuner's settings.
#[utoipa::path(get, path = "/admin/tuning", tag = "admin", responses((status = 200, description = "The settings.", body = TuningReply)))]
pub(crate) async fn tuning(State(warehouse): Shared) -> Json<TuningReply> {
    let snapshot = warehouse.snapshot();
    Json(TuningReply {
        auto_tune: warehouse.config.auto_tune,
        paused: snapshot.settings.tuning_paused,
        budget_bytes: snapshot.budget(),
    })
}

/// Pause or resume tuning, or change the budget. Both outlast a restart.
#[utoipa::path(patch, path = "/admin/tuning", tag = "admin", request_body = TuningChange, responses((status = 200, description = "The settings.", body = TuningReply)))]
pub(crate) async fn change_tuning(
    state: Shared,
    JsonBody(change): JsonBody<TuningChange>,
) -> ApiResult<Json<TuningReply>> {
    state.set_tuning(change.paused, change.budget_bytes).await?;
    Ok(tuning(state).await)
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct DecisionsReply {
    /// The newest first.
    pub decisions: Vec<Decision>,
}

/// List the last 200 re-selections, each with its reasons.
#[utoipa::path(get, path = "/admin/decisions", tag = "admin", responses((status = 200, description = "The decisions.", body = DecisionsReply)))]
pub(crate) async fn decisions(State(warehouse): Shared) -> ApiResult<Json<DecisionsReply>> {
    Ok(Json(DecisionsReply { decisions: warehouse.decisions()? }))
}
