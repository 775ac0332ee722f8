//! Turns a statement's syntax tree into a logical plan over one snapshot's tables.
//!
//! DataFusion's own binder identifies a value by its printed form, and passes over clauses that it does
//! not know. This one keeps three promises instead:
//!
//! - Every field of the syntax tree is honoured or refused. Nodes are destructured in full, so that a
//!   field which a newer parser adds does not compile.
//! - Every column of the plan has a name of its own. `a JOIN b USING (k)` has the columns `k` and `k_1`,
//!   so no later rule can take one for the other. The names that a user sees are kept beside the plan.
//! - Types are decided here wherever DataFusion's coercion would lose digits, a zone or a date's range.
//!
//! The binder sees stored tables and nothing else, so no SQL can name a file.

mod aggregates;
mod calls;
mod casts;
mod catalog;
mod ctes;
mod delegate;
mod expr;
mod from;
mod grouping;
mod items;
mod joins;
mod labels;
mod literals;
mod operators;
mod paging;
mod pipes;
mod postgres;
mod query;
mod relations;
mod scope;
mod select;
mod set_operations;
mod signatures;
mod spelt_out;
mod subqueries;
mod typing;
mod unnest;
mod values;
mod windows;
mod zones;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::names::fold_case;
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::parser::Parser;
use foldhash::HashMap;
use itertools::Itertools;
pub(crate) use literals::{number as number_literal, with_literals_folded};
pub(crate) use postgres::literal_class;
use storage::declared::DeclaredColumn;
use storage::{Key, Table, Uniqueness};
pub(crate) use typing::has_nanoseconds;

use self::catalog::Catalog;
use self::ctes::Cte;
use self::grouping::{AssumedKey, Origin};
use self::scope::{Relation, Scope, Slot};
pub use self::spelt_out::spelt_out_operator;
use self::typing::{Shown, Typed};
use crate::dialect::Grammar;
use crate::engine::Engine;
use crate::parse::{Parsed, Sql, syntax_error};
use crate::settings::Settings;
use crate::sql_view::{Reference, SqlView};
use crate::tables::Tables;
use crate::write::unsupported_statement;
use crate::{plans, repair};

/// The key under which a write's queries find the table that it changes. No user's name has a capital.
pub(crate) const TARGET: &str = "TARGET";

/// A query whose names are resolved. Its types are not yet all coerced, and it is not optimized.
#[derive(Clone)]
pub struct Bound {
    pub plan: LogicalPlan,
    /// The result's column names, in the letter case that the query or the table gave them.
    pub names: Vec<String>,
}

/// A bound query that is valid only if some keys are unique, which takes reading them.
pub struct Unverified {
    bound: Bound,
    keys: Vec<AssumedKey>,
    tables: Vec<Arc<Table>>,
    sql_views: Vec<(String, Arc<SqlView>)>,
    absent_keys: Vec<String>,
    has_read_clock: bool,
}

/// What must still hold for a query to bind as it did.
#[derive(Default)]
pub struct Assumptions {
    /// Each table's columns, by its name.
    pub tables: Vec<(String, SchemaRef)>,
    /// Each is unique in its table, and has no NULL.
    pub keys: Vec<(String, Key)>,
    sql_views: Vec<(String, Arc<SqlView>)>,
    /// What its names would have meant, had anything had these keys.
    absent_keys: Vec<String>,
}

impl Assumptions {
    /// Whether its names mean what they did, given that its tables exist.
    pub fn names_hold(&self, tables: &Tables) -> bool {
        self.absent_keys.iter().all(|key| tables.relation(key).is_none())
            && self
                .sql_views
                .iter()
                .all(|(key, then)| tables.sql_views.get(key).is_some_and(|now| Arc::ptr_eq(now, then)))
    }
}

