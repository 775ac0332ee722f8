//! Which fragments each scan of a run has to read, for the query's routes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use itertools::Itertools;
use optimizer::{Node, Operator, Plan};
use parking_lot::Mutex;
use storage::{RowGroup, Table};

use crate::run::address;

#[derive(Debug, Clone, Default)]
pub struct Read {
    /// Ascending.
    pub fragments: Vec<usize>,
    pub fragments_total: usize,
    /// Of those fragments, and of the rows that are in none.
    pub rows: u64,
}

/// Only of the tables that are cut into fragments.
#[derive(Default)]
pub struct Reads {
    /// Each with its node's address and its table, in the order of the query's text.
    scans: Mutex<Vec<(usize, String, Option<Read>)>>,
    /// The tables whose scans only find their fragments, and give no rows.
    unread: Vec<String>,
    has_withheld_rows: AtomicBool,
}

impl Reads {
    /// For a run whose rows are of no interest.
    pub fn without_reading(tables: Vec<String>) -> Arc<Self> {
        Arc::new(Self { unread: tables, ..Self::default() })
    }

    pub(crate) fn expect(&self, plan: &Plan) {
        let scan = |node: &Node| match &node.operator {
            Operator::Scan(scan) if scan.table.cuts().is_some() => {
                Some((scan.columns.first().copied(), address(node), scan.table.key.clone()))
            }
            _ => None,
        };
        *self.scans.lock() =
            plan.nodes().filter_map(scan).sorted().map(|(_, node, table)| (node, table, None)).collect();
    }

    /// Returns whether the scan is to go on.
    pub(crate) fn note<'a>(
        &self,
        node: &Node,
        table: &Table,
        groups: impl Iterator<Item = &'a RowGroup> + Clone,
    ) -> bool {
        if let Some((.., read)) = self.scans.lock().iter_mut().find(|(own, ..)| *own == address(node)) {
            *read = Some(Read {
                fragments: groups
                    .clone()
                    .filter_map(|group| Some(group.fragment()?.fragment))
                    .sorted()
                    .dedup()
                    .collect(),
                fragments_total: table.cuts().map_or(0, |cuts| cuts.fragments),
                rows: groups.map(|group| group.live_rows() as u64).sum(),
            });
        }
        let is_unread = self.unread.contains(&table.key);
        self.has_withheld_rows.fetch_or(is_unread, Ordering::Relaxed);
        !is_unread
    }

    /// One for each scan of the table. `None` if that is not known.
    pub fn of(&self, table: &Table) -> Option<Vec<Read>> {
        // A scan is never started where the other side of its join is empty.
        let nothing = Read { fragments_total: table.cuts()?.fragments, ..Read::default() };
        let nothing = (!self.has_withheld_rows.load(Ordering::Relaxed)).then_some(nothing);
        let scans = self.scans.lock();
        scans
            .iter()
            .filter(|(_, own, _)| *own == table.key)
            .map(|(.., read)| read.clone().or_else(|| nothing.clone()))
            .collect()
    }
}
