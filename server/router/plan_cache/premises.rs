//! What must still hold of the tables for a kept plan to be right, and to be good.

use base::error::Result;
use itertools::Itertools;
use sql::Assumptions;
use storage::{Key, Uniqueness};

use crate::router::Router;
use crate::star::Star;

/// The joins are ordered anew once a table has grown or shrunk this many times, unless it is small.
const GROWTH: u64 = 4;
const SMALL_ROWS: u64 = 10_000;

pub(super) struct Premises {
    assumptions: Assumptions,
    /// Of each table, when it was planned.
    rows: Vec<u64>,
    /// The keys that its stars join by.
    keys: Vec<(String, Key)>,
}

impl Premises {
    pub fn new<'s>(assumptions: Assumptions, stars: impl Iterator<Item = &'s Star>, router: Router) -> Option<Self> {
        let keys = stars.map(|star| star.tree.keys(router.tables, &star.schema));
        Some(Self {
            keys: keys.flatten_ok().collect::<Result<Vec<_>>>().ok()?.into_iter().unique().collect(),
            rows: assumptions.tables.iter().map(|(table, _)| router.tables[table].rows).collect(),
            assumptions,
        })
    }

    pub fn reads(&self, table: &str) -> bool {
        self.assumptions.tables.iter().any(|(own, _)| own == table)
    }

    /// A table forgets its keys when it changes.
    pub async fn check_keys(&self, router: Router<'_>) -> Result<()> {
        for (table, key) in self.keys.iter().chain(&self.assumptions.keys).filter(|_| self.has_its_tables(router)) {
            router.engine.check_key(&router.tables[table], key).await?;
        }
        Ok(())
    }

    pub fn hold(&self, router: Router) -> bool {
        self.has_its_tables(router) && self.has_its_keys(router)
    }

    fn has_its_tables(&self, router: Router) -> bool {
        self.assumptions.names_hold(router.tables)
            && self.assumptions.tables.iter().zip(&self.rows).all(|((table, columns), &then)| {
                router.tables.get(table).is_some_and(|now| {
                    now.columns == *columns && now.rows.max(then) <= GROWTH * now.rows.min(then).max(SMALL_ROWS)
                })
            })
    }

    fn has_its_keys(&self, router: Router) -> bool {
        let is_unique =
            |(table, key): &(String, Key)| matches!(router.tables[table].uniqueness(key), Some(Uniqueness::Unique));
        let is_whole =
            |(table, key): &(String, Key)| key.0.iter().all(|(column, _)| !router.tables[table].has_nulls(column));
        self.keys.iter().all(is_unique) && self.assumptions.keys.iter().all(|key| is_unique(key) && is_whole(key))
    }
}
