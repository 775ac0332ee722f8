//! Saved boards, and what they teach the tuner.

mod data;
mod drivers;
mod proposal;
mod sources;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ::boards::{Board, Source, Tile, check_name};
use base::clock;
use base::error::{Kind, Result};
use catalog::{Database, Shelf};
pub use data::{BoardData, Range, Rows, TileData, Viewer};
pub use drivers::Drivers;
use itertools::Itertools;
use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use sources::{Definitions, Sources};
use sql::Sql;
use tokio::sync::Notify;
use tuning::workload::LoggedQuery;

use crate::{Access, Caller, Query, Warehouse};

/// A saved tile counts as having been asked this often, and that never fades.
const TILE_FREQUENCY: f64 = 200.0;
/// The plans of the clicks with up to so many filters are made ahead, and at most so many for all boards.
const FILTERS_REHEARSED: usize = 2;
const MOST_REHEARSALS: usize = 1_500;

#[derive(Clone, Serialize, Deserialize)]
pub struct SavedBoard {
    pub board: Arc<Board>,
    /// In ISO 8601.
    pub updated: String,
}

pub(crate) struct Boards {
    saved: RwLock<BTreeMap<String, SavedBoard>>,
    sources: Sources,
    /// Held while a board or a token is stored.
    pub changing: Mutex<()>,
    /// The boards that the tuner has not yet seen as they are.
    news: Mutex<Vec<String>>,
    pub has_news: Notify,
    pub is_being_tuned: AtomicBool,
}

impl Boards {
    pub fn open(database: &Database) -> Result<Self> {
        let saved = RwLock::new(database.all_named(Shelf::Boards)?.into_iter().collect());
        Ok(Self {
            saved,
            sources: Sources::default(),
            changing: Mutex::default(),
            news: Mutex::default(),
            has_news: Notify::new(),
            is_being_tuned: false.into(),
        })
    }

    /// For a round of tuning that somebody asked for, and that sees the boards as they are.
    pub fn forget_news(&self) {
        self.news.lock().clear();
    }

    /// The cause for a round of tuning, if a board has given one.
    pub fn take_news(&self) -> Option<String> {
        let mut news = self.news.lock();
        self.is_being_tuned.store(!news.is_empty(), Ordering::Relaxed);
        std::mem::take(&mut *news).pop().map(|name| format!("the board \"{name}\" needs views"))
    }
}

impl Warehouse {
    pub fn boards(&self) -> BTreeMap<String, SavedBoard> {
        self.boards.saved.read().clone()
    }

    pub fn board(&self, name: &str) -> Result<Arc<Board>> {
        let saved = self.boards.saved.read().get(name).map(|own| own.board.clone());
        saved.ok_or_else(|| Kind::NotFound.error(format!("unknown board \"{name}\"")))
    }

    pub async fn save_board(self: &Arc<Self>, name: &str, board: Board) -> Result<Arc<Board>> {
        check_name(name)?;
        board.check()?;
        let board = Arc::new(board);
        self.check_board(&board, self.board(name).ok().as_deref()).await?;
        let saved = SavedBoard { board: board.clone(), updated: clock::iso((self.config.clock)()) };
        tokio::task::block_in_place(|| {
            let _changing = self.boards.changing.lock();
            self.catalog.database.put_named(Shelf::Boards, name, &saved)?;
            self.boards.saved.write().insert(name.to_owned(), saved);
            Result::<()>::Ok(())
        })?;
        self.teach_board(name, true).await;
        Ok(board)
    }

    /// What was there before may stay broken, or a board with two faults could not be mended one at a time.
    async fn check_board(self: &Arc<Self>, board: &Arc<Board>, before: Option<&Board>) -> Result<()> {
        let describe = |sql| self.describe(Query::new(sql, Access::Read, Caller::HTTP));
        let source =
            self.bind_board(board.clone(), &Viewer::anyone()).await.map_err(|own| own.context("the source"))?;
        let before = before.filter(|before| before.source == board.source);
        let was_offered = |column: &str| before.is_some_and(|before| before.shows(column));
        board.time.iter().filter(|own| !was_offered(own)).try_for_each(|own| source.time_field(own).map(drop))?;
        board.columns.iter().filter(|own| !was_offered(own)).try_for_each(|own| source.field(own).map(drop))?;
        if before.is_none_or(|before| before.filters != board.filters) {
            source.check_filters(&board.filters)?;
        }
        let is_as_before =
            |name: &str| before.is_some_and(|before| before.measure(name).ok() == board.measure(name).ok());
        for name in board.measures.keys().filter(|name| !is_as_before(name)) {
            let checked = async { describe(source.measure(name)?).await };
            checked.await.map_err(|error| error.context(format!("measure \"{name}\"")))?;
        }
        for (tile, number) in board.tiles.iter().zip(1..) {
            let is_alike = |own: &Tile| (own.kind, &own.by, &own.measures) == (tile.kind, &tile.by, &tile.measures);
            let checked = async { describe(source.tile(tile, &[])?).await }.await;
            match checked {
                Err(error)
                    if error.kind == Kind::InvalidSql && before.is_some_and(|own| own.tiles.iter().any(is_alike)) => {}
                checked => drop(checked.map_err(|error| error.context(format!("tile {number}")))?),
            }
        }
        Ok(())
    }

