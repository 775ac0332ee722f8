//! Saving boards, and drawing their tiles.

use std::sync::Arc;
use std::time::Instant;

use ::boards::{Board, Field, Filter, MOST_ROWS};
use axum::extract::State;
use axum::{Extension, Json};
use base::error::Result;
use router::Route;
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;
use utoipa::ToSchema;
use warehouse::Warehouse;
use warehouse::boards::{self, Drivers, Range, Rows, Viewer};
use warehouse::tokens::Grant;

use crate::Shared;
use crate::error::{ApiResult, ErrorDetail};
use crate::extract::{JsonBody, Name};
use crate::json_reply::JsonRows;
use crate::tables::{Column, Dropped};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct BoardsReply {
    pub boards: Vec<BoardSummary>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct BoardSummary {
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    pub tiles: usize,
    /// In ISO 8601.
    pub updated: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct DataRequest {
    #[serde(default)]
    filters: Vec<Filter>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct DraftDataRequest {
    board: Board,
    #[serde(default)]
    filters: Vec<Filter>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ValuesRequest {
    column: String,
    /// Only values that have this text, in any letter case.
    search: Option<String>,
    #[serde(default)]
    filters: Vec<Filter>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct DriversRequest {
    measure: String,
    /// The columns to try. Default: those that the board shows, and the others with few values.
    features: Option<Vec<String>>,
    #[serde(default)]
    filters: Vec<Filter>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProposalRequest {
    table: String,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct BoardData {
    /// In the board's order, and from one snapshot.
    tiles: Vec<TileData>,
    /// The source's columns. A board's token gets only those that the board shows.
    fields: Vec<Field>,
    ranges: Vec<Range>,
    time_zone: String,
    /// Whether views for a board are being chosen or built.
    building: bool,
    elapsed_ms: f64,
}

/// A query's result: the `by` columns, and then the measures.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct TileData {
    columns: Vec<Column>,
    rows: JsonRows,
    routes: Vec<Route>,
    elapsed_ms: f64,
    /// Why it has no rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ErrorDetail>,
    /// True if it has more than 10,000 rows, which are all that came.
    #[serde(skip_serializing_if = "Option::is_none")]
    truncated: Option<bool>,
    /// A board's token does not get it.
    #[serde(skip_serializing_if = "Option::is_none")]
    sql: Option<String>,
    /// A number for the period before that of the filters.
    #[serde(skip_serializing_if = "Option::is_none")]
    previous: Option<Previous>,
    /// A pivot's measures by what goes down.
    #[serde(skip_serializing_if = "Option::is_none")]
    row_totals: Option<JsonRows>,
    /// And by what goes across.
    #[serde(skip_serializing_if = "Option::is_none")]
    column_totals: Option<JsonRows>,
    #[serde(skip_serializing_if = "Option::is_none")]
    total: Option<JsonRows>,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct Previous {
    rows: JsonRows,
    from: String,
    to: String,
}

impl TileData {
    fn of_rows(Rows { names, batch, routes, elapsed_ms }: Rows) -> Result<Self> {
        let rows = JsonRows::of(&batch.slice(0, batch.num_rows().min(MOST_ROWS)))?;
        let truncated = (batch.num_rows() > MOST_ROWS).then_some(true);
        Ok(Self {
            columns: Column::list(&names, &batch.schema()),
            rows,
            routes,
            elapsed_ms,
            truncated,
            ..Self::default()
        })
    }

    fn new(boards::TileData { sql, rows, previous, totals }: boards::TileData, viewer: &Viewer) -> Result<Self> {
        let mut own = Self { sql: (!viewer.is_guest).then(|| sql.standalone()), ..Self::of_rows(rows)? };
        if let Some((period, rows)) = previous {
            let [from, to] = period.ends();
            own.previous = Some(Previous { rows: JsonRows::of(&rows.batch)?, from, to });
        }
        if let Some([down, across, all]) = totals.map(|totals| totals.map(|rows| JsonRows::of(&rows.batch))) {
            (own.row_totals, own.column_totals, own.total) = (Some(down?), Some(across?), Some(all?));
        }
        Ok(own)
    }
}

async fn drawn(warehouse: &Arc<Warehouse>, board: Arc<Board>, filters: &[Filter], grant: &Grant) -> Result<BoardData> {
    let started = Instant::now();
    let time_zone = board.time_zone.clone().unwrap_or_else(|| "UTC".to_owned());
    let viewer = Viewer::new(grant, warehouse).await;
    let boards::BoardData { tiles, fields, ranges, is_building } =
        warehouse.board_data(board, filters, &viewer).await?;
    let failed = |mut error: base::error::Error| {
        // A suggestion could name a column that the board does not show.
        if viewer.is_guest
            && let Some((cause, _)) = error.message.split_once("; did you mean")
        {
            error = error.kind.error(cause);
        }
        TileData { error: Some(error.into()), ..TileData::default() }
    };
    let tiles = tiles.into_iter().map(|tile| tile.and_then(|own| TileData::new(own, &viewer)).unwrap_or_else(failed));
    let (tiles, elapsed_ms) = (tiles.collect(), started.elapsed().as_micros() as f64 / 1e3);
    Ok(BoardData { tiles, fields, ranges, time_zone, building: is_building, elapsed_ms })
}

/// List the boards.
#[utoipa::path(get, path = "/boards", tag = "boards", operation_id = "list_boards", responses((status = 200, description = "The boards.", body = BoardsReply)))]
pub(crate) async fn list(State(warehouse): Shared) -> Json<BoardsReply> {
    let boards = warehouse.boards().into_iter().map(|(name, saved)| BoardSummary {
        name,
        title: saved.board.title.clone(),
        description: saved.board.description.clone(),
        tiles: saved.board.tiles.len(),
        updated: saved.updated,
    });
    Json(BoardsReply { boards: boards.collect() })
}

/// Show a board's definition.
#[utoipa::path(get, path = "/boards/{name}", tag = "boards", operation_id = "show_board", params(("name" = String, Path)),
    responses((status = 200, description = "The board.", body = Board)))]
pub(crate) async fn show(State(warehouse): Shared, Name(name): Name) -> ApiResult<Json<Arc<Board>>> {
    Ok(Json(warehouse.board(&name)?))
}

/// Save a board, and teach the tuner its tiles.
#[utoipa::path(put, path = "/boards/{name}", tag = "boards", operation_id = "save_board", params(("name" = String, Path)),
    request_body = Board, responses((status = 200, description = "It is saved.", body = Board)))]
pub(crate) async fn save(
    State(warehouse): Shared,
    Name(name): Name,
    JsonBody(board): JsonBody<Board>,
) -> ApiResult<Json<Arc<Board>>> {
    Ok(Json(warehouse.save_board(&name, board).await?))
}

/// Delete a board, and revoke its tokens.
#[utoipa::path(delete, path = "/boards/{name}", tag = "boards", operation_id = "drop_board", params(("name" = String, Path)),
    responses((status = 200, description = "It is gone.", body = Dropped)))]
pub(crate) async fn remove(State(warehouse): Shared, Name(name): Name) -> ApiResult<Json<Dropped>> {
    block_in_place(|| warehouse.drop_board(&name))?;
    Ok(Json(Dropped { dropped: name }))
}

/// Run a board's tiles under some filters.
#[utoipa::path(post, path = "/boards/{name}/data", tag = "boards", operation_id = "board_data", params(("name" = String, Path)),
    request_body = DataRequest, responses((status = 200, description = "The tiles.", body = BoardData)))]
