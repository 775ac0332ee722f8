//! Whether to put a large table's rows in the order of cuts, and along which.
//!
//! The filters are those of the queries that still read the table once the views are chosen. A sample of the table
//! tells how many rows they read as it is stored now, and how many they would read after the advisor's cuts.

mod filters;

use std::sync::Arc;

use advisor::{Bounds, CodedRows, Filter, FragmentTree, Layout, Strategy, cut_into_regions};
use base::error::Result;
use builder::{Attribute, Builder, TableSample};
pub use filters::{TableDemand, demands, is_worth_logging};
use serde::{Deserialize, Serialize};
use sql::Tables;
use storage::{ROW_GROUP_ROWS, Table};
use utoipa::ToSchema;

/// A smaller table is read whole in about the time that a query takes to plan.
const LARGE_ROWS: u64 = 100_000;
/// A table is cut into about this many fragments, unless they would then be smaller than this, or larger than a row group.
const FRAGMENTS: f64 = 256.0;
const SMALLEST_FRAGMENT: f64 = 8_192.0;
const MOST_FRAGMENTS: f64 = 4_096.0;
/// The queries must come to read at most this share of what they read now.
const LARGEST_SHARE_LEFT: f64 = 0.6;
/// By itself, the server cuts a table only for queries that would have been spared this many scans of it of late.
const SCANS_PER_CUTTING: f64 = 20.0;
/// When asked, it does so for this many for each query on the table's views. A table that is seldom read is not worth it.
const SCANS_PER_VIEW_READ: f64 = 1.0 / 3.0;

/// A table whose rows were put in the order of cuts, or in a dry run would be.
#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
pub struct TableOutcome {
    pub table: String,
    /// The columns that it is cut along, the first cut's first.
    pub attributes: Vec<String>,
    pub fragments: usize,
    /// Mean rows of it that its queries read.
    pub predicted_rows_before: f64,
    pub predicted_rows_after: f64,
}

pub struct TableCutting {
    pub table: Arc<Table>,
    pub attributes: Vec<Attribute>,
    pub layout: Layout,
    pub outcome: TableOutcome,
}

impl TableDemand {
    /// `None` if it would not pay. `rewrites` is how often the table's recent changes would have undone the cuts, if
    /// the work of cutting is to count.
    pub fn cutting(self, builder: &Builder, tables: &Tables, rewrites: Option<f64>) -> Result<Option<TableCutting>> {
        let Self { table, attributes, filters, on_views } = self;
        let rows = table.rows as f64;
        let weight: f64 = filters.iter().map(|filter| filter.frequency).sum();
        let cost = rewrites.map_or(on_views * SCANS_PER_VIEW_READ, |rewrites| (1.0 + rewrites) * SCANS_PER_CUTTING);
        if attributes.is_empty() || weight <= cost {
            return Ok(None);
        }
        let sample = builder.sample_table(&table, &attributes, tables)?;
        let fragment_rows =
            (rows / FRAGMENTS).clamp(SMALLEST_FRAGMENT, ROW_GROUP_ROWS as f64).max(rows / MOST_FRAGMENTS);
        let layout = cut_into_regions(&sample.rows, &filters, Strategy::Tree, fragment_rows);
        let before = rows_read_now(&sample, &filters) / weight;
        let after = FragmentTree::new(layout.clone()).map_or(rows, |tree| tree.mean_rows_read(&filters));
        if after > before * LARGEST_SHARE_LEFT || (before - after) / rows * weight <= cost {
            return Ok(None);
        }
        let cut = layout
            .iter()
            .filter_map(|node| if let advisor::Node::Cut(test) = node { Some(test.attribute) } else { None });
        let names = itertools::Itertools::unique(cut)
            .map(|place| attributes[place].name(&table, tables))
            .collect::<Result<_>>()?;
        let outcome = TableOutcome {
            table: table.name.clone(),
            attributes: names,
            fragments: layout.iter().filter_map(advisor::Node::rows).count(),
            predicted_rows_before: before,
            predicted_rows_after: after,
        };
        Ok(Some(TableCutting { table, attributes, layout, outcome }))
    }
}

/// By all the filters together, if each row group is skipped by the bounds that it has in the sample.
fn rows_read_now(sample: &TableSample, filters: &[Filter]) -> f64 {
    let CodedRows { columns, .. } = &sample.rows;
    let mut start = 0;
    let of_group = |(rows, drawn): &(usize, usize)| {
        let own: Vec<u32> = (start..start + *drawn as u32).collect();
        start += *drawn as u32;
        let bounds: Vec<Bounds> = columns.iter().map(|column| column.bounds(&own)).collect();
        let reaches = |filter: &&Filter| filter.predicate.satisfiable(&|attribute, set| bounds[attribute].meets(set));
        *rows as f64 * filters.iter().filter(reaches).map(|filter| filter.frequency).sum::<f64>()
    };
    sample.row_groups.iter().map(of_group).sum()
}
