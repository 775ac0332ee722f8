//! One kept plan, and all that must hold for a query to use it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use base::error::Result;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::LogicalPlan;
use itertools::Itertools;
use parking_lot::Mutex;
use sql::{Assumptions, KeptPlan, Template};
use storage::{Key, Uniqueness};
use views::{Definition, View, ViewId};

use super::ReadyPlan;
use super::literals::{Literals, Pattern};
use super::site::Site;
use crate::route::RoutedAggregate;
use crate::router::Router;

/// The joins are ordered anew once a table has grown or shrunk this many times, unless it is small.
const GROWTH: u64 = 4;
const SMALL_ROWS: u64 = 10_000;
/// A plan that has not run yet is quick if it reads so few rows, and after that if it has taken so little time.
const QUICK_ROWS: u64 = 100_000;
const QUICK_TIME: Duration = Duration::from_micros(1_500);
/// A run this many times as long as the plan's best, and as planning, may have had values that its joins do not suit.
const SLOWDOWN: u32 = 16;

pub(super) struct Entry {
    pattern: Pattern,
    pub names: Vec<String>,
    pub is_worth_logging: bool,
    assumptions: Assumptions,
    /// Of each table, when it was planned.
    rows: Vec<u64>,
    /// The keys that its stars join by.
    keys: Vec<(String, Key)>,
    /// Those of its tables, each with whether it was in service.
    views: Vec<(ViewId, Arc<Definition>, bool)>,
    veto: Option<&'static str>,
    sites: Vec<Site>,
    pub plan: KeptPlan,
    /// The stored tables that it reads.
    pub scanned: Vec<String>,
    can_run_on_one_core: bool,
    times: Mutex<Times>,
}

struct Times {
    planning: Duration,
    /// The best and the latest.
    runs: Option<(Duration, Duration)>,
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
            literals.note_failure();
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
            let keys = aggregations.iter().flat_map(|own| &own.star).map(|star| star.tree.keys(tables, &star.schema));
            let keys = keys.flatten_ok().collect::<Result<Vec<_>>>().ok()?.into_iter().unique().collect();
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
            let entry = Self {
                pattern,
                is_worth_logging: is_worth_logging(&ordinary.plan),
                names: ordinary.names.clone(),
                rows: assumptions.tables.iter().map(|(table, _)| tables[table].rows).collect(),
                views: views_of(&assumptions, router)
                    .map(|own| (own.id, own.definition.clone(), own.contents.is_ok()))
                    .collect(),
                assumptions,
                keys,
                veto: router.veto,
                sites,
                scanned: plan.tables_scanned().unique().map(str::to_owned).collect(),
                can_run_on_one_core: plan.can_run_on_one_core(),
                plan,
                times: Mutex::new(Times { planning: started.elapsed(), runs: None }),
            };
            // Text that is no number or no date binds as a parameter does, where other text would not.
            let entry = Arc::new(entry);
            entry.ready(&template.literals, router)?.compile(router, sql::Cores::All).ok()?;
            return Arc::into_inner(entry);
        }
    }

    /// A table forgets its keys when it changes.
    pub async fn check_keys(&self, router: Router<'_>) -> Result<()> {
        for (table, key) in self.keys.iter().chain(&self.assumptions.keys).filter(|_| self.has_its_tables(router)) {
            router.engine.check_key(&router.tables[table], key).await?;
        }
        Ok(())
    }

    fn has_its_tables(&self, router: Router) -> bool {
        self.assumptions.tables.iter().zip(&self.rows).all(|((table, columns), &then)| {
            router.tables.get(table).is_some_and(|now| {
                now.columns == *columns && now.rows.max(then) <= GROWTH * now.rows.min(then).max(SMALL_ROWS)
            })
        })
    }

    fn has_its_keys(&self, router: Router) -> bool {
        let is_unique =
            |(table, key): &(String, Key)| matches!(router.tables[table].uniqueness(key), Some(Uniqueness::Unique));
        let is_whole =
            |(table, key): &(String, Key)| key.0.iter().all(|(column, _)| !router.tables[table].has_nulls(column));
        self.keys.iter().all(is_unique) && self.assumptions.keys.iter().all(|key| is_unique(key) && is_whole(key))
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
        router.veto == self.veto && views_of(&self.assumptions, router).zip_longest(&self.views).all(is_same)
    }

    pub fn ready(self: &Arc<Self>, literals: &[ScalarValue], router: Router) -> Option<ReadyPlan> {
        let values: Arc<[ScalarValue]> = self.pattern.values(literals)?.into();
        if self.is_spent() || !(self.has_its_tables(router) && self.has_its_views(router) && self.has_its_keys(router))
        {
            return None;
        }
        let router = Router { parameters: &values, ..router };
        let routed = self.sites.iter().enumerate().map(|(number, site)| {
            let (routed, scan) = site.route(router, number)?;
            Some((RoutedAggregate { parameters: values.clone(), ..routed }, scan))
        });
        let (aggregations, views) = routed.collect::<Option<_>>()?;
        Some(ReadyPlan { entry: self.clone(), values, views, aggregations })
    }

    /// Whether it is the same plan for the views and tables as they are now.
    pub fn replaces(&self, older: &Self) -> bool {
        let goes_alike = self.sites.len() == older.sites.len()
            && self.sites.iter().zip(&older.sites).all(|own| own.0.goes_as(own.1));
        self.pattern == older.pattern && self.veto == older.veto && goes_alike
    }

    pub fn is_quick(&self, rows: u64) -> bool {
        self.can_run_on_one_core
            && self.times.lock().runs.map_or(rows <= QUICK_ROWS, |(_, latest)| latest <= QUICK_TIME)
    }

    pub fn note_time(&self, taken: Duration) {
        let runs = &mut self.times.lock().runs;
        *runs = Some((runs.map_or(taken, |(best, _)| best.min(taken)), taken));
    }

    pub fn is_spent(&self) -> bool {
        let Times { planning, runs } = *self.times.lock();
        runs.is_some_and(|(best, latest)| latest > SLOWDOWN * best.max(planning))
    }
}

fn views_of<'a>(assumptions: &'a Assumptions, router: Router<'a>) -> impl Iterator<Item = &'a Arc<View>> {
    router.views.iter().filter(|view| assumptions.tables.iter().any(|(table, _)| *table == view.definition.tree.fact))
}

/// Those of the classes that do not bind as parameters, found by halving.
fn unfit(classes: &[usize], binds: &dyn Fn(&[usize]) -> bool) -> Vec<usize> {
    if classes.len() <= 1 {
        return classes.to_vec();
    }
    let (first, second) = classes.split_at(classes.len() / 2);
    [first, second].into_iter().filter(|half| !binds(half)).flat_map(|half| unfit(half, binds)).collect()
}