impl Unverified {
    /// `None` if the plan holds the time at which it was bound.
    pub fn assumptions(&self) -> Option<Assumptions> {
        let tables = self.tables.iter().unique_by(|table| &table.key);
        (!self.has_read_clock).then(|| Assumptions {
            tables: tables.map(|table| (table.key.clone(), table.columns.clone())).collect(),
            keys: self.keys.iter().map(|assumed| (assumed.table.key.clone(), assumed.key.clone())).collect(),
            sql_views: self.sql_views.clone(),
            absent_keys: self.absent_keys.clone(),
        })
    }

    /// Its rows are not to be used.
    pub fn shape(&self) -> &Bound {
        &self.bound
    }

    pub(crate) fn width(&self) -> usize {
        self.bound.plan.schema().fields().len()
    }

    /// With one more column.
    pub(crate) fn with_value(mut self, value: Expr) -> Result<Self> {
        let name = format!("ADDED{}", self.width());
        let columns = self.bound.plan.schema().columns().into_iter().map(Expr::Column);
        self.bound.plan = plans::project(self.bound.plan, columns.chain([value.alias(&name)]).collect())?;
        self.bound.names.push(name);
        Ok(self)
    }

    pub async fn verified(self, engine: &Engine) -> Result<Bound> {
        for AssumedKey { table, key, otherwise } in self.keys {
            match engine.check_key(&table, &key).await? {
                Uniqueness::Unique => {}
                Uniqueness::Repeats => return Err(otherwise),
                Uniqueness::Unknown(error) => return Err(error),
            }
        }
        Ok(self.bound)
    }

    /// For its shape alone: its rows are not to be used.
    pub fn described(self) -> Bound {
        self.bound
    }
}

/// Where a query's rows go, which decides the types of its results.
#[derive(Clone, Copy)]
pub enum Destination<'a> {
    Client,
    NewTable,
    /// Existing columns of these types.
    Columns(&'a [&'a DataType]),
}

impl Engine {
    pub fn bind(&self, parsed: &Parsed, tables: &Tables) -> Result<Unverified> {
        let query = parsed.query().ok_or_else(|| unsupported_statement(&parsed.words))?;
        self.bind_query(query, parsed, tables, Destination::Client)
    }

    /// Binds a query that is part of `parsed`.
    pub fn bind_query(
        &self,
        query: &ast::Query,
        parsed: &Parsed,
        tables: &Tables,
        destination: Destination,
    ) -> Result<Unverified> {
        let mut binder = Binder::new(Catalog::new(self, tables, Some(parsed), &parsed.settings));
        let bound = binder.statement(query, destination).map_err(as_invalid_sql)?;
        Ok(Unverified {
            bound,
            keys: binder.assumed_keys,
            tables: binder.tables_read,
            sql_views: binder.sql_views_read,
            absent_keys: binder.absent_keys,
            has_read_clock: binder.has_read_clock,
        })
    }

    pub fn bind_type(&self, declared: &ast::DataType, settings: &Settings) -> Result<DataType> {
        Catalog::new(self, &Tables::default(), None, settings).data_type(declared)
    }

    /// Binds an expression that was written out by the server.
    pub fn parse_expr(&self, text: &str, schema: &DFSchema) -> Result<Expr> {
        let (tables, settings) = (Tables::default(), Settings::default());
        let expr = parse_expression(text, &settings)?;
        let mut binder = Binder::new(Catalog::new(self, &tables, None, &settings));
        let columns = schema.iter().map(|(table, field)| Slot::of_field(table, field)).collect_vec();
        Ok(binder.expr(&expr, &Scope::new(&columns, None, "a view")).map_err(as_invalid_sql)?.expr)
    }

    /// The value that a column gets when it is given none.
    pub fn bind_default(&self, column: &Field, settings: &Settings) -> Result<Expr> {
        let mut expr = parse_expression(column.default_value().unwrap_or("NULL"), settings)?;
        repair::before_binding(&mut expr)?;
        let tables = Tables::default();
        let mut binder = Binder::new(Catalog::new(self, &tables, None, settings));
        let value = binder.expr(&expr, &Scope::new(&[], None, "DEFAULT")).map_err(as_invalid_sql)?;
        Ok(values::assigned_to(binder.prepared_for(value, column.data_type())?, column.data_type()))
    }
}

