//! What a statement takes and gives, and where it would go, found without running it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::lanes::briefly;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, SchemaRef};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::Alias;
use datafusion::logical_expr::{Expr, LogicalPlan};
use router::{Route, RoutedAggregate, Router};
use sql::write::{CreateTable, Editor, Write};
use sql::{Bound, Destination, Explain, Parsed, Sql, Statement, Tables, Unverified};

use crate::base_routes::predict_reads;
use crate::explain::{PLAN_COLUMN, plan_schema};
use crate::query::INLINE_TIME;
use crate::supervision::Work;
use crate::{Caller, Query, Warehouse};

/// The names of a result's columns, and their types.
pub type Description = (Vec<String>, SchemaRef);

impl Warehouse {
    /// The names and types of a query's columns. `None` for a write.
    pub async fn describe(self: &Arc<Self>, query: Query) -> Result<Option<Description>> {
        if let Some(answer) = self.answer_from_catalog(&query).await? {
            return Ok(Some((answer.names, answer.schema)));
        }
        self.planning(query, |warehouse, query| {
            if Explain::of(&query.sql)?.is_some() {
                return Ok(Some((vec![PLAN_COLUMN.to_owned()], plan_schema())));
            }
            let parsed = query.sql.parse()?;
            if parsed.query().is_none() {
                return Ok(None);
            }
            let tables = &query.workspace.snapshot(warehouse).tables;
            let Bound { plan, names } = warehouse.engine.bind(&parsed, tables)?.described();
            Ok(Some((names, warehouse.engine.analyze(plan)?.schema().inner().clone())))
        })
        .await
    }

    /// By number, the parameters of a statement whose type follows from where they stand. It fails only if the
    /// statement would with any values.
    pub async fn parameter_types(self: &Arc<Self>, query: Query) -> Result<BTreeMap<usize, FieldRef>> {
        if let Some(types) = system::parameter_types(&query.sql, &query.workspace.snapshot(self).tables) {
            return Ok(types);
        }
        self.planning(query, |warehouse, query| {
            let tables = &query.workspace.snapshot(warehouse).tables;
            let explained = Explain::of(&query.sql)?.map(|explain| explain.query);
            let parsed = explained.as_ref().unwrap_or(&query.sql).parse_template();
            let plans = match parsed.and_then(|parsed| warehouse.queries_in(&parsed, tables)) {
                Err(error)
                    if query.sql.text.contains('$') && (error.message.contains('$') || !is_about_names(&error)) =>
                {
                    return Ok(BTreeMap::new());
                }
                plans => plans?,
            };
            let types = plans.into_iter().flat_map(|own| parameter_types_in(&own.described().plan));
            let numbered = |(name, own): (String, DataType)| {
                Some((name.strip_prefix('$')?.parse().ok()?, Field::new("", own, true).into()))
            };
            Ok(types.filter_map(numbered).collect())
        })
        .await
    }

    fn queries_in(&self, parsed: &Parsed, tables: &Tables) -> Result<Vec<Unverified>> {
        let Statement::Write(write) = &parsed.statement else { return Ok(vec![self.engine.bind(parsed, tables)?]) };
        match &**write {
            Write::Rows(write) => {
                let table = tables.require(&write.table, &parsed.settings)?.into_table()?;
                let editor = Editor::new(&self.engine, parsed, write, &table, tables);
                let edits = editor.edits()?.into_iter().chain(editor.resolve_conflicts(&table)?);
                Ok(edits.map(|edit| edit.rows).collect())
            }
            Write::CreateTable(CreateTable { query: Some(query), .. }) => {
                Ok(vec![self.engine.bind_query(query, parsed, tables, Destination::NewTable)?])
            }
            _ => Ok(Vec::new()),
        }
    }

    /// The names and types of the columns that a COPY into a table fills.
    pub fn columns_to_fill(&self, query: &Query) -> Result<Vec<FieldRef>> {
        let parsed = query.sql.parse()?;
        match &parsed.statement {
            Statement::Write(write) if let Write::Rows(write) = &**write => {
                query.check_may_write()?;
                let table =
                    query.workspace.snapshot(self).tables.require(&write.table, &parsed.settings)?.into_table()?;
                Ok(write.places_in(&table)?.into_iter().map(|place| table.columns.fields()[place].clone()).collect())
            }
            _ => Err(Kind::InvalidSql.error("only a table can be filled")),
        }
    }

    /// Where each aggregate would go, and what else was considered. Nothing is logged, and no fact table is read.
    pub async fn explain(self: &Arc<Self>, sql: Sql, use_views: bool, caller: &Caller) -> Result<Vec<Route>> {
        let warehouse = self.clone();
        let mut supervision = self.supervise(&sql.text, Work::Read, caller)?;
        let explain = async move {
            let engine = &warehouse.engine;
            let snapshot = warehouse.snapshot_for(Some(&sql.text)).await;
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
        query: Query,
        work: fn(&Self, &Query) -> Result<T>,
    ) -> Result<T> {
        if let Some(outcome) = briefly(INLINE_TIME, async { work(self, &query) }).await {
            return outcome;
        }
        let warehouse = self.clone();
        let mut supervision = self.supervise(&query.sql.text, Work::Read, &query.caller)?;
        supervision.run_once(async move { work(&warehouse, &query) }).await
    }
}

/// A parameter that is a column by itself has the type that this column is later cast to.
fn parameter_types_in(plan: &LogicalPlan) -> Vec<(String, DataType)> {
    let known = plan.get_parameter_types().unwrap_or_default();
    let mut types: Vec<_> = known.into_iter().filter_map(|(name, own)| Some((name, own?))).collect();
    let mut exprs = Vec::new();
    let _ = plan.apply(|node| {
        exprs.extend(node.expressions());
        Ok(TreeNodeRecursion::Continue)
    });
    let mut parameters: HashMap<String, String> = HashMap::new();
    for named in exprs.iter().rev() {
        let Expr::Alias(Alias { expr, name, .. }) = named else { continue };
        let behind = |expr: &Expr| match expr {
            Expr::Placeholder(own) if own.field.is_none() => Some(own.id.clone()),
            other => parameters.get(&other.try_as_col()?.name).cloned(),
        };
        match &**expr {
            Expr::Cast(cast) => types.extend(behind(&cast.expr).map(|id| (id, cast.field.data_type().clone()))),
            other => parameters.extend(behind(other).map(|id| (name.clone(), id))),
        }
    }
    types
}

fn is_about_names(error: &Error) -> bool {
    let words = ["syntax error", "unknown ", "has no column", "ambiguous", "exactly one SQL statement"];
    error.kind == Kind::InvalidSql && (error.sqlstate.is_some() || words.iter().any(|own| error.message.contains(own)))
}
