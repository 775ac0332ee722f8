//! One aggregate of a kept plan. It is routed for each query, which may use the plan only if it goes where it went.

use std::cell::OnceCell;
use std::sync::Arc;

use base::error::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, ExprSchema};
use datafusion::logical_expr::{EmptyRelation, Expr, LogicalPlan, Subquery};
use itertools::Itertools;
use parking_lot::Mutex;
use sql::{parameters_in, reads_clock, with_values};
use storage::PieceScan;
use views::grain::ticks_per_day;
use views::{Grain, ViewId, canonical, only_where};

use crate::choice::{Candidates, Choice, Fit};
use crate::rewrite::Rewrite;
use crate::rollup::RowsPerGroup;
use crate::route::{Route, RoutedAggregate};
use crate::router::Router;
use crate::star::{Star, conditions_in};

const FITS_KEPT: usize = 8;

pub(super) struct Site {
    /// Without its view.
    pub routed: RoutedAggregate,
    served: Option<Served>,
    /// The comparisons of times whose values can change, and with them the grain that a view needs.
    timed: Vec<Expr>,
    /// Expressions with parameters, each with one that a view stores and that it may come to equal.
    lookalikes: Vec<(Expr, Expr)>,
    fits: Mutex<Vec<(Circumstances, Arc<[Fit]>)>>,
}

#[derive(PartialEq)]
struct Served {
    view: ViewId,
    rewrite: Arc<Rewrite>,
    rows_per_group: RowsPerGroup,
}

/// All that the fit of a star to a view depends on.
#[derive(PartialEq)]
struct Circumstances {
    versions: Option<Vec<u64>>,
    grains: Vec<Option<(Expr, Option<Grain>)>>,
}

impl Served {
    fn by(choice: &Choice) -> Self {
        Self {
            view: choice.view.id,
            rewrite: choice.rewrite.clone(),
            rows_per_group: choice.rewrite.rows_per_group(choice.contents),
        }
    }
}

impl Site {
    /// `None` if it would not go again where it has just gone.
    pub fn new(routed: RoutedAggregate, router: Router) -> Option<Self> {
        let star = routed.star.as_ref().map(|star| star.mapped(without_subqueries).map(Arc::new)).transpose().ok()?;
        let view = routed.view.as_ref().map(|view| view.id);
        let mut site = Self {
            timed: star.iter().flat_map(|star| timed(star)).collect(),
            lookalikes: star.iter().flat_map(|star| lookalikes(star, router)).collect(),
            routed: RoutedAggregate { star, view: None, ..routed },
            served: None,
            fits: Mutex::default(),
        };
        site.served = site.candidates(router).and_then(|candidates| candidates.best().map(Served::by));
        (site.served.as_ref().map(|served| served.view) == view).then_some(site)
    }

    /// The parameters whose present values a view has stored. A plan must have those as literals to find it.
    pub fn stored_parameters(&self, router: Router) -> Vec<usize> {
        let filled = |own: &Expr| {
            canonical(with_values(own.clone(), router.parameters).ok()?, &self.routed.star.as_ref()?.schema).ok()
        };
        let equal = self.lookalikes.iter().filter(|(own, stored)| filled(own).as_ref() == Some(stored));
        equal.flat_map(|(own, _)| parameters_in(own)).collect()
    }

    /// Those in its groups and aggregates, if no view serves it.
    pub fn parameters_outside_filters(&self) -> Vec<usize> {
        let star = self.routed.star.iter().filter(|_| self.served.is_none());
        star.flat_map(|star| star.groups.iter().chain(&star.aggregates)).flat_map(parameters_in).collect()
    }

    pub fn view(&self) -> Option<ViewId> {
        self.served.as_ref().map(|served| served.view)
    }

    pub fn goes_as(&self, other: &Self) -> bool {
        self.served == other.served
    }

