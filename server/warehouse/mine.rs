//! Mining jobs, and the models that they save.

use std::sync::Arc;

use base::clock;
use base::error::{Kind, Result};
use base::jobs::Job;
use base::names::fold_case;
use base::types::type_name;
use base::values::is_ordered;
use catalog::Snapshot;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::DataType;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use futures::TryStreamExt;
use itertools::Itertools;
use mining::{baskets, trees};
use models::{self, Column, Findings, Model, ModelSummary, Supervisor, Task, Training, scale_of};
use sql::{Bound, ExecutionMode, Now, Sql};

use crate::supervision::Work;
use crate::{Caller, Warehouse};

const MOST_FEATURES: usize = 1_024;
/// Beside its Arrow arrays, a row of baskets is held as codes, and then as a pair.
const BASKET_ROW_BYTES: usize = 32;

pub enum Learner {
    Tree(trees::Options, Option<Task>),
    Rules { seed: u64 },
}

/// A query to mine, bound to one snapshot.
struct MiningQuery {
    sql: String,
    plan: LogicalPlan,
    names: Vec<String>,
    types: Vec<DataType>,
    snapshot: Arc<Snapshot>,
}

impl MiningQuery {
    fn place(&self, name: &str) -> Result<usize> {
        let places = self.names.iter().positions(|own| fold_case(own) == fold_case(name));
        places.exactly_one().map_err(|places| match places.count() {
            0 => Kind::InvalidRequest
                .error(format!("the source has no column \"{name}\""))
                .suggest(name, self.names.iter().map(String::as_str)),
            _ => Kind::InvalidRequest.error(format!("the source has more than one column \"{name}\"")),
        })
    }

    /// The place of a column, and what `fit` makes of its type.
    fn find<T>(&self, name: &str, fit: impl Fn(&DataType) -> Option<T>) -> Result<(usize, T)> {
        let place = self.place(name)?;
        let unfit = || {
            Kind::InvalidRequest
                .error(format!("column \"{name}\" is {}, which cannot be mined", type_name(&self.types[place])))
        };
        Ok((place, fit(&self.types[place]).ok_or_else(unfit)?))
    }

    fn expr(&self, place: usize) -> Expr {
        Expr::from(self.plan.schema().qualified_field(place))
    }

    fn rows(&self) -> LogicalPlanBuilder {
        LogicalPlanBuilder::from(self.plan.clone())
    }
}

impl Warehouse {
    async fn source(self: &Arc<Self>, sql: Sql) -> Result<MiningQuery> {
        let warehouse = self.clone();
        let mut supervision = self.supervise(&sql.text, Work::Read, &Caller::HTTP)?;
        supervision.run_once(async move { warehouse.bind_source(sql).await }).await
    }

    async fn bind_source(&self, sql: Sql) -> Result<MiningQuery> {
        let snapshot = self.snapshot();
        let Bound { plan, names } = self.engine.bind(&sql.parse()?, &snapshot.tables)?.verified(&self.engine).await?;
        let types = self
            .engine
            .analyze(plan.clone())?
            .schema()
            .fields()
            .iter()
            .map(|field| field.data_type().clone())
            .collect();
        Ok(MiningQuery { sql: sql.text, plan, names, types, snapshot })
    }

    /// Starts a job. Without `features`, every other column that can be one is.
    pub async fn learn(
        self: &Arc<Self>,
        sql: Sql,
        target: &str,
        features: Option<Vec<String>>,
        learner: Learner,
    ) -> Result<Arc<Job>> {
        let source = self.source(sql).await?;
        let target = source.find(target, scale_of)?;
        if matches!(learner, Learner::Tree(_, Some(Task::Regress))) && !source.types[target.0].is_numeric() {
            let (name, own) = (&source.names[target.0], type_name(&source.types[target.0]));
            return Err(Kind::InvalidRequest
                .error(format!("a regression needs a number as its target, and \"{name}\" is {own}")));
        }
        let were_named = features.is_some();
        let others = || {
            source.names.iter().filter(|name| fold_case(name) != fold_case(&source.names[target.0])).cloned().collect()
        };
        let mut columns = Vec::new();
        let mut warnings = Vec::new();
        for name in features.unwrap_or_else(others).iter().unique_by(|name| fold_case(name)) {
            match source.find(name, scale_of) {
                Ok(feature) if feature == target => {
                    return Err(Kind::InvalidRequest.error("the target cannot be a feature"));
                }
                Ok(feature) => columns.push(feature),
                Err(error) if were_named => return Err(error),
                Err(error) => warnings.push(format!("{error}, so it was left out")),
            }
        }
        if !(1..=MOST_FEATURES).contains(&columns.len()) {
            return Err(Kind::InvalidRequest
                .error(format!("a model needs from 1 to {MOST_FEATURES} features, and has {}", columns.len())));
        }
        columns.push(target);

        let warehouse = self.clone();
        let (kind, stage) = if matches!(learner, Learner::Tree(..)) {
            ("tree", "growing the tree")
        } else {
            ("rules", "learning rules")
        };
        self.jobs.start(kind, move |job| async move {
            job.report(0.0, "reading the source");
            let mut training = warehouse.read_training(&source, &columns).await?;
            training.warnings = warnings;
            training.settle_features(were_named)?;
            let work = move |supervisor: Supervisor| match learner {
                Learner::Tree(options, task)
                    if task == Some(Task::Regress) || (task.is_none() && training.has_amounts_as_target()?) =>
                {
                    models::grow_regression(&training, options, &supervisor)
                }
                Learner::Tree(options, _) => models::grow_tree(&training, options, &supervisor),
                Learner::Rules { seed } => models::learn_rules(&training, seed, &supervisor),
            };
            let findings = Supervisor::new(job, stage, warehouse.engine.reservation("mining")).run(work).await?;
            warehouse.save_model(source.sql, findings)
        })
    }

