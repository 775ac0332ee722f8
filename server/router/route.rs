//! What the router reports about each aggregate of a query.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use indicatif::HumanCount;
use serde::Serialize;
use utoipa::ToSchema;
use views::View;

use crate::star::Star;

/// How one aggregate was answered.
#[derive(Debug, Clone, Serialize, serde::Deserialize, ToSchema)]
pub struct Route {
    /// The view that served, or null for the base tables.
    #[schema(required)]
    pub view: Option<String>,
    /// The fragments that were read: of the view, or else of the fact table if that is cut into any.
    pub fragments: Vec<usize>,
    pub fragments_total: usize,
    pub rows_scanned: u64,
    /// The rows of the fact table.
    pub base_rows: u64,
    /// Why no view served.
    #[schema(required)]
    pub reason: Option<String>,
    /// Every view, with its rows or why it cannot serve. Only `/explain` lists them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub considered: Option<Vec<Considered>>,
}

#[derive(Debug, Clone, Serialize, serde::Deserialize, ToSchema)]
pub struct Considered {
    pub view: String,
    /// The rows that the query would read there, or null if it cannot serve.
    #[schema(required)]
    pub rows: Option<u64>,
    #[schema(required)]
    pub reason: Option<String>,
}

impl Route {
    pub fn on_base(base_rows: u64, reason: String) -> Self {
        let fragments = Vec::new();
        let reason = Some(reason);
        Self { view: None, fragments, fragments_total: 0, rows_scanned: base_rows, base_rows, reason, considered: None }
    }
}

impl std::fmt::Display for Route {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let scanned = HumanCount(self.rows_scanned);
        let base = HumanCount(self.base_rows);
        match (&self.view, self.fragments.len()) {
            (Some(view), 0) => write!(out, "view {view}, {scanned} of {base} rows"),
            (Some(view), read) => {
                write!(out, "view {view}, {read} of {} fragments, {scanned} of {base} rows", self.fragments_total)
            }
            (None, read) if self.fragments_total > 0 => {
                let reason = self.reason.as_deref().unwrap_or_default();
                write!(
                    out,
                    "base tables, {read} of {} fragments, {scanned} of {base} rows: {reason}",
                    self.fragments_total
                )
            }
            (None, _) => write!(out, "base tables, {base} rows: {}", self.reason.as_deref().unwrap_or_default()),
        }
    }
}

/// One aggregate over stored tables.
#[derive(Clone)]
pub struct RoutedAggregate {
    /// Its fact table, or the largest that it reads.
    pub table: String,
    pub star: Option<Arc<Star>>,
    pub view: Option<Arc<View>>,
    pub route: Route,
    /// Whether the router found it, in a query that does not spell it out. It is reported only if a view serves it.
    pub is_implied: bool,
    /// The values of its star's parameters, if it is of a kept plan.
    pub(crate) parameters: Arc<[ScalarValue]>,
}

impl RoutedAggregate {
    pub fn new(table: &str, star: Option<Arc<Star>>, route: Route) -> Self {
        Self { table: table.to_owned(), star, view: None, route, is_implied: false, parameters: Arc::default() }
    }

    pub fn is_reported(&self) -> bool {
        !self.is_implied || self.route.view.is_some()
    }

    /// Gives its star the literals that the query had.
    pub fn put_in_literals(&mut self) {
        let parameters = std::mem::take(&mut self.parameters);
        if let Some(star) = self.star.as_ref().filter(|_| !parameters.is_empty()) {
            self.star = star.with_values(&parameters).ok().map(Arc::new);
        }
    }

    /// The routes that a client is told.
    pub fn routes(all: &[Self]) -> Vec<Route> {
        all.iter().filter(|one| one.is_reported()).map(|one| one.route.clone()).collect()
    }
}
