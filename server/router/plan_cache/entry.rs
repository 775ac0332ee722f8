//! One kept plan, and all that must hold for a query to use it.

use std::sync::Arc;
use std::time::Instant;

use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlan;
use itertools::Itertools;
use sql::Template;
use views::{Definition, View, ViewId};

use super::literals::{Literals, Pattern, unfit};
use super::premises::Premises;
use super::ready::{Kept, ReadyPlan};
use super::site::Site;
use crate::route::RoutedAggregate;
use crate::router::Router;

pub(super) struct Entry {
    pattern: Pattern,
    pub premises: Premises,
    /// Those of its tables, each with whether it was in service.
    views: Vec<(ViewId, Arc<Definition>, bool)>,
    veto: Option<&'static str>,
    sites: Vec<Site>,
    pub kept: Arc<Kept>,
}

impl Entry {
    /// `None` if no plan can be kept for the query.
    pub async fn plan(
        template: &Template<'_>,
        literals: &mut Literals,
        router: Router<'_>,
        is_worth_logging: fn(&LogicalPlan) -> bool,
    ) -> Option<Self> {
        let entry = Self::try_plan(template, literals, router, is_worth_logging).await;
        entry.or_else(|| {
            literals.backoff.note_failure();
            None
        })
    }

    async fn try_plan(
        template: &Template<'_>,
        literals: &mut Literals,
        router: Router<'_>,
        is_worth_logging: fn(&LogicalPlan) -> bool,
    ) -> Option<Self> {
        let started = Instant::now();
        let Router { engine, tables, now, .. } = router;
        let unverified = engine.bind(&template.parse().ok()?, tables).ok()?;
        let assumptions = unverified.assumptions()?;
        let ordinary = unverified.verified(engine).await.ok()?;
        let seen = literals.clone();
        let bind = |classes: &[usize]| {
            let pattern = seen.pattern(classes, &template.literals);
            let values = pattern.values(&template.literals)?;
            let plan = match classes {
                [] => ordinary.plan.clone(),
                _ => template.bind_with(&pattern.places(), &values, &ordinary, engine, tables)?,
            };
            Some((pattern, values, plan))
        };
        let mut classes = seen.changing();
        loop {
            let Some((pattern, values, plan)) = bind(&classes) else {
                let unfit = unfit(&classes, &|some| bind(some).is_some());
                unfit.iter().for_each(|class| literals.note_unfit(*class, &template.literals));
                classes.retain(|class| !unfit.is_empty() && !unfit.contains(class));
                continue;
            };
            let router = Router { parameters: &values, ..router };
            let (routed, aggregations) = router.route(&plan).await.ok()?;
            let sites: Vec<Site> = aggregations.into_iter().map(|own| Site::new(own, router)).collect::<Option<_>>()?;
            let mut needed = sites.iter().flat_map(|site| site.stored_parameters(router)).collect_vec();
            // A literal may also be what makes a view fit, as the 2 in sum(x * 2.0) does.
            if needed.is_empty()
                && !classes.is_empty()
                && sites.iter().any(|site| site.view().is_none())
                && !router.views.is_empty()
            {
                let (_, with_literals) = Router { parameters: &[], ..router }.route(&ordinary.plan).await.ok()?;
                let served = sites.iter().filter(|site| site.view().is_some()).count();
                if with_literals.iter().filter(|own| own.view.is_some()).count() > served {
                    needed = sites.iter().flat_map(Site::parameters_outside_filters).collect();
                }
            }
            if !needed.is_empty() {
                classes = classes.iter().enumerate().filter(|own| !needed.contains(&own.0)).map(|own| *own.1).collect();
                continue;
            }
            let plan = engine.keep(routed, &values, now).ok()?;
            let stars = sites.iter().filter_map(|site| site.routed.star.as_deref());
            let premises = Premises::new(assumptions, stars, router)?;
            let entry = Self {
                pattern,
                views: views_of(&premises, router)
                    .map(|own| (own.id, own.definition.clone(), own.contents.is_ok()))
                    .collect(),
                premises,
                veto: router.veto,
                sites,
                kept: Kept::new(plan, ordinary.names.clone(), is_worth_logging(&ordinary.plan), started),
            };
            // Text that is no number or no date binds as a parameter does, where other text would not.
            entry.ready(&template.literals, router)?.compile(router, sql::Cores::All).ok()?;
            return Some(entry);
        }
    }

    fn has_its_views(&self, router: Router) -> bool {
        let is_same = |pair: itertools::EitherOrBoth<&Arc<View>, &(ViewId, Arc<Definition>, bool)>| {
            pair.both().is_some_and(|(view, (id, then, served))| {
                let now = &view.definition;
                let is_as_it_was =
                    Arc::ptr_eq(now, then) || (now.attributes == then.attributes && now.measures == then.measures);
                view.id == *id && view.contents.is_ok() == *served && is_as_it_was
            })
        };
        router.veto == self.veto && views_of(&self.premises, router).zip_longest(&self.views).all(is_same)
    }

    pub fn ready(&self, literals: &[ScalarValue], router: Router) -> Option<ReadyPlan> {
        let values: Arc<[ScalarValue]> = self.pattern.values(literals)?.into();
        if self.kept.is_spent() || !(self.premises.hold(router) && self.has_its_views(router)) {
            return None;
        }
        let router = Router { parameters: &values, ..router };
        let routed = self.sites.iter().enumerate().map(|(number, site)| {
            let (routed, scan) = site.route(router, number)?;
            Some((RoutedAggregate { parameters: values.clone(), ..routed }, scan))
        });
        let (aggregations, views) = routed.collect::<Option<_>>()?;
        Some(ReadyPlan { kept: self.kept.clone(), values, views, filters: Vec::new(), aggregations })
    }

    /// Whether it is the same plan for the views and tables as they are now.
    pub fn replaces(&self, older: &Self) -> bool {
        let goes_alike = self.sites.len() == older.sites.len()
            && self.sites.iter().zip(&older.sites).all(|own| own.0.goes_as(own.1));
        self.pattern == older.pattern && self.veto == older.veto && goes_alike
    }
}

fn views_of<'a>(premises: &'a Premises, router: Router<'a>) -> impl Iterator<Item = &'a Arc<View>> {
    router.views.iter().filter(|view| premises.reads(&view.definition.tree.fact))
}