/// Its names stay as they are written.
pub(crate) fn parse_expression(text: &str, settings: &Settings) -> Result<ast::Expr> {
    let tokens = Sql::from(text).tokens_with_placeholders()?;
    Parser::new(&Grammar::of(settings)).with_tokens_with_locations(tokens).parse_expr().map_err(syntax_error)
}

fn as_invalid_sql(error: Error) -> Error {
    if error.kind == Kind::QueryFailed { Error { kind: Kind::InvalidSql, ..error } } else { error }
}

fn invalid(message: impl Display) -> Error {
    Kind::InvalidSql.error(message)
}

fn unsupported(what: impl Display) -> Error {
    invalid(format!("{what} is not supported"))
}

pub(crate) fn refuse_if(present: bool, clause: &str) -> Result<()> {
    if present { Err(unsupported(clause)) } else { Ok(()) }
}

struct Binder<'a> {
    catalog: Catalog<'a>,
    /// Every column of the plan so far.
    types: HashMap<String, DataType>,
    /// The stored column behind each column that is one.
    origins: HashMap<String, Origin>,
    assumed_keys: Vec<AssumedKey>,
    tables_read: Vec<Arc<Table>>,
    sql_views_read: Vec<(String, Arc<SqlView>)>,
    absent_keys: Vec<String>,
    /// What its own names stand for, if it is to become a SQL view.
    references: Option<BTreeMap<String, Reference>>,
    /// The name and type of each scalar subquery's column, by its SQL.
    subquery_columns: HashMap<String, (String, DataType)>,
    /// The innermost is last.
    ctes: Vec<Cte>,
    /// How many relations the plan holds once each use of a CTE is spelt out.
    relations: usize,
    /// How many queries enclose the one that is being bound, counting itself.
    depth: usize,
    has_outer_join: bool,
    has_read_clock: bool,
    /// How many terms the expressions have, once the operands that will be repeated are.
    terms: usize,
}

impl<'a> Binder<'a> {
    fn new(catalog: Catalog<'a>) -> Self {
        Self {
            catalog,
            types: HashMap::default(),
            origins: HashMap::default(),
            assumed_keys: Vec::new(),
            tables_read: Vec::new(),
            sql_views_read: Vec::new(),
            absent_keys: Vec::new(),
            references: None,
            subquery_columns: HashMap::default(),
            ctes: Vec::new(),
            relations: 0,
            depth: 0,
            has_outer_join: false,
            has_read_clock: false,
            terms: 0,
        }
    }

    fn statement(&mut self, query: &ast::Query, destination: Destination) -> Result<Bound> {
        let Relation { plan, columns } = match destination {
            Destination::Columns(types) if let Some(rows) = query::bare_values(query) => {
                self.values(rows, Some(types), None)?
            }
            _ => self.query(query, None)?,
        };
        let names = columns.iter().map(|slot| self.spelling(&slot.name)).collect();
        let output = |(place, slot): (usize, &Slot)| match destination {
            Destination::Columns(types) if let Some(to) = types.get(place) => match slot.data_type {
                DataType::Null => Ok(slot.value().cast(to)),
                _ => self.prepared_for(slot.value(), to),
            },
            _ => Ok(self.result(slot.value(), destination)),
        };
        let (plan, _) = self.project(plan, columns.iter().enumerate().map(output).try_collect()?)?;
        Ok(Bound { plan, names })
    }

    /// In the type in which it leaves the query.
    fn result(&self, value: Typed, destination: Destination) -> Typed {
        let value = match (destination, value.shown) {
            (Destination::Columns(_), _) | (Destination::NewTable, Shown::Unsigned) => return value,
            (_, Shown::Double | Shown::Unsigned) if self.is_postgres() => Typed { shown: Shown::AsIs, ..value },
            _ => value.surfaced(),
        };
        if matches!(destination, Destination::Client) { self.in_session_zone(value) } else { value }
    }

