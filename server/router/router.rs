//! Sends each aggregate of a query to the view and fragments with the fewest rows, or says why not.

use std::sync::Arc;

use base::error::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};
use indicatif::HumanCount;
use itertools::Itertools;
use serde::Serialize;
use sql::{Engine, Now, Tables};
use storage::{ColumnCache, Key, Table};
use utoipa::ToSchema;
use views::{Contents, Definition, Measure, PieceScan, QueryFilter, View, ViewId};

use crate::predicates::PredicateAnalyzer;
use crate::requirements::Requirements;
use crate::rewrite::{Missing, Rollup};
use crate::star::{AggregateNode, Refusal, Star};

/// How one aggregate was answered.
#[derive(Debug, Clone, Serialize, serde::Deserialize, ToSchema)]
pub struct Route {
    /// The view that served, or null for the base tables.
    #[schema(required)]
    pub view: Option<String>,
    /// The fragments that were read.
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
            (None, _) => write!(out, "base tables, {base} rows: {}", self.reason.as_deref().unwrap_or_default()),
        }
    }
}

/// One aggregate over stored tables.
#[derive(Clone)]
pub struct RoutedAggregate {
    pub star: Option<Arc<Star>>,
    pub view: Option<Arc<View>>,
    pub route: Route,
}

#[derive(Clone, Copy)]
pub struct Router<'a> {
    pub engine: &'a Engine,
    pub tables: &'a Tables,
    pub views: &'a [Arc<View>],
    pub cache: &'a Arc<ColumnCache>,
    pub now: Now,
    /// Whether to list every view that was considered.
    pub explain: bool,
}

/// Why a view cannot serve.
enum Unfit<'a> {
    Lacks(Missing),
    OutOfService(&'a views::OutOfService),
}

/// How one view would serve a star query.
#[derive(Clone)]
pub(crate) struct Choice<'a> {
    pub view: &'a Arc<View>,
    pub rollup: Rollup,
    pub contents: &'a Arc<Contents>,
    pub route: advisor::Route,
}

impl Choice<'_> {
    pub fn aggregation(&self, star: Arc<Star>, base_rows: u64) -> RoutedAggregate {
        let route = Route {
            view: Some(self.view.id.to_string()),
            fragments: self.route.fragments.clone(),
            fragments_total: self.contents.fragment_count(),
            rows_scanned: self.route.rows,
            base_rows,
            reason: None,
            considered: None,
        };
        RoutedAggregate { star: Some(star), view: Some(self.view.clone()), route }
    }
}

type Offer<'a> = Result<Choice<'a>, Unfit<'a>>;

impl<'a> Router<'a> {
    /// The plan with every aggregate that a view can serve rewritten onto it.
    pub async fn route(&self, plan: &LogicalPlan) -> Result<(LogicalPlan, Vec<RoutedAggregate>)> {
        loop {
            let mut aggregations = Vec::new();
            let mut unchecked = Vec::new();
            let routed = plan.clone().transform_down_with_subqueries(|plan| {
                let rewritten = self.route_node(&plan, &mut aggregations, &mut unchecked);
                Ok(rewritten.map_or(Transformed::no(plan), Transformed::yes))
            })?;
            if unchecked.is_empty() {
                return Ok((routed.data, aggregations));
            }
            for (table, key) in unchecked {
                self.engine.check_key(&table, &key).await?;
            }
        }
    }

    /// The view on which a star query reads least, and the rows that it reads there.
    pub fn cheapest(&self, star: &Star, query_filter: &QueryFilter) -> Option<(ViewId, u64)> {
        let rows = |view: &Arc<View>| {
            let rows = view
                .contents
                .as_ref()
                .ok()
                .filter(|_| self.can_serve(star, &view.definition))?
                .tree
                .route(&view.definition.predicate(query_filter))
                .rows;
            Some((view.id, rows))
        };
        self.views.iter().filter_map(rows).min_by_key(|(_, rows)| *rows)
    }

