//! Answers a query whose shape has been served before, without parsing, binding or planning it.
//!
//! The shape is bound once, with parameters in place of the literals of its WHERE. Each query puts
//! its literals into that star, and is routed afresh. Only the filter is compiled anew: the rest of
//! the plan is kept for each view. No result is kept, and any doubt or error goes the ordinary way.
//!
//! ```text
//! … WHERE year = 2023    a view serves it, and its shape is noted
//! … WHERE year = 2024    the shape is bound as `year = $1`, and a plan is compiled for the view
//! … WHERE year = 2022    routed, filtered, and run on that plan
//! ```

use std::sync::{Arc, Weak};

use base::error::Result;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::filter::batch_filter;
use foldhash::HashMap;
use itertools::Itertools;
use parking_lot::Mutex;
use quick_cache::sync::Cache;
use sql::{Bound, CompiledPlan, Parsed, Template};
use views::{Definition, PieceScan, View, ViewId, canonical, is_timeless};

use crate::choice::{Candidates, Choice};
use crate::predicates::PredicateAnalyzer;
use crate::rewrite::{Missing, Rollup};
use crate::route::RoutedAggregate;
use crate::router::Router;
use crate::star::{AggregateNode, Star};

const SHAPES_KEPT: usize = 2_048;
const PLANS_PER_SHAPE: usize = 8;

pub struct PlanCache(Cache<String, State>);

#[derive(Clone)]
enum State {
    /// A view has served it. It is prepared if it comes again.
    Served,
    Prepared(Arc<Shape>),
    Unsuitable,
}

struct Shape {
    /// Its filters hold parameters.
    star: Star,
    names: Vec<String>,
    /// The table versions for which its keys are known to be unique.
    versions: Vec<u64>,
    /// How each view would serve it without its filters, which no literal changes.
    rollups: Mutex<HashMap<ViewId, Unfiltered>>,
    plans: Mutex<Vec<Arc<Compiled>>>,
}

struct Unfiltered {
    view: Weak<Definition>,
    rollup: Result<Arc<Rollup>, Missing>,
}

/// Everything after the filter, for one view.
struct Compiled {
    view: Arc<Definition>,
    /// The view's columns that the plan takes, and their fields.
    columns: Vec<usize>,
    schema: SchemaRef,
    plan: CompiledPlan,
}

pub struct CachedPlanRun {
    pub names: Vec<String>,
    pub aggregation: RoutedAggregate,
    pub rows: SendableRecordBatchStream,
}

impl Default for PlanCache {
    fn default() -> Self {
        Self(Cache::new(SHAPES_KEPT))
    }
}

impl PlanCache {
    pub fn note_served(&self, template: Template) {
        if !self.0.contains_key(&template.key) {
            self.0.insert(template.key, State::Served);
        }
    }

    /// `None` sends the query the ordinary way. So does a route of more than `most_rows`.
    pub async fn answer(&self, template: &Template<'_>, router: Router<'_>, most_rows: u64) -> Option<CachedPlanRun> {
        let shape = match self.0.get(&template.key)? {
            State::Unsuitable => return None,
            State::Prepared(shape) if shape.star.tree.versions(router.tables).as_ref() == Some(&shape.versions) => {
                shape
            }
            State::Prepared(_) | State::Served => {
                // With its keys checked, a shape that cannot be prepared never can.
                let shape = Shape::bind(template, router).await.map(Arc::new);
                self.0.insert(template.key.clone(), shape.clone().map_or(State::Unsuitable, State::Prepared));
                shape?
            }
        };
        let star = Arc::new(shape.with_literals(template).ok()?);
        let candidates = shape.candidates(&star, router);
        let choice = candidates.best().filter(|choice| choice.route.rows <= most_rows)?;
        let Ok(compiled) = shape.compiled(template, choice, router) else {
            self.0.insert(template.key.clone(), State::Unsuitable);
            return None;
        };
        let rows = compiled.plan.run(compiled.filtered_rows(choice, router).ok()?).ok()?;
        let base_rows = router.tables[&star.tree.fact].rows;
        Some(CachedPlanRun { names: shape.names.clone(), aggregation: choice.report(star, base_rows), rows })
    }
}

impl Shape {
    async fn bind(template: &Template<'_>, router: Router<'_>) -> Option<Self> {
        let star_of = async |parsed: Result<Parsed>| {
            let bound = router.engine.bind(&parsed.ok()?, router.tables).ok()?;
            let Bound { plan, names } = bound.verified(router.engine).await.ok()?;
            let (_, aggregations) = Router { views: &[], ..router }.route(&plan).await.ok()?;
            Some((Arc::unwrap_or_clone(aggregations.into_iter().exactly_one().ok()?.star?), names))
        };
        let (star, names) = star_of(template.parse()).await?;
        let versions = star.tree.versions(router.tables)?;
        let shape = Self { versions, star, names, rollups: Mutex::default(), plans: Mutex::default() };
        // The binder treats some literals by their value, such as text beside a decimal.
        // Parameters cannot stand for those.
        let (ordinary, _) = star_of(template.parse_with_literals()).await?;
        let filled = shape.with_literals(template).ok()?.filters;
        filled.iter().unique().eq(&ordinary.filters).then_some(shape)
    }