    fn candidates<'a>(&self, router: Router<'a>) -> Option<Candidates<'a>> {
        let star = self.routed.star.as_ref().filter(|star| router.views_of(&star.tree.fact).next().is_some())?;
        let analyzer = router.analyzer(star);
        let grain = |atom| analyzer.condition(atom).map(|condition| (condition.subject, condition.grain));
        let now = Circumstances {
            versions: star.tree.versions(router.tables),
            grains: self.timed.iter().map(grain).collect(),
        };
        let known = self.fits.lock().iter().find(|(then, _)| *then == now).map(|(_, fits)| fits.clone());
        let fits = known.unwrap_or_else(|| {
            let fits: Arc<[Fit]> = router.fits(star).into();
            let mut kept = self.fits.lock();
            kept.truncate(FITS_KEPT - 1);
            kept.insert(0, (now, fits.clone()));
            fits
        });
        let filter = OnceCell::new();
        Some(Candidates::among(router, star, &fits, || filter.get_or_init(|| analyzer.query_filter(&star.filters))))
    }

    /// Its route for this query, and what it reads of a view. `None` unless it goes where it went.
    pub fn route(&self, router: Router, number: usize) -> Option<(RoutedAggregate, Option<Arc<PieceScan>>)> {
        let candidates = self.candidates(router);
        let choice = candidates.as_ref().and_then(Candidates::best);
        if choice.map(Served::by) != self.served || !self.stored_parameters(router).is_empty() {
            return None;
        }
        let mut routed = self.routed.clone();
        let Some(choice) = choice else {
            routed.route = Route::on_base(router.tables[&routed.table].rows, routed.route.reason?);
            return Some((routed, None));
        };
        let read = choice.read(router, number);
        Some((RoutedAggregate { view: Some(choice.view.clone()), route: read.route, ..routed }, Some(read.scan)))
    }
}

/// A subquery's plan would keep its tables' files on disk.
fn without_subqueries(expr: Expr) -> Result<Expr> {
    let emptied = |subquery: &mut Subquery| {
        let schema = subquery.subquery.schema().clone();
        subquery.subquery = Arc::new(LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: false, schema }));
    };
    let stripped = expr.transform_up(|mut part| {
        match &mut part {
            Expr::ScalarSubquery(subquery) => emptied(subquery),
            Expr::InSubquery(within) => emptied(&mut within.subquery),
            Expr::SetComparison(comparison) => emptied(&mut comparison.subquery),
            Expr::Exists(exists) => emptied(&mut exists.subquery),
            _ => {}
        }
        Ok(Transformed::yes(part))
    });
    Ok(stripped?.data)
}

fn timed(star: &Star) -> Vec<Expr> {
    let is_time = |column: &Column| {
        star.schema.field_from_column(column).is_ok_and(|own| ticks_per_day(own.data_type()).is_some())
    };
    let is_timed = |atom: &&Expr| {
        (reads_clock(atom) || !parameters_in(atom).is_empty()) && atom.column_refs().into_iter().any(is_time)
    };
    star.exprs().flat_map(conditions_in).filter(is_timed).unique().cloned().collect()
}

fn lookalikes(star: &Star, router: Router) -> Vec<(Expr, Expr)> {
    let inputs = router.views_of(&star.tree.fact).flat_map(|view| view.definition.inputs());
    let stored = inputs.filter(|input| input.try_as_col().is_none()).unique().collect_vec();
    let measured = star.aggregates.iter().filter_map(|aggregate| match aggregate {
        Expr::AggregateFunction(call) => {
            Some(only_where(call.params.filter.as_deref(), call.params.args.first()?.clone()))
        }
        _ => None,
    });
    let mut pairs = Vec::new();
    for expr in star.exprs().cloned().chain(measured).filter(|_| !stored.is_empty()) {
        let _ = expr.apply(|part| {
            if parameters_in(part).is_empty() {
                return Ok(TreeNodeRecursion::Jump);
            }
            let is_alike = |other: &&&Expr| {
                other.variant_name() == part.variant_name() && other.column_refs() == part.column_refs()
            };
            pairs.extend(stored.iter().filter(is_alike).map(|other| (part.clone(), (*other).clone())));
            Ok(TreeNodeRecursion::Continue)
        });
    }
    pairs
}
