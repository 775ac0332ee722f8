//! Finds the charts that filter each other, from the workload alone.
//!
//! Where several shapes with different groups have had the very same filters, they are the charts of one *board*. Any of
//! their groups may be the next filter of all the others.

use advisor::{Cuboid, IdSet};
use datafusion::logical_expr::Expr;
use foldhash::{HashMap, HashSet};
use itertools::Itertools;
use router::Star;

const FEWEST_CHARTS: usize = 3;

/// One aggregate of the workload.
pub(crate) struct Chart<'a> {
    pub star: &'a Star,
    /// Its shape's place in the workload.
    pub entry: usize,
    pub needs: &'a Cuboid,
}

fn filters(star: &Star) -> Vec<&Expr> {
    star.filters
        .iter()
        .filter(|filter| !star.tree.is_matched_flag(filter))
        .sorted_by_cached_key(ToString::to_string)
        .collect()
}

/// The places of the charts of one fact table that are on a board.
pub(crate) fn on_a_board(charts: &[Chart]) -> Vec<usize> {
    let mut by_filters: HashMap<Vec<&Expr>, Vec<usize>> = HashMap::default();
    for (place, chart) in charts.iter().enumerate() {
        by_filters.entry(filters(chart.star)).or_default().push(place);
    }
    let unfiltered = by_filters.remove(&Vec::new()).unwrap_or_default();
    let is_shared = |places: &Vec<usize>| {
        let own = places.iter().map(|place| &charts[*place]).unique_by(|chart| chart.entry);
        own.map(|chart| &chart.star.groups).collect::<HashSet<_>>().len() >= FEWEST_CHARTS
    };
    let mut board = by_filters.into_values().filter(is_shared).flatten().collect_vec();
    // A chart is not filtered by its own group, so the one that was clicked may have had no filter yet.
    let measures = board.iter().fold(IdSet::default(), |all, place| all.union(&charts[*place].needs.measures));
    let is_alike =
        |place: &usize| charts[*place].needs.measures.is_subset(&measures) && charts[*place].star.groups.len() <= 2;
    if !board.is_empty() {
        board.extend(unfiltered.into_iter().filter(is_alike));
    }
    board.sort_unstable();
    board
}
