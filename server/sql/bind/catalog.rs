//! What a statement can name: tables, functions and types.

use std::sync::Arc;

use base::error::{Error, Result};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::catalog::TableFunctionArgs;
use datafusion::common::{DFSchema, ScalarValue, TableReference, not_impl_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::provider_as_source;
use datafusion::error::Result as DataFusionResult;
use datafusion::logical_expr::planner::{ContextProvider, ExprPlanner};
use datafusion::logical_expr::{AggregateUDF, Expr, HigherOrderUDF, ScalarUDF, TableSource, WindowUDF};
use datafusion::sql::planner::SqlToRel;
use datafusion::sql::sqlparser::ast::{self, ArrayElemTypeDef, ExactNumberInfo, TimezoneInfo};
use vector::scalar_as_int;

use super::invalid;
use super::typing::UTC;
use crate::engine::{Engine, Now};
use crate::parse::{Parsed, at};
use crate::settings::{Dialect, Settings};
use crate::sql_view::SqlView;
use crate::tables::Tables;

/// FLOAT(n) counts binary digits, and a REAL has this many.
const REAL_DIGITS: u64 = 24;

#[derive(Clone, Copy)]
pub(super) struct Catalog<'a> {
    pub engine: &'a Engine,
    pub tables: &'a Tables,
    pub parsed: Option<&'a Parsed>,
    pub settings: &'a Settings,
    /// That of the settings, or of the SQL view whose query is being bound.
    pub dialect: Dialect,
    pub sql_view: Option<&'a SqlView>,
    pub view_depth: usize,
}

impl<'a> Catalog<'a> {
    pub fn new(engine: &'a Engine, tables: &'a Tables, parsed: Option<&'a Parsed>, settings: &'a Settings) -> Self {
        Self { engine, tables, parsed, settings, dialect: settings.dialect, sql_view: None, view_depth: 0 }
    }

    pub fn function(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.get_function_meta(name)
    }

    pub fn table_function(&self, name: &str, args: Vec<Expr>) -> Result<Arc<dyn TableSource>> {
        let state = self.engine.state();
        let now = Now::read();
        let function = state.table_functions().get(name).ok_or_else(|| self.unknown("table function", name))?;
        let args =
            args.into_iter().map(|arg| self.engine.fold(arg, &DFSchema::empty(), now)).collect::<Result<Vec<_>>>()?;
        // A NULL is taken only if it has no type. Parameters are NULL while a statement is described.
        let untyped = |arg: Expr| match arg.as_literal() {
            Some(ScalarValue::Int64(None)) => Expr::Literal(ScalarValue::Null, None),
            _ => arg,
        };
        let args: Vec<Expr> = args.into_iter().map(untyped).collect();
        let series = function.create_table_provider_with_args(TableFunctionArgs::new(&args, state))?;
        let number = |arg: &Expr| arg.as_literal().filter(|own| own.data_type().is_integer()).and_then(scalar_as_int);
        let rows = match args.iter().map(number).collect::<Option<Vec<_>>>().as_deref() {
            Some([stop]) => stop.unsigned_abs(),
            Some([start, stop, step @ ..]) => {
                stop.abs_diff(*start) / step.first().map_or(1, |own| own.unsigned_abs().max(1))
            }
            _ => return Ok(provider_as_source(series)),
        };
        Ok(provider_as_source(storage::with_row_count(series, rows as usize)))
    }

    pub fn data_type(&self, declared: &ast::DataType) -> Result<DataType> {
        use ast::DataType::*;
        Ok(match declared {
            Float(ExactNumberInfo::Precision(digits)) if *digits > REAL_DIGITS => DataType::Float64,
            Float(ExactNumberInfo::None) if self.dialect == Dialect::Postgres => DataType::Float64,
            Timestamp(digits, zone) => {
                let unit = match digits {
                    _ if self.dialect == Dialect::Postgres => TimeUnit::Microsecond,
                    Some(0) => TimeUnit::Second,
                    Some(1..=3) => TimeUnit::Millisecond,
                    Some(7..) => TimeUnit::Nanosecond,
                    _ => TimeUnit::Microsecond,
                };
                let has_zone = matches!(zone, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone);
                DataType::Timestamp(unit, has_zone.then(|| UTC.into()))
            }
            Datetime(None) => DataType::Timestamp(TimeUnit::Microsecond, None),
            Character(_) | CharacterVarying(_) | CharVarying(_) | Nvarchar(_) | JSON | JSONB | Uuid => {
                DataType::Utf8View
            }
            Custom(name, _)
                if matches!(name.to_string().trim_start_matches("pg_catalog."), "name" | "bpchar" | "text") =>
            {
                DataType::Utf8View
            }
            Time(Some(_), zone) => self.data_type(&Time(None, *zone))?,
            Array(ArrayElemTypeDef::SquareBracket(item, None)) => DataType::new_list(self.data_type(item)?, true),
            Dec(digits) => self.data_type(&Decimal(*digits))?,
            other => {
                let column = ast::ColumnDef { name: "c".into(), data_type: other.clone(), options: Vec::new() };
                let unknown = |error| match other {
                    Custom(name, _) if !name.to_string().contains("serial") => {
                        super::invalid(format!("the type {name} is not supported")).sqlstate("42704")
                    }
                    _ => base::error::Error::from(error),
                };
                SqlToRel::new(self).build_schema(vec![column]).map_err(unknown)?.field(0).data_type().clone()
            }
        })
    }

    pub fn unknown(&self, what: &str, name: &str) -> Error {
        let word = self.parsed.and_then(|parsed| parsed.word(name));
        let (name, place) = word.map_or((name, String::new()), |word| (&word.text, at(word.at)));
        invalid(format!("unknown {what} \"{name}\"{place}"))
    }
}

/// DataFusion's binder is given single expressions only, so it needs the functions but no table.
impl ContextProvider for Catalog<'_> {
    fn get_table_source(&self, name: TableReference) -> DataFusionResult<Arc<dyn TableSource>> {
        not_impl_err!("reading {name} here")
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        self.engine.state().expr_planners()
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        self.engine.state().scalar_functions().get(name).cloned()
    }

    fn get_higher_order_meta(&self, _name: &str) -> Option<Arc<HigherOrderUDF>> {
        None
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
        Vec::new()
    }

    fn udaf_names(&self) -> Vec<String> {
        self.engine.state().aggregate_functions().keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        self.engine.state().window_functions().keys().cloned().collect()
    }
}
