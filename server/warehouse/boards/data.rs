//! Runs a board's tiles, all in one snapshot.

use std::sync::Arc;
use std::time::Instant;

use base::clock;
use base::error::{Kind, Result};
use boards::{Anchor, Board, Field, Filter, Period, Source, Tile, TileKind, Totals};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::concat_batches;
use formats::output::as_json_texts;
use futures::TryStreamExt;
use futures::future::{OptionFuture, join_all, try_join3};
use router::Route;
use serde::Serialize;
use serde_json::Value;
use sql::Sql;
use tokio_util::task::AbortOnDropHandle;
use utoipa::ToSchema;

use crate::tokens::Grant;
use crate::{Access, Caller, Protocol, Query, Warehouse, Workspace};

/// Who looks at a board, and in which snapshot.
#[derive(Clone)]
pub struct Viewer {
    caller: Caller,
    /// Whether it has only the board's link.
    pub is_guest: bool,
    pub(super) workspace: Workspace,
}

impl Viewer {
    pub async fn new(grant: &Grant, warehouse: &Warehouse) -> Self {
        let mut workspace = Workspace::default();
        workspace.begin(warehouse, "select").await;
        Self { caller: Caller::new(Protocol::Http, grant), is_guest: grant.board().is_some(), workspace }
    }

    pub(super) fn anyone() -> Self {
        Self { caller: Caller::HTTP, is_guest: false, workspace: Workspace::default() }
    }

    pub(super) fn query(&self, sql: Sql) -> Query {
        Query { workspace: self.workspace.clone(), ..Query::new(sql, Access::Read, self.caller.clone()) }
    }

    /// It says the same of a column that is hidden and of one that does not exist.
    pub(super) fn check_may_use(&self, board: &Board, column: &str) -> Result<()> {
        if self.is_guest && !board.shows(column) {
            return Err(Kind::Forbidden.error(format!("the board does not show a column \"{column}\"")));
        }
        Ok(())
    }
}

/// A whole result.
pub struct Rows {
    pub names: Vec<String>,
    pub batch: RecordBatch,
    pub routes: Vec<Route>,
    pub elapsed_ms: f64,
}

pub struct TileData {
    pub sql: Sql,
    pub rows: Rows,
    pub previous: Option<(Period, Rows)>,
    pub totals: Option<Totals<Rows>>,
}

/// What a relative filter came to.
#[derive(Serialize, ToSchema)]
pub struct Range {
    column: String,
    #[schema(value_type = String)]
    from: Option<Value>,
    #[schema(value_type = String)]
    to: Option<Value>,
}

pub struct BoardData {
    pub tiles: Vec<Result<TileData>>,
    pub fields: Vec<Field>,
    pub ranges: Vec<Range>,
    pub is_building: bool,
}

impl Warehouse {
    pub(crate) async fn all_rows(self: &Arc<Self>, query: Query) -> Result<Rows> {
        let started = Instant::now();
        let answer = self.query(query).await?;
        let batches: Vec<RecordBatch> = answer.batches.try_collect().await?;
        let batch = concat_batches(&batches.first().map_or(answer.schema, RecordBatch::schema), &batches)?;
        let elapsed_ms = started.elapsed().as_micros() as f64 / 1e3;
        Ok(Rows { names: answer.names, batch, routes: answer.routes, elapsed_ms })
    }

    /// The filters, checked, and with each relative one made a range.
    pub(super) async fn settled(
        self: &Arc<Self>,
        source: &Source,
        filters: &[Filter],
        viewer: &Viewer,
    ) -> Result<Vec<Filter>> {
        filters.iter().try_for_each(|filter| viewer.check_may_use(&source.board, &filter.column))?;
        source.check_filters(filters)?;
        let now = clock::iso((self.config.clock)());
        let mut settled = Vec::new();
        for filter in filters {
            let mut anchor = None;
            if let Some(last) = filter.last {
                let latest = source.latest(&filter.column)?;
                if last.anchor == Some(Anchor::Latest) {
                    let texts = as_json_texts(self.all_rows(viewer.query(latest)).await?.batch.column(0))?;
                    anchor = texts.as_string_view().iter().flatten().next().map(|own| own.trim_matches('"').to_owned());
                }
            }
            settled.push(filter.anchored(anchor.as_ref().unwrap_or(&now), source.zone())?);
        }
        Ok(settled)
    }

    /// A tile that fails leaves the others alone.
    pub async fn board_data(
        self: &Arc<Self>,
        board: Arc<Board>,
        filters: &[Filter],
        viewer: &Viewer,
    ) -> Result<BoardData> {
        filters.iter().try_for_each(|filter| viewer.check_may_use(&board, &filter.column))?;
        let is_building = self.is_building();
        let source = match self.bind_board(board.clone(), viewer).await {
            Ok(source) => source,
            Err(error) => {
                let tiles = board.tiles.iter().map(|_| Err(error.clone().context("the source"))).collect();
                return Ok(BoardData { tiles, fields: Vec::new(), ranges: Vec::new(), is_building });
            }
        };
        let settled: Arc<[Filter]> = self.settled(&source, filters, viewer).await?.into();
        let tasks = (0..board.tiles.len()).map(|place| {
            let (warehouse, source, filters, viewer) = (self.clone(), source.clone(), settled.clone(), viewer.clone());
            let work = async move { warehouse.tile_data(&source, &source.board.tiles[place], &filters, &viewer).await };
            AbortOnDropHandle::new(tokio::spawn(work))
        });
        let tiles = join_all(tasks).await.into_iter().map(|outcome| outcome?).collect();
        let ranges = filters.iter().zip(settled.iter()).filter(|(asked, _)| asked.last.is_some());
        let range = |own: &Filter| Range { column: own.column.clone(), from: own.from.clone(), to: own.to.clone() };
        let fields = source.fields.iter().filter(|field| viewer.check_may_use(&board, &field.name).is_ok());
        Ok(BoardData {
            tiles,
            fields: fields.cloned().collect(),
            ranges: ranges.map(|own| range(own.1)).collect(),
            is_building,
        })
    }

    async fn tile_data(
        self: &Arc<Self>,
        source: &Source,
        tile: &Tile,
        filters: &[Filter],
        viewer: &Viewer,
    ) -> Result<TileData> {
        let run = |sql: Sql| Box::pin(self.all_rows(viewer.query(sql)));
        let sql = source.tile(tile, filters)?;
        let previous = (tile.kind == TileKind::Number).then(|| source.previous(filters)).flatten();
        let previous =
            previous.map(async |(period, filters)| Result::<_>::Ok((period, run(source.tile(tile, &filters)?).await?)));
        let totals = source.totals(tile, filters).transpose()?;
        let totals = totals.map(|[down, across, all]| try_join3(run(down), run(across), run(all)));
        let (rows, previous, totals) =
            tokio::join!(run(sql.clone()), OptionFuture::from(previous), OptionFuture::from(totals));
        Ok(TileData { sql, rows: rows?, previous: previous.transpose()?, totals: totals.transpose()?.map(Into::into) })
    }

    /// The commonest values of a column, for a filter to offer.
    pub async fn board_values(
        self: &Arc<Self>,
        board: Arc<Board>,
        column: &str,
        search: Option<String>,
        filters: &[Filter],
        viewer: &Viewer,
    ) -> Result<Rows> {
        viewer.check_may_use(&board, column)?;
        let source = self.bind_board(board, viewer).await?;
        let filters = self.settled(&source, filters, viewer).await?;
        self.all_rows(viewer.query(source.values(column, search, &filters)?)).await
    }
}