    /// The views for `star`, which is this shape with its literals.
    fn candidates<'a>(&self, star: &Star, router: Router<'a>) -> Candidates<'a> {
        let fact = &router.tables[&star.tree.fact];
        let analyzer = PredicateAnalyzer::of(star, router.engine, router.now);
        let filter = analyzer.query_filter(&star.filters);
        let rollup =
            |view: &View| self.unfiltered(view, router)?.refiltered(&star.filters, &view.definition, fact, analyzer);
        Candidates::among(router.views, fact, || &filter, rollup)
    }

    fn unfiltered(&self, view: &View, router: Router) -> Result<Arc<Rollup>, Missing> {
        let mut rollups = self.rollups.lock();
        if let Some(known) = rollups.get(&view.id).filter(|known| known.view.as_ptr() == Arc::as_ptr(&view.definition))
        {
            return known.rollup.clone();
        }
        let star = Star { filters: Vec::new(), ..self.star.clone() };
        let analyzer = PredicateAnalyzer::of(&star, router.engine, router.now);
        let rollup = Rollup::derive(&star, &view.definition, &router.tables[&star.tree.fact], analyzer).map(Arc::new);
        rollups.retain(|_, known| known.view.strong_count() > 0);
        rollups.insert(view.id, Unfiltered { view: Arc::downgrade(&view.definition), rollup: rollup.clone() });
        rollup
    }

    fn with_literals(&self, template: &Template) -> Result<Star> {
        let filled = |filter: &Expr| Ok(canonical(template.fill(filter.clone())?, &self.star.schema)?);
        Ok(Star { filters: self.star.filters.iter().map(filled).collect::<Result<_>>()?, ..self.star.clone() })
    }

    fn compiled(&self, template: &Template<'_>, choice: &Choice<'_>, router: Router<'_>) -> Result<Arc<Compiled>> {
        let view = &choice.view.definition;
        if let Some(known) = self.plans.lock().iter().find(|known| Arc::ptr_eq(&known.view, view)) {
            return Ok(known.clone());
        }
        let rollup = Rollup { filter: None, ..choice.rollup.clone() };
        let columns = column_numbers(rollup.groups.iter().chain(&rollup.merges), view)?;
        let schema = Arc::new(view.schema.project(&columns)?);
        // The bound plan is not kept, because it would keep its tables' files alive.
        let bound = router.engine.bind(&template.parse()?, router.tables)?.described().plan;
        let plan = bound.transform_up(|plan| {
            let reads_a_table =
                plan.exists(|node| Ok(matches!(node, LogicalPlan::TableScan(scan) if !CompiledPlan::is_input(scan))))?;
            match AggregateNode::of(&plan).filter(|_| reads_a_table) {
                Some(node) => Ok(Transformed::yes(rollup.plan(&node, CompiledPlan::input(schema.clone())?)?)),
                None => Ok(Transformed::no(plan)),
            }
        })?;
        plan.data.apply(|node| {
            // Such a node runs its inputs as tasks of their own, which a thread that answers requests cannot stop.
            if node.inputs().len() > 1 {
                return plan_err!("it has more than one input");
            }
            node.apply_expressions(|expr| {
                if is_timeless(expr) {
                    Ok(TreeNodeRecursion::Continue)
                } else {
                    plan_err!("it varies from query to query")
                }
            })
        })?;

        let compiled =
            Arc::new(Compiled { plan: router.engine.compile(plan.data)?, view: view.clone(), columns, schema });
        let mut plans = self.plans.lock();
        plans.truncate(PLANS_PER_SHAPE - 1);
        plans.insert(0, compiled.clone());
        Ok(compiled)
    }
}

/// The view's columns that these expressions read, ascending.
fn column_numbers<'a>(exprs: impl Iterator<Item = &'a Expr>, view: &Definition) -> Result<Vec<usize>> {
    let numbers: Vec<usize> =
        exprs.flat_map(Expr::column_refs).map(|column| view.schema.index_of(&column.name)).try_collect()?;
    Ok(numbers.into_iter().sorted_unstable().dedup().collect())
}

impl Compiled {
    fn filtered_rows(&self, choice: &Choice, router: Router) -> Result<Vec<RecordBatch>> {
        let filter = choice.rollup.filter.as_ref();
        let columns =
            self.columns.iter().copied().merge(column_numbers(filter.into_iter(), &self.view)?).dedup().collect_vec();
        let kept = self.columns.iter().map(|column| columns.partition_point(|read| read < column)).collect_vec();
        let schema = Arc::new(self.view.schema.project(&columns)?);
        let compile = |filter: &Expr| {
            router.engine.compile_expr(filter.clone(), &DFSchema::try_from(schema.clone())?, router.now)
        };
        let filter = filter.map(compile).transpose()?;
        let scan = PieceScan {
            view: Some(choice.view.id),
            contents: choice.contents.clone(),
            cache: router.cache.clone(),
            pieces: Vec::new(),
            columns,
            schema,
        };
        let rows = |piece| {
            let batch = scan.batch(piece)?;
            let batch = match &filter {
                Some(filter) => batch_filter(&batch, filter)?,
                None => batch,
            };
            Ok(batch.project(&kept)?.with_schema(self.schema.clone())?)
        };
        choice.contents.pieces_of(&choice.route.fragments).into_iter().map(rows).collect()
    }
}