pub(crate) async fn data(
    State(warehouse): Shared,
    Extension(grant): Extension<Grant>,
    Name(name): Name,
    JsonBody(request): JsonBody<DataRequest>,
) -> ApiResult<Json<BoardData>> {
    Ok(Json(drawn(&warehouse, warehouse.board(&name)?, &request.filters, &grant).await?))
}

/// List the 100 commonest values of a column, under the filters on the others.
#[utoipa::path(post, path = "/boards/{name}/values", tag = "boards", operation_id = "board_values", params(("name" = String, Path)),
    request_body = ValuesRequest, responses((status = 200, description = "Each value, and its rows.", body = TileData)))]
pub(crate) async fn values(
    State(warehouse): Shared,
    Extension(grant): Extension<Grant>,
    Name(name): Name,
    JsonBody(ValuesRequest { column, search, filters }): JsonBody<ValuesRequest>,
) -> ApiResult<Json<TileData>> {
    let viewer = Viewer::new(&grant, &warehouse).await;
    Ok(Json(TileData::of_rows(
        warehouse.board_values(warehouse.board(&name)?, &column, search, &filters, &viewer).await?,
    )?))
}

/// Find the segments in which a measure differs most.
#[utoipa::path(post, path = "/boards/{name}/drivers", tag = "boards", operation_id = "board_drivers", params(("name" = String, Path)),
    request_body = DriversRequest, responses((status = 200, description = "The segments.", body = Drivers)))]
pub(crate) async fn drivers(
    State(warehouse): Shared,
    Extension(grant): Extension<Grant>,
    Name(name): Name,
    JsonBody(DriversRequest { measure, features, filters }): JsonBody<DriversRequest>,
) -> ApiResult<Json<Drivers>> {
    let viewer = Viewer::new(&grant, &warehouse).await;
    Ok(Json(warehouse.drivers(warehouse.board(&name)?, measure, features, &filters, &viewer).await?))
}

/// Propose a board for a table. Nothing is saved.
#[utoipa::path(post, path = "/board-drafts", tag = "boards", operation_id = "propose_board", request_body = ProposalRequest,
    responses((status = 200, description = "The board.", body = Board)))]
pub(crate) async fn propose(
    State(warehouse): Shared,
    JsonBody(request): JsonBody<ProposalRequest>,
) -> ApiResult<Json<Board>> {
    Ok(Json(warehouse.propose_board(&request.table).await?))
}

/// Run the tiles of a board that is not saved.
#[utoipa::path(post, path = "/board-drafts/data", tag = "boards", operation_id = "draft_data", request_body = DraftDataRequest,
    responses((status = 200, description = "The tiles.", body = BoardData)))]
pub(crate) async fn draft_data(
    State(warehouse): Shared,
    Extension(grant): Extension<Grant>,
    JsonBody(DraftDataRequest { board, filters }): JsonBody<DraftDataRequest>,
) -> ApiResult<Json<BoardData>> {
    board.check()?;
    Ok(Json(drawn(&warehouse, Arc::new(board), &filters, &grant).await?))
}