    pub fn can_serve(&self, star: &Star, view: &Definition) -> bool {
        let fact = self.tables.get(&star.tree.fact).filter(|fact| fact.key == view.tree.fact);
        fact.is_some_and(|fact| {
            Rollup::derive(star, view, fact, PredicateAnalyzer::of(star, self.engine, self.now)).is_ok()
        })
    }

    fn route_node(
        &self,
        plan: &LogicalPlan,
        found: &mut Vec<RoutedAggregate>,
        unchecked: &mut Vec<(Arc<Table>, Key)>,
    ) -> Option<LogicalPlan> {
        let node = AggregateNode::of(plan)?;
        let largest_table = largest_table_read(node.input)?;
        let (aggregation, rewritten) = match Star::recognise(&node, self.tables) {
            Ok(star) => self.route_star(Arc::new(star), &node),
            Err(Refusal::Unchecked(table, key)) => {
                unchecked.push((table, key));
                return None;
            }
            Err(Refusal::Reason(reason)) => {
                let unfit = |view: &Arc<View>| Considered {
                    view: view.id.to_string(),
                    rows: None,
                    reason: Some(reason.clone()),
                };
                let considered = self.explain.then(|| self.views.iter().map(unfit).collect());
                (
                    RoutedAggregate {
                        star: None,
                        view: None,
                        route: Route { considered, ..Route::on_base(largest_table, reason) },
                    },
                    None,
                )
            }
        };
        found.push(aggregation);
        rewritten
    }

    fn offers(&self, star: &Star) -> Vec<(&'a Arc<View>, Offer<'a>)> {
        let fact = &self.tables[&star.tree.fact];
        let analyzer = PredicateAnalyzer::of(star, self.engine, self.now);
        let query_filter = std::cell::LazyCell::new(|| analyzer.query_filter(&star.filters));
        let offer = |view: &'a Arc<View>| {
            let rollup = Rollup::derive(star, &view.definition, fact, analyzer).map_err(Unfit::Lacks)?;
            let contents = view.contents.as_ref().map_err(|reason| Unfit::OutOfService(reason))?;
            Ok(Choice { view, rollup, contents, route: contents.tree.route(&view.definition.predicate(&query_filter)) })
        };
        self.views.iter().filter(|view| view.definition.tree.fact == fact.key).map(|view| (view, offer(view))).collect()
    }

    fn best<'o>(&self, star: &Star, offers: &'o [(&Arc<View>, Offer<'a>)]) -> Option<&'o Choice<'a>> {
        let able = || offers.iter().filter_map(|(_, offer)| offer.as_ref().ok());
        able().nth(advisor::fewest_rows(able().map(|choice| &choice.route), self.tables[&star.tree.fact].rows)?)
    }

    fn route_star(&self, star: Arc<Star>, node: &AggregateNode) -> (RoutedAggregate, Option<LogicalPlan>) {
        let offers = self.offers(&star);
        let base_rows = self.tables[&star.tree.fact].rows;
        let served = self.best(&star, &offers).ok_or_else(|| self.miss_reason(&star, &offers)).and_then(|choice| {
            let Choice { view, rollup, contents, route } = choice;
            let scan = PieceScan::all_columns(
                contents,
                &view.definition.schema,
                self.cache,
                contents.pieces_of(&route.fragments),
            );
            let plan = scan.plan().and_then(|rows| rollup.plan(node, rows));
            Ok((choice, plan.map_err(|error| format!("it could not be planned on {}: {error}", view.id))?))
        });
        let considered = self.explain.then(|| self.considered(&star, &offers));
        let (mut aggregation, plan) = match served {
            Ok((choice, plan)) => (choice.aggregation(star, base_rows), Some(plan)),
            Err(reason) => {
                (RoutedAggregate { star: Some(star), view: None, route: Route::on_base(base_rows, reason) }, None)
            }
        };
        aggregation.route.considered = considered;
        (aggregation, plan)
    }

    fn considered(&self, star: &Star, offers: &[(&Arc<View>, Offer)]) -> Vec<Considered> {
        let verdict = |view: &Arc<View>| {
            let (rows, reason) = match offers.iter().find(|(offered, _)| offered.id == view.id) {
                Some((_, Ok(choice))) => (Some(choice.route.rows), None),
                Some((_, Err(unfit))) => (None, Some(format!("it {}", unfit_reason(star, view, unfit)))),
                None => {
                    (None, Some(format!("it is a view of {}, not of {}", view.definition.tree.fact, star.tree.fact)))
                }
            };
            Considered { view: view.id.to_string(), rows, reason }
        };
        self.views.iter().map(verdict).collect()
    }

    fn miss_reason(&self, star: &Star, offers: &[(&Arc<View>, Offer)]) -> String {
        const FIX: &str = "re-select views (`tessera reselect`) or pin this query (POST /api/v1/admin/views)";
        if let Some((view, Err(unfit))) = offers.iter().find(|(_, offer)| matches!(offer, Err(Unfit::OutOfService(_))))
        {
            return format!("{} {}", view.id, unfit_reason(star, view, unfit));
        }
        if let Some((view, _)) = offers.iter().find(|(_, offer)| offer.is_ok()) {
            return format!("{} has fewer rows than {}, which is waiting to be compacted", star.tree.fact, view.id);
        }
        let required =
            match Requirements::of(star, PredicateAnalyzer::of(star, self.engine, self.now), self.tables, &[]) {
                Ok(required) => required,
                Err(reason) => return reason,
            };
        let brief = |expr: &Expr| star.tree.brief(expr, &star.schema);
        let attributes =
            required.attributes.iter().filter(|attribute| !star.tree.is_matched_flag(attribute)).map(brief);
        let asked = |measure: &&Measure| !required.measures.iter().any(|other| measure.is_implied_by(other));
        let measures = required.measures.iter().filter(asked).map(|measure| measure.sql(&brief(&measure.argument)));
        let wanted = attributes.chain(measures).join(", ");
        let wanted = if wanted.is_empty() { "count(*)" } else { &wanted };
        let shared = |view: &View| {
            required.attributes.iter().filter(|attribute| view.definition.attribute(attribute).is_some()).count()
        };
        let nearest = offers
            .iter()
            .filter_map(|(view, offer)| Some((view, offer.as_ref().err()?)))
            .max_by_key(|(view, _)| shared(view));
        let nearest =
            nearest.map(|(view, unfit)| format!(" (the nearest, {}, {})", view.id, unfit_reason(star, view, unfit)));
        format!("no view of {} has {wanted}{}; {FIX}", star.tree.fact, nearest.unwrap_or_default())
    }
}

