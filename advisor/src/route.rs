//! The paper's fragment advisor: of the views that can serve, take the one with the fewest rows.

/// The fragments of one view that a query must read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Route {
    /// Ascending.
    pub fragments: Vec<usize>,
    pub rows: u64,
}

/// The index of the route that reads least, or `None` if the base table does.
///
/// A view wins a tie with the base table, because it needs no joins.
pub fn fewest_rows<'a>(routes: impl IntoIterator<Item = &'a Route>, base_rows: u64) -> Option<usize> {
    let within_base = routes.into_iter().enumerate().filter(|(_, route)| route.rows <= base_rows);
    within_base.min_by_key(|(_, route)| (route.rows, route.fragments.len())).map(|(index, _)| index)
}

/// What a row costs, in plain rows, if it has a bitmap of about this size that must be parsed and merged with others.
pub fn bitmap_cost(bytes: f64) -> f64 {
    20.0 + 2.0 * bytes
}
