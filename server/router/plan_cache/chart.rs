//! One aggregate that is asked under ever new combinations of filters, as a chart is when others are clicked.
//!
//! Its [frame](Split) and each term are bound once. A query's star is put together from those, and is routed as any
//! other. For each view there is one plan without a filter, whose scan is given the query's.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};
use foldhash::HashMap;
use itertools::Itertools;
use parking_lot::Mutex;
use sql::{Parsed, Split, Template, with_values};
use storage::PieceScan;
use views::{View, canonical};

use super::backoff::Backoff;
use super::filters::Filters;
use super::literals::{Pattern, unfit};
use super::premises::Premises;
use super::ready::{Kept, ReadyPlan};
use crate::choice::Candidates;
use crate::rewrite::Rewrite;
use crate::rollup::RowsPerGroup;
use crate::route::RoutedAggregate;
use crate::router::Router;
use crate::star::{AggregateNode, Star, largest_table_read};

const TERMS_KEPT: usize = 512;
/// Of one term, with other values for the literals that cannot be parameters.
const VARIANTS_KEPT: usize = 8;

pub(super) struct Chart {
    /// Of the frame.
    star: Star,
    names: Vec<String>,
    pub premises: Premises,
    terms: Mutex<HashMap<String, Term>>,
    /// Each serves any view with these columns that has this rewrite.
    plans: Mutex<Vec<(SchemaRef, Rewrite, Arc<Kept>)>>,
}

#[derive(Default)]
struct Term {
    /// Each with the filters that it adds to the star.
    variants: Vec<(Pattern, Vec<Expr>)>,
    backoff: Backoff,
}

fn as_aggregate(plan: &LogicalPlan) -> Option<AggregateNode<'_>> {
    AggregateNode::of(plan).filter(|node| largest_table_read(node.input).is_some())
}

