//! Chooses the view for a star query. Queries, kept plans and the tuner all choose here.
//!
//! A view can serve if it is in service and its columns yield the query's groups, filters and aggregates. Of those
//! views, the one whose matching fragments have the fewest rows wins, and of equals the one with fewer fragments.
//! Rows that are slow to read [count for more](crate::cost). None wins that would be slower than the base tables.
//!
//! ```text
//! SELECT sum(amount) FROM sales WHERE shop = 1          sales has 1,000 rows
//!
//! v1 (shop, day)   25 rows in the fragments for shop 1
//! v2 (shop)        40 rows, in one fragment
//! v3 (day)         lacks shop                           v1 wins
//! ```

use std::sync::Arc;

use advisor::{Predicate, Strategy, WORTHWHILE};
use storage::PieceScan;
use views::{Contents, OutOfService, QueryFilter, View};

use crate::cost::{self, NEGLIGIBLE};
use crate::rewrite::Rewrite;
use crate::rollup::Missing;
use crate::route::Route;
use crate::router::Router;
use crate::star::Star;

/// Beyond this, testing the zones takes about as long as it saves.
const MOST_ROWS_IN_ZONES: u64 = 20_000;

/// How a view's columns yield a star query, or what they lack.
pub(crate) type Fit = Result<Arc<Rewrite>, Missing>;

/// Why a view cannot serve.
pub(crate) enum Unfit<'a> {
    Lacks(Missing),
    OutOfService(&'a OutOfService),
}

/// How one view would serve a star query.
pub(crate) struct Choice<'a> {
    pub view: &'a Arc<View>,
    pub rewrite: Arc<Rewrite>,
    pub contents: &'a Arc<Contents>,
    predicate: Predicate,
    /// Its rows are a cost.
    weighed: advisor::Route,
    /// Of the view's fragments.
    pub rows: u64,
    /// Of the fact table, for the edges of a range.
    edge_rows: u64,
}

/// What is read of the view that was chosen.
pub(crate) struct Read {
    pub scan: Arc<PieceScan>,
    pub route: Route,
}

/// Each view of a fact table, with how it would serve one query or why it cannot.
pub(crate) struct Candidates<'a> {
    pub verdicts: Vec<(&'a Arc<View>, Result<Choice<'a>, Unfit<'a>>)>,
    best: Option<usize>,
}

impl<'a> Candidates<'a> {
    /// `fits` has one for each view of the fact table. `filter` is asked for only once a view can serve.
    pub fn among<'f>(router: Router<'a>, star: &Star, fits: &[Fit], filter: impl Fn() -> &'f QueryFilter) -> Self {
        let fact = &router.tables[&star.tree.fact];
        let analyzer = router.analyzer(star);
        let verdict = |view: &'a Arc<View>, fit: &Fit| {
            let rewrite = fit.clone().map_err(Unfit::Lacks)?;
            let contents = view.contents.as_ref().map_err(Unfit::OutOfService)?;
            let (predicate, edge_rows) = match &rewrite.edges {
                Some(edges) => (
                    view.definition.predicate(&analyzer.query_filter(&edges.inner_filters)),
                    cost::unskipped_rows(star, &analyzer.query_filter(std::slice::from_ref(&edges.rest)), fact),
                ),
                None => (view.definition.predicate(filter()), 0),
            };
            let advisor::Route { fragments, rows } = contents.tree.route(&predicate);
            let cost = cost::on_view(star, &rewrite, contents, (rows, edge_rows), router.tables);
            let weighed = advisor::Route { fragments, rows: cost };
            Ok(Choice { view, rewrite, contents, predicate, weighed, rows, edge_rows })
        };
        let verdicts: Vec<_> =
            router.views_of(&star.tree.fact).zip(fits).map(|(view, fit)| (view, verdict(view, fit))).collect();
        let able = || {
            let choices = verdicts.iter().enumerate().filter_map(|(place, (_, own))| Some((place, own.as_ref().ok()?)));
            choices.filter(|(_, choice)| choice.rows <= fact.rows)
        };
        let cheapest = |limit| able().nth(advisor::fewest_rows(able().map(|(_, choice)| &choice.weighed), limit)?);
        let on_base = || able().next().map_or(0, |_| (WORTHWHILE * cost::cost_on_base(star, filter(), fact)) as u64);
        let best = cheapest(NEGLIGIBLE).or_else(|| cheapest(on_base())).map(|(place, _)| place);
        Self { verdicts, best }
    }

    pub fn best(&self) -> Option<&Choice<'a>> {
        self.verdicts[self.best?].1.as_ref().ok()
    }
}

impl Choice<'_> {
    /// `number` is the star's place among the query's aggregates.
    pub fn read(&self, router: Router, number: usize) -> Read {
        let Self { view, contents, .. } = self;
        let fragments = self.weighed.fragments.clone();
        let scan = contents.scan(&view.definition, router.cache, contents.pieces_of(&fragments));
        let mut scan = PieceScan { name: format!("view {}", view.id), number, ..scan };
        // The other strategies are the paper's, and read whole fragments as it does. A damaged file fails the scan.
        if view.strategy == Strategy::Tree && self.rows <= MOST_ROWS_IN_ZONES {
            let varies = |attribute: usize| Some(attribute).filter(|own| !contents.is_constant(*own));
            let _ = scan.skip_zones(&self.predicate.renumbered(&varies));
        }
        let route = Route {
            view: Some(view.id.to_string()),
            fragments,
            fragments_total: contents.fragment_count(),
            rows_scanned: scan.rows() as u64 + self.edge_rows,
            base_rows: router.tables[&view.definition.tree.fact].rows,
            reason: None,
            considered: None,
        };
        Read { scan: Arc::new(scan), route }
    }
}
