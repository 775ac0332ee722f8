//! Resolves a statement's names against one snapshot's tables.
//!
//! The planner sees stored tables and nothing else, so no SQL can name a file.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::TableFunctionArgs;
use datafusion::common::{DFSchema, SchemaError, TableReference};
use datafusion::config::ConfigOptions;
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::provider_as_source;
use datafusion::error::{DataFusionError, Result as DataFusionResult};
use datafusion::logical_expr::planner::{ContextProvider, ExprPlanner};
use datafusion::logical_expr::{AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, ScalarUDF, TableSource, WindowUDF};
use datafusion::sql::planner::{PlannerContext, SqlToRel};
use datafusion::sql::sqlparser::ast::{self, Statement};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use parking_lot::Mutex;

use super::engine::{Engine, Now};
use super::names::{COPY_MARK, fold_case};
use super::parse::{Parsed, at};
use super::repair;
use crate::error::{Error, Kind, Result};
use crate::storage::Table;

/// By lower-case name.
pub type Tables = BTreeMap<String, Arc<Table>>;

/// A query whose names are resolved. Its types are not yet coerced, and it is not optimized.
#[derive(Clone)]
pub struct Bound {
    pub plan: LogicalPlan,
    /// The result's column names, in the letter case that the query or the table gave them.
    pub names: Vec<String>,
}

impl Engine {
    pub fn bind(&self, parsed: &Parsed, tables: &Tables) -> Result<Bound> {
        match &parsed.statement {
            Statement::Query(query) => self.bind_query(query, parsed, tables),
            _ => Err(unsupported_statement(parsed)),
        }
    }

    /// Binds a query that is part of `parsed`.
    pub fn bind_query(&self, query: &ast::Query, parsed: &Parsed, tables: &Tables) -> Result<Bound> {
        let scope = Scope { engine: self, tables, parsed: Some(parsed), used: Mutex::default() };
        let bind = |repairs: &[fn(&mut Statement)]| {
            let mut statement = Statement::Query(Box::new(query.clone()));
            repairs.iter().for_each(|repair| repair(&mut statement));
            SqlToRel::new(&scope).sql_statement_to_plan(statement)
        };
        // Each repair changes generated names, so it is made only where the query needs it.
        let plan = [1, 2].into_iter().fold(bind(&[]), |plan, count| match plan {
            Err(error) if repeats_a_name(&error) => {
                bind(&[repair::distinguish_names, repair::distinguish_casts][..count])
            }
            plan => plan,
        });
        let plan = plan.map_err(|error| scope.explain(error))?;
        if matches!(plan, LogicalPlan::Ddl(_) | LogicalPlan::Dml(_)) {
            return Err(Kind::InvalidSql.error("a query cannot write").hint("Use CREATE TABLE … AS SELECT."));
        }
        let names = plan.schema().fields().iter().map(|field| scope.spelling(field.name(), parsed)).collect();
        Ok(Bound { plan, names })
    }

    pub(super) fn bind_type(&self, declared: &ast::DataType) -> Result<DataType> {
        let scope = Scope { engine: self, tables: &Tables::new(), parsed: None, used: Mutex::default() };
        let column = ast::ColumnDef { name: ast::Ident::new("c"), data_type: declared.clone(), options: Vec::new() };
        Ok(SqlToRel::new(&scope).build_schema(vec![column])?.field(0).data_type().clone())
    }

    /// Binds an expression that was written out by the server.
    pub fn parse_expr(&self, text: &str, schema: &DFSchema) -> Result<Expr> {
        let expr = Parser::new(&GenericDialect).try_with_sql(text).and_then(|mut parser| parser.parse_expr());
        let scope = Scope { engine: self, tables: &Tables::new(), parsed: None, used: Mutex::default() };
        scope.expr(expr.map_err(|error| Kind::InvalidSql.error(error))?, schema)
    }
}

pub(super) fn unsupported_statement(parsed: &Parsed) -> Error {
    let verb = parsed.words.first().map(|word| word.text.to_uppercase()).unwrap_or_default();
    let error = Kind::InvalidSql.error(format!("this {verb} statement is not supported here"));
    match verb.as_str() {
        "EXPLAIN" => error.hint("Send the query to POST /api/v1/explain."),
        _ if matches!(parsed.statement, Statement::CreateView(_)) => {
            error.hint("Pin the query with POST /api/v1/admin/views.")
        }
        "COPY" | "CREATE" => error.hint("SQL cannot read or write files. Load one with `tessera load`."),
        _ => error,
    }
}