    /// Its links go with it, or they would open the next board of that name.
    pub fn drop_board(&self, name: &str) -> Result<()> {
        let _changing = self.boards.changing.lock();
        self.board(name)?;
        let links = self.named_tokens().into_iter().filter(|token| token.board.as_deref() == Some(name));
        links.into_iter().try_for_each(|token| self.revoke_token(&token.name))?;
        self.catalog.database.remove_named(Shelf::Boards, name)?;
        self.boards.saved.write().remove(name);
        self.workload.set_board(name, Vec::new());
        Ok(())
    }

    async fn saved_source(self: &Arc<Self>, name: &str) -> Result<Arc<Source>> {
        self.bind_board(self.board(name)?, &Viewer::anyone()).await
    }

    /// Puts its tiles into the workload. The tuner is called if that is news, or if some tile has no view.
    async fn teach_board(self: &Arc<Self>, name: &str, was_saved: bool) {
        let Ok(source) = self.saved_source(name).await else { return };
        let (warehouse, board) = (self.clone(), source.board.clone());
        let route = async move {
            let snapshot = warehouse.followed_snapshot().await;
            let mut lessons = Vec::new();
            for sql in source.lessons() {
                let Ok(aggregations) = warehouse.aggregations(&sql, &snapshot, false).await else { continue };
                lessons.push(LoggedQuery { sql, aggregations, frequency: TILE_FREQUENCY, elapsed_ms: None });
            }
            Ok(lessons)
        };
        let Ok(lessons) = self.lanes.run(route).await else { return };
        let misses = lessons.iter().flat_map(|own| &own.aggregations).any(|own| own.view.is_none());
        let _changing = self.boards.changing.lock();
        if self.board(name).is_ok_and(|now| Arc::ptr_eq(&now, &board)) {
            let has_changed = self.workload.set_board(name, lessons);
            if (has_changed && was_saved) || (misses && (has_changed || was_saved)) {
                self.boards.news.lock().push(name.to_owned());
                self.boards.has_news.notify_one();
            }
        }
    }

    /// A board's tables may come after it, or change their columns, and its tiles move from view to view.
    pub(crate) async fn keep_boards_taught(self: Arc<Self>) {
        let mut taught_for: Option<(Definitions, Vec<_>)> = None;
        loop {
            let snapshot = self.snapshot();
            let views = snapshot.views.iter().filter(|view| view.held().is_some()).map(|view| view.id).collect_vec();
            let is_taught =
                taught_for.as_ref().is_some_and(|then| then.0.are_those_of(&snapshot.tables) && then.1 == views);
            let changed = (!is_taught).then(|| (Definitions::of(&snapshot.tables), views));
            drop(snapshot);
            if changed.is_some() {
                for name in self.boards().keys() {
                    self.teach_board(name, false).await;
                }
                taught_for = changed;
            }
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        }
    }

    /// The queries of the boards' likeliest clicks.
    pub(crate) async fn rehearsals(self: &Arc<Self>) -> Vec<Sql> {
        let (boards, mut queries) = (self.boards(), Vec::new());
        for name in boards.keys() {
            let Ok(source) = self.saved_source(name).await else { continue };
            queries.extend(source.rehearsals(FILTERS_REHEARSED).take(MOST_REHEARSALS / boards.len()));
        }
        queries
    }

    /// Whether views that a board may use are about to be chosen, or are being built.
    fn is_building(&self) -> bool {
        let is_tuning = self.config.auto_tune && !self.snapshot().settings.tuning_paused;
        is_tuning && (!self.boards.news.lock().is_empty() || self.boards.is_being_tuned.load(Ordering::Relaxed))
    }
}