/// What follows the view's name in a sentence.
fn unfit_reason(star: &Star, view: &View, unfit: &Unfit) -> String {
    let brief = |expr: &Expr| star.tree.brief(expr, &star.schema);
    match unfit {
        Unfit::OutOfService(reason) => format!("is out of service: {reason}"),
        Unfit::Lacks(Missing::Impossible(reason)) => format!("cannot serve: {reason}"),
        Unfit::Lacks(Missing::Measure(measure)) => {
            format!("lacks the measure {}", measure.sql(&brief(&measure.argument)))
        }
        Unfit::Lacks(Missing::Attribute(attribute)) => {
            let join = attribute.column_refs().into_iter().find_map(|column| star.tree.join_of(column));
            match join.map(|join| (view.definition.tree.join(&join.role), star.tree.join_sql(join))) {
                Some((_, join)) if star.tree.is_matched_flag(attribute) => format!("lacks the inner join to {join}"),
                Some((None, join)) => format!("lacks the join to {join}, for {}", brief(attribute)),
                _ => format!("lacks the attribute {}", brief(attribute)),
            }
        }
    }
}

/// The rows of the largest stored table that the plan reads other than through an aggregate.
fn largest_table_read(plan: &LogicalPlan) -> Option<u64> {
    let mut largest = None;
    let _ = plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            largest = largest.max(Table::scanned_by(scan).map(|table| table.rows));
        }
        Ok(if AggregateNode::of(node).is_some() { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue })
    });
    largest
}