    /// From a view's counts if one can serve, and otherwise row by row.
    async fn read_training(&self, source: &MiningQuery, columns: &[(usize, mining::key::Scale)]) -> Result<Training> {
        let read = async |plan: LogicalPlan| {
            let column = |&(place, scale): &(usize, _)| Column::new(&source.names[place], &source.types[place], scale);
            let (_, streams) = self.engine.execute_in_parts(plan, ExecutionMode::AllCores).await?;
            Training::read(columns.iter().map(column).collect(), streams, &self.scratch()).await
        };
        let exprs = columns.iter().map(|(place, _)| source.expr(*place)).collect_vec();
        let counts = source.rows().aggregate(exprs.clone(), [count(lit(1i64)).alias(storage::ROW_NUMBER)])?.build()?;
        let (routed, aggregations) = self.router(&source.snapshot).route(&counts).await?;
        if let [only] = &aggregations[..]
            && only.view.is_some()
            && let Ok(mut training) = read(routed).await
        {
            training.view = only.route.view.clone();
            return Ok(training);
        }
        read(source.rows().project(exprs)?.build()?).await
    }

    /// Starts a job.
    pub async fn find_baskets(
        self: &Arc<Self>,
        sql: Sql,
        basket: &str,
        item: &str,
        options: baskets::Options,
    ) -> Result<Arc<Job>> {
        let source = self.source(sql).await?;
        let warehouse = self.clone();
        let find = |name| source.find(name, |own| is_ordered(own).then_some(())).map(|(place, ())| place);
        let basket = find(basket)?;
        let item = find(item)?;
        if basket == item {
            return Err(Kind::InvalidRequest.error("the basket and the item must be different columns"));
        }
        let rows = source.rows().filter(source.expr(basket).is_not_null().and(source.expr(item).is_not_null()))?;
        let plan = rows.project([source.expr(basket), source.expr(item)])?.build()?;
        self.jobs.start("baskets", move |job| async move {
            job.report(0.0, "reading the source");
            let memory = warehouse.engine.reservation("baskets");
            let mut batches = Vec::new();
            let mut stream = warehouse.engine.execute(plan, Now::read(), ExecutionMode::AllCores).await?;
            while let Some(batch) = stream.try_next().await? {
                memory.try_grow(2 * batch.get_array_memory_size() + batch.num_rows() * BASKET_ROW_BYTES)?;
                batches.push(batch);
            }
            let rows = concat_batches(&stream.schema(), &std::mem::take(&mut batches))?;
            let item = source.names[item].clone();
            let work = move |supervisor| models::find_baskets(&rows, item, options, supervisor);
            let findings = Supervisor::new(job, "counting itemsets", memory.new_empty()).run(work).await?;
            warehouse.save_model(source.sql, findings)
        })
    }

    fn save_model(&self, source: String, findings: Findings) -> Result<Model> {
        let model = Model { model: 0, source, created: clock::iso((self.config.clock)()), findings };
        let id = tokio::task::block_in_place(|| self.catalog.database.add_model(&model.summary(), &model))?;
        Ok(Model { model: id, ..model })
    }

    /// The newest first.
    pub fn models(&self) -> Result<Vec<ModelSummary>> {
        Ok(self
            .catalog
            .database
            .models()?
            .into_iter()
            .map(|(model, summary)| ModelSummary { model, ..summary })
            .collect())
    }

    pub fn model(&self, id: &str) -> Result<Model> {
        let (model, saved) = self.catalog.database.model(id)?;
        Ok(Model { model, ..saved })
    }

    pub fn drop_model(&self, id: &str) -> Result<()> {
        self.catalog.database.remove_model(id)
    }
}
