//! The tables and views at one moment. A query holds one snapshot from start to end.

use std::collections::BTreeMap;
use std::sync::Arc;

use base::error::{Kind, Result};
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use sql::Tables;
use storage::{DataFile, Table};
use views::{View, ViewId};

#[derive(Clone, Default)]
pub struct Snapshot {
    pub tables: Tables,
    /// By ascending id.
    pub views: Vec<Arc<View>>,
    pub settings: Settings,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    /// Ids are never used twice.
    pub last_view: u32,
    /// The `--budget` of the last start.
    pub budget_flag: Option<u64>,
    /// A budget that an administrator set since.
    pub budget_set: Option<u64>,
    /// A budget that the last re-selection was given.
    pub budget_selected: Option<u64>,
    pub tuning_paused: bool,
    /// The views that materialized SQL views have pinned, by the ids of those.
    pub pins: BTreeMap<String, Vec<ViewId>>,
    /// The records of views whose tables were renamed. They come back if tables take those names.
    pub views_waiting: Vec<serde_json::Value>,
}

impl Snapshot {
    pub fn table(&self, name: &str) -> Result<&Arc<Table>> {
        let missing = || {
            Kind::NotFound
                .error(format!("unknown table \"{name}\""))
                .suggest(name, self.tables.values().map(|table| table.name.as_str()))
        };
        self.tables.get(&self.tables.name_outside_sql(name).key()).ok_or_else(missing)
    }

    pub fn view(&self, id: &str) -> Result<&Arc<View>> {
        self.views
            .iter()
            .find(|view| view.id.to_string() == id)
            .ok_or_else(|| Kind::NotFound.error(format!("unknown view \"{id}\"")))
    }

    /// Adds the view, or replaces the one with its id.
    pub fn put_view(&mut self, view: Arc<View>) {
        match self.views.binary_search_by_key(&view.id, |held| held.id) {
            Ok(place) => self.views[place] = view,
            Err(place) => self.views.insert(place, view),
        }
    }

    /// Drops the views that were pinned only for materialized SQL views that are gone.
    pub fn release_pins(&mut self) {
        let exists = |id: &String| self.tables.sql_views.values().any(|view| view.id == *id);
        let pins = &mut self.settings.pins;
        let released: Vec<ViewId> = pins.extract_if(.., |id, _| !exists(id)).flat_map(|(_, views)| views).collect();
        self.views.retain(|view| !released.contains(&view.id) || pins.values().any(|held| held.contains(&view.id)));
    }

    pub fn view_by_id(&self, id: ViewId) -> Option<&Arc<View>> {
        self.views.iter().find(|view| view.id == id)
    }

    pub fn view_bytes(&self) -> u64 {
        self.views.iter().map(|view| view.bytes()).sum()
    }

    /// The budget of a re-selection that names none.
    pub fn standing_budget(&self) -> u64 {
        const SMALLEST_DEFAULT: u64 = 64_000_000;
        let half_of_the_tables = self.tables.values().map(|table| table.bytes()).sum::<u64>() / 2;
        self.settings.budget_set.or(self.settings.budget_flag).unwrap_or(half_of_the_tables.max(SMALLEST_DEFAULT))
    }

    /// The budget that the views keep to now.
    pub fn budget(&self) -> u64 {
        self.settings.budget_selected.unwrap_or_else(|| self.standing_budget())
    }

    /// Drops the views that are least used for their size until the rest fit. Pinned views stay.
    pub fn fit_budget(&mut self) {
        while self.view_bytes() > self.budget() {
            let worth = |view: &View| (view.usage.totals().0 + 1) as f64 / view.bytes() as f64;
            let droppable = self.views.iter().filter(|view| !view.pinned && view.bytes() > 0);
            let Some(id) = droppable.min_by(|a, b| worth(a).total_cmp(&worth(b))).map(|view| view.id) else { return };
            self.views.retain(|view| view.id != id);
        }
    }

    pub fn files(&self) -> impl Iterator<Item = &Arc<DataFile>> {
        let of_tables = self.tables.values().flat_map(|table| &table.files).map(|file| &file.data);
        of_tables.chain(self.views.iter().filter_map(|view| view.held()).flat_map(|contents| contents.data_files()))
    }

    /// Those too of the earlier versions that views are yet to follow from.
    pub(crate) fn files_to_be_read(&self) -> impl Iterator<Item = &Arc<DataFile>> {
        let bases = self.views_behind().filter_map(|view| view.held()).flat_map(|contents| &contents.basis);
        self.files()
            .chain(bases.unique_by(|table| Arc::as_ptr(table)).flat_map(|table| &table.files).map(|file| &file.data))
    }

    pub fn views_behind(&self) -> impl Iterator<Item = &Arc<View>> {
        self.views.iter().filter(|view| view.is_behind())
    }

    /// Leaves in service only the views that were computed from exactly its tables' rows.
    pub fn align_views(&mut self) {
        self.views.iter_mut().for_each(|view| *view = view.aligned(&self.tables));
    }
}
