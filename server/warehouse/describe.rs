//! What a statement takes and gives, and where it would go, found without running it.

use std::collections::BTreeMap;
use std::sync::Arc;

use base::error::Result;
use base::lanes::briefly;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use router::{Route, RoutedAggregate, Router};
use sql::{Bound, Explain, Sql};

use crate::base_routes::predict_reads;
use crate::explain::{PLAN_COLUMN, plan_schema};
use crate::query::INLINE_TIME;
use crate::supervision::Work;
use crate::{Caller, Warehouse};

impl Warehouse {
    /// The names and types of a query's columns.
    pub async fn describe(self: &Arc<Self>, sql: Sql, caller: &Caller) -> Result<(Vec<String>, SchemaRef)> {
        self.planning(sql, caller, |warehouse, sql| {
            if Explain::of(sql)?.is_some() {
                return Ok((vec![PLAN_COLUMN.to_owned()], plan_schema()));
            }
            let Bound { plan, names } = warehouse.engine.bind(&sql.parse()?, &warehouse.snapshot().tables)?.described();
            Ok((names, warehouse.engine.analyze(plan)?.schema().inner().clone()))
        })
        .await
    }

    /// By number, the parameters of a query whose type follows from where they stand.
    pub async fn parameter_types(self: &Arc<Self>, sql: Sql, caller: &Caller) -> Result<BTreeMap<usize, DataType>> {
        self.planning(sql, caller, |warehouse, sql| {
            let tables = &warehouse.snapshot().tables;
            let explained = Explain::of(sql).ok().flatten().map(|explain| explain.query);
            let bound = explained
                .as_ref()
                .unwrap_or(sql)
                .parse_template()
                .and_then(|parsed| warehouse.engine.bind(&parsed, tables));
            let types = bound.ok().and_then(|bound| bound.described().plan.get_parameter_types().ok());
            let numbered =
                |(name, own): (String, Option<DataType>)| Some((name.strip_prefix('$')?.parse().ok()?, own?));
            Ok(types.into_iter().flatten().filter_map(numbered).collect())
        })
        .await
    }

    /// Where each aggregate would go, and what else was considered. Nothing is logged, and no fact table is read.
    pub async fn explain(self: &Arc<Self>, sql: Sql, use_views: bool, caller: &Caller) -> Result<Vec<Route>> {
        let warehouse = self.clone();
        let mut supervision = self.supervise(&sql.text, Work::Read, caller)?;
        let explain = async move {
            let engine = &warehouse.engine;
            let snapshot = warehouse.snapshot();
            let plan = engine.bind(&sql.parse()?, &snapshot.tables)?.verified(engine).await?.plan;
            engine.analyze(plan.clone())?;
            let router = Router { explain: true, ..warehouse.router_for(&snapshot, use_views) };
            let (routed, mut aggregations) = router.route(&plan).await?;
            predict_reads(&mut aggregations, routed, router).await;
            Ok(RoutedAggregate::routes(&aggregations))
        };
        supervision.run_once(explain).await
    }

    /// Most planning takes less time than a change of threads. The rest is begun again on a lane.
    async fn planning<T: Send + 'static>(
        self: &Arc<Self>,
        sql: Sql,
        caller: &Caller,
        work: fn(&Self, &Sql) -> Result<T>,
    ) -> Result<T> {
        if let Some(outcome) = briefly(INLINE_TIME, async { work(self, &sql) }).await {
            return outcome;
        }
        let warehouse = self.clone();
        let mut supervision = self.supervise(&sql.text, Work::Read, caller)?;
        supervision.run_once(async move { work(&warehouse, &sql) }).await
    }
}