    /// A result's name, as the query's alias or the stored column spells it.
    fn spelling(&self, name: &str) -> String {
        let Some(parsed) = self.catalog.parsed else { return name.to_owned() };
        let alias = parsed.words.iter().find(|word| word.follows_as && fold_case(&word.text) == name);
        let of_views = self.sql_views_read.iter().flat_map(|(_, view)| &view.columns).map(|own| own.name.as_str());
        let of_tables = self.tables_read.iter().filter_map(|table| table.spelling(name));
        let mut stored = of_views.filter(|own| fold_case(own) == name).chain(of_tables);
        alias
            .map(|word| word.text.as_str())
            .or_else(|| stored.next())
            .map_or_else(|| parsed.spelling(name), str::to_owned)
    }

    /// The literal, or the one that the parameter stands for this time. Only its [class](literal_class) may be relied on.
    fn example<'v>(&'v self, value: &'v Typed) -> Option<&'v ScalarValue> {
        match &value.expr {
            Expr::Placeholder(parameter) => self.catalog.parsed?.parameter(&parameter.id),
            other => other.as_literal(),
        }
    }

    /// Takes a name that no column of the plan has. Those that start with `__` are left to later steps.
    fn claim(&mut self, wanted: &str, data_type: &DataType) -> String {
        let stem = wanted.trim_start_matches('_');
        let mut name = if wanted.starts_with("__") { format!("{stem}_") } else { wanted.to_owned() };
        let mut number = self.types.len();
        while self.types.contains_key(&name) {
            (name, number) = (format!("{stem}_{number}"), number + 1);
        }
        self.types.insert(name.clone(), data_type.clone());
        name
    }

    /// Names a value. Returns its definition, for the node that computes it, and a reference to it.
    fn define(&mut self, stem: &str, value: Typed) -> (Expr, Typed) {
        let name = self.claim(stem, &value.data_type);
        let column = Expr::Column(Column::new_unqualified(&name));
        (value.expr.alias(name), Typed { expr: column, ..value })
    }

    /// Computes the values, and returns a reference to each. A column keeps its name.
    fn project(&mut self, input: LogicalPlan, values: Vec<Typed>) -> Result<(LogicalPlan, Vec<Typed>)> {
        let mut kept = foldhash::HashSet::default();
        let output = |value: Typed| match value.expr.try_as_col() {
            Some(column) if kept.insert(column.name.clone()) => (value.expr.clone(), value),
            _ => self.define("expr", value),
        };
        let (exprs, references) = values.into_iter().map(output).unzip();
        Ok((self.retyped(plans::project(input, exprs)?)?, references))
    }

    /// DataFusion gives a CASE the type of its first branch until it is coerced. This puts in the real types.
    fn retyped(&self, mut plan: LogicalPlan) -> Result<LogicalPlan> {
        let schema = match &mut plan {
            LogicalPlan::Projection(node) => &mut node.schema,
            LogicalPlan::Aggregate(node) => &mut node.schema,
            LogicalPlan::Window(node) => &mut node.schema,
            _ => return Ok(plan),
        };
        let real = |field: &datafusion::arrow::datatypes::Field| {
            self.types.get(field.name()).filter(|real| *real != field.data_type())
        };
        if schema.fields().iter().any(|field| real(field).is_some()) {
            let fields = schema.iter().map(|(table, field)| {
                let retyped = real(field).map(|real| Arc::new(field.as_ref().clone().with_data_type(real.clone())));
                (table.cloned(), retyped.unwrap_or_else(|| field.clone()))
            });
            *schema = Arc::new(DFSchema::new_with_metadata(fields.collect(), Default::default())?);
        }
        Ok(plan)
    }
}