fn repeats_a_name(error: &DataFusionError) -> bool {
    match error.find_root() {
        DataFusionError::Plan(message) => message.starts_with("Projections require unique expression names"),
        DataFusionError::SchemaError(error, _) => !matches!(**error, SchemaError::FieldNotFound { .. }),
        _ => false,
    }
}

struct Scope<'a> {
    engine: &'a Engine,
    tables: &'a Tables,
    parsed: Option<&'a Parsed>,
    used: Mutex<Vec<Arc<Table>>>,
}

impl Scope<'_> {
    fn expr(&self, expr: ast::Expr, schema: &DFSchema) -> Result<Expr> {
        SqlToRel::new(self).sql_to_expr(expr, schema, &mut PlannerContext::new()).map_err(|error| self.explain(error))
    }

    fn spelling(&self, name: &str, parsed: &Parsed) -> String {
        let name = name.split(COPY_MARK).next().unwrap_or(name);
        let alias = parsed.words.iter().find(|word| word.follows_as && fold_case(&word.text) == name);
        let stored = || self.used.lock().iter().find_map(|table| table.spelling(name).map(str::to_owned));
        alias.map(|word| word.text.clone()).or_else(stored).unwrap_or_else(|| parsed.spelling(name))
    }

    fn unknown(&self, what: &str, name: &str) -> Error {
        let word = self.parsed.and_then(|parsed| parsed.word(name));
        let (name, place) = word.map_or((name, String::new()), |word| (&word.text, at(word.at)));
        Kind::InvalidSql.error(format!("unknown {what} \"{name}\"{place}"))
    }

    fn explain(&self, error: DataFusionError) -> Error {
        if let DataFusionError::SchemaError(cause, _) = error.find_root()
            && let SchemaError::FieldNotFound { field, valid_fields } = &**cause
        {
            let namesake = valid_fields.iter().find(|valid| valid.name == field.name);
            return match (&field.relation, namesake) {
                (Some(_), Some(namesake)) => {
                    Kind::InvalidSql.error(format!("unknown column \"{field}\"; did you mean \"{namesake}\"?"))
                }
                _ => self
                    .unknown("column", &field.name)
                    .suggest(&field.name, valid_fields.iter().map(|valid| valid.name())),
            };
        }
        let error = Error::from(error);
        if error.kind == Kind::QueryFailed { Error { kind: Kind::InvalidSql, ..error } } else { error }
    }
}

impl ContextProvider for Scope<'_> {
    fn get_table_source(&self, name: TableReference) -> DataFusionResult<Arc<dyn TableSource>> {
        if let Some(schema) = name.schema().filter(|schema| *schema != "public") {
            return Err(self.unknown("schema", schema).into());
        }
        let Some(table) = self.tables.get(name.table()) else {
            let known = self.tables.values().map(|table| table.name.as_str());
            return Err(self.unknown("table", name.table()).suggest(name.table(), known).into());
        };
        self.used.lock().push(table.clone());
        Ok(provider_as_source(table.clone()))
    }

    fn get_table_function_source(&self, name: &str, args: Vec<Expr>) -> DataFusionResult<Arc<dyn TableSource>> {
        let state = self.engine.state();
        let function = state.table_functions().get(name).ok_or_else(|| self.unknown("table function", name))?;
        let now = Now::read();
        let args =
            args.into_iter().map(|arg| self.engine.fold(arg, &DFSchema::empty(), now)).collect::<Result<Vec<_>>>()?;
        Ok(provider_as_source(function.create_table_provider_with_args(TableFunctionArgs::new(&args, state))?))
    }

    fn create_cte_work_table(&self, name: &str, schema: SchemaRef) -> DataFusionResult<Arc<dyn TableSource>> {
        Ok(provider_as_source(Arc::new(CteWorkTable::new(name, schema))))
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        self.engine.state().expr_planners()
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.engine.state().scalar_functions().get(name).cloned()
    }

    fn get_higher_order_meta(&self, name: &str) -> Option<Arc<HigherOrderUDF>> {
        self.engine.state().higher_order_functions().get(name).cloned()
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        self.engine.state().aggregate_functions().get(name).cloned()
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        self.engine.state().window_functions().get(name).cloned()
    }

    fn get_variable_type(&self, _names: &[String]) -> Option<DataType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        self.engine.state().config_options()
    }

    fn udf_names(&self) -> Vec<String> {
        self.engine.state().scalar_functions().keys().cloned().collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        self.engine.state().higher_order_functions().keys().cloned().collect()
    }

    fn udaf_names(&self) -> Vec<String> {
        self.engine.state().aggregate_functions().keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        self.engine.state().window_functions().keys().cloned().collect()
    }
}