/// `None` unless all that the plan reads, it reads through one star.
fn only_star(mut plan: &LogicalPlan, router: Router) -> Option<Star> {
    let at_subquery = |node: &LogicalPlan| {
        Ok(if matches!(node, LogicalPlan::Subquery(_)) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    plan.apply_with_subqueries(at_subquery).ok().filter(|end| *end != TreeNodeRecursion::Stop)?;
    loop {
        match as_aggregate(plan) {
            Some(node) => return Star::recognise(&node, router.tables).ok(),
            None => plan = plan.inputs().into_iter().exactly_one().ok()?,
        }
    }
}

fn bound_frame(split: &Split, router: Router) -> Option<sql::Unverified> {
    router.engine.bind(&Parsed::from_tokens(split.tokens(None), split.settings()).ok()?, router.tables).ok()
}

impl Chart {
    pub fn new(split: &Split, router: Router) -> Option<Self> {
        let frame = bound_frame(split, router).filter(|_| split.is_sound())?;
        let assumptions = frame.assumptions()?;
        let sql::Bound { plan, names } = frame.described();
        let star = only_star(&plan, router)?;
        let premises = Premises::new(assumptions, [&star].into_iter(), router)?;
        Some(Self { star, names, premises, terms: Mutex::default(), plans: Mutex::default() })
    }

    fn filters_of(&self, term: &Template) -> Option<Vec<Expr>> {
        let terms = self.terms.lock();
        let mut variants = terms.get(&term.key)?.variants.iter();
        let (values, filters) = variants.find_map(|(pattern, own)| Some((pattern.values(&term.literals)?, own)))?;
        filters.iter().map(|own| canonical(with_values(own.clone(), &values).ok()?, &self.star.schema).ok()).collect()
    }

    /// Binds those of the query's terms that are new.
    pub fn learn(&self, split: &Split, router: Router) {
        for term in split.terms.iter().filter(|term| self.filters_of(term).is_none()) {
            if !self.with_term(term, |known| known.backoff.is_due()) {
                continue;
            }
            let variant = split.is_sound().then(|| self.bind_term(split, term, router)).flatten();
            self.with_term(term, |known| match variant {
                Some(variant) => {
                    known.variants.truncate(VARIANTS_KEPT - 1);
                    known.variants.insert(0, variant);
                }
                None => known.backoff.note_failure(),
            });
        }
    }

    fn with_term<T>(&self, term: &Template, work: impl FnOnce(&mut Term) -> T) -> T {
        let mut terms = self.terms.lock();
        if terms.len() > TERMS_KEPT {
            terms.clear();
        }
        work(terms.entry(term.key.clone()).or_default())
    }

    fn bind_term(&self, split: &Split, term: &Template, router: Router) -> Option<(Pattern, Vec<Expr>)> {
        let tokens = split.tokens(Some(term));
        let whole = Template::of(&tokens, split.settings())?;
        let ordinary = router.engine.bind(&whole.parse().ok()?, router.tables).ok()?;
        ordinary.assumptions()?;
        let ordinary = Some(ordinary.described()).filter(|own| own.names == self.names)?;
        let bind = |parameters: &[usize]| {
            let pattern = Pattern::with_parameters(parameters, &term.literals);
            let mut places = [vec![None; split.literals_before()], pattern.places()].concat();
            places.resize(whole.literals.len(), None);
            let values = pattern.values(&term.literals)?;
            Some((pattern, whole.bind_with(&places, &values, &ordinary, router.engine, router.tables)?))
        };
        let all = (0..term.literals.len()).collect_vec();
        let (pattern, plan) = bind(&all).or_else(|| {
            let unfit = unfit(&all, &|some| bind(some).is_some());
            bind(&all.iter().copied().filter(|own| !unfit.contains(own)).collect_vec())
        })?;
        let Star { tree, filters, groups, aggregates, .. } = only_star(&plan, router)?;
        let (shared, added): (Vec<_>, Vec<_>) = filters.into_iter().partition(|own| self.star.filters.contains(own));
        let is_alike = (&tree, &groups, &aggregates) == (&self.star.tree, &self.star.groups, &self.star.aggregates);
        // Text that is no number or no date binds as a parameter does, where other text would not.
        let values = pattern.values(&term.literals)?;
        let folds = |own: &Expr| {
            with_values(own.clone(), &values)
                .and_then(|own| router.engine.fold(own, &self.star.schema, router.now))
                .is_ok()
        };
        let is_filter = is_alike && shared.len() == self.star.filters.len() && !added.is_empty();
        (is_filter && added.iter().all(folds)).then_some((pattern, added))
    }

    /// `None` unless a view serves the query. With `may_plan` it makes a plan for that view if there is none.
    pub fn ready(&self, split: &Split, filters: &Filters, router: Router, may_plan: bool) -> Option<ReadyPlan> {
        let mut star = self.premises.hold(router).then(|| self.star.clone())?;
        for term in &split.terms {
            let new = self.filters_of(term)?.into_iter().filter(|own| !star.filters.contains(own)).collect_vec();
            star.filters.extend(new);
        }
        let filter = router.analyzer(&star).query_filter(&star.filters);
        let candidates = Candidates::among(router, &star, &router.fits(&star), || &filter);
        let choice = candidates.best()?;
        let rewrite = choice.rewrite.without_filter()?;
        let known = self.plan_for(choice.view, &rewrite);
        if known.is_none() && !may_plan {
            return None;
        }
        let read = choice.read(router, 0);
        let kept = known.or_else(|| self.plan(split, choice.view, rewrite, read.scan.clone(), router))?;
        let routed = RoutedAggregate::new(&self.star.tree.fact, Some(Arc::new(star)), read.route);
        Some(ReadyPlan {
            kept,
            values: Arc::default(),
            filters: filters.plans(choice.rewrite.rollup.filter.as_ref(), &read.scan, router)?,
            views: vec![Some(read.scan)],
            aggregations: vec![RoutedAggregate { view: Some(choice.view.clone()), ..routed }],
        })
    }

    /// Makes a plan for each view that could serve some filter.
    pub fn plan_ahead(&self, split: &Split, router: Router) {
        for (view, fit) in router.views_of(&self.star.tree.fact).zip(router.fits(&self.star)) {
            let rewrite = fit.ok().and_then(|own| own.without_filter());
            if let (Some(rewrite), Ok(contents)) = (rewrite, &view.contents)
                && self.plan_for(view, &rewrite).is_none()
            {
                let pieces = contents.pieces_of(&(0..contents.fragment_count()).collect_vec());
                self.plan(
                    split,
                    view,
                    rewrite,
                    Arc::new(contents.scan(&view.definition, router.cache, pieces)),
                    router,
                );
            }
        }
    }

    fn plan_for(&self, view: &View, rewrite: &Rewrite) -> Option<Arc<Kept>> {
        let plans = self.plans.lock();
        plans.iter().find(|own| own.1 == *rewrite && own.0 == view.definition.schema).map(|own| own.2.clone())
    }

    fn plan(
        &self,
        split: &Split,
        view: &View,
        rewrite: Rewrite,
        scan: Arc<PieceScan>,
        router: Router,
    ) -> Option<Arc<Kept>> {
        let started = Instant::now();
        let on_view = bound_frame(split, router)?.described().plan.transform_down(|plan| {
            let Some(node) = as_aggregate(&plan) else { return Ok(Transformed::no(plan)) };
            let on_view = rewrite.plan(&node, &view.definition, RowsPerGroup::Many, scan.clone(), router.tables)?;
            Ok(Transformed::new(on_view, true, TreeNodeRecursion::Jump))
        });
        let plan = router.engine.keep(on_view.ok()?.data, &[], router.now).ok()?;
        let kept = Kept::new(plan, self.names.clone(), false, started);
        let mut plans = self.plans.lock();
        plans.retain(|(columns, ..)| router.views.iter().any(|own| own.definition.schema == *columns));
        plans.push((view.definition.schema.clone(), rewrite, kept.clone()));
        Some(kept)
    }
}
