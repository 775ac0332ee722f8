//! Calls of functions: their clauses and arguments, and the scalar ones among them.

use base::error::{Error, Result};
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::DFSchema;
use datafusion::logical_expr::arguments::{ArgumentName, resolve_function_arguments};
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::planner::ContextProvider;
use datafusion::logical_expr::{Expr, Signature, lit};
use datafusion::sql::sqlparser::ast::{
    self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause, FunctionArgumentList,
    FunctionArguments, OrderByExpr,
};
use itertools::Itertools;

use super::delegate::stand_in;
use super::scope::{Hoisted, Scope};
use super::spelt_out::SERIES;
use super::typing::{self, Shown, TIMESTAMP, Typed, UTC};
use super::{Binder, expr, invalid, refuse_if, signatures, unsupported};
use crate::{Now, is_constant};

/// These return one of their arguments, so those are brought to one type.
const CHOOSERS: &[&str] = &["coalesce", "nvl", "nullif", "greatest", "least"];
/// These are exact on decimals. Any other function gets a literal with a point as a DOUBLE.
pub(super) const EXACT: &[&str] = &[
    "abs",
    "any_value",
    "ceil",
    "concat",
    "concat_ws",
    "count",
    "div",
    "first_value",
    "floor",
    "format",
    "grouping",
    "lag",
    "last_value",
    "lead",
    "max",
    "min",
    "mod",
    "mode",
    "nth_value",
    "round",
    "sign",
    "sum",
    "to_char",
    "trunc",
];

/// A call with its clauses in one place, wherever the parser found them.
pub(super) struct Call<'q> {
    pub name: String,
    pub arguments: Vec<&'q FunctionArg>,
    pub is_distinct: bool,
    pub order_by: &'q [OrderByExpr],
    pub within_group: &'q [OrderByExpr],
    pub filter: Option<&'q ast::Expr>,
    pub null_treatment: Option<NullTreatment>,
}

impl<'q> Call<'q> {
    fn of(function: &'q ast::Function) -> Result<Self> {
        let ast::Function {
            name,
            uses_odbc_syntax: _,
            parameters,
            args,
            filter,
            null_treatment,
            over: _,
            within_group,
        } = function;
        refuse_if(*parameters != FunctionArguments::None, "a second list of arguments")?;
        let parts = name.0.iter().map(|part| part.as_ident().map_or("", |part| &part.value)).collect_vec();
        let mut call = Self {
            name: parts.strip_prefix(&["pg_catalog"]).unwrap_or(&parts).join("."),
            arguments: Vec::new(),
            is_distinct: false,
            order_by: &[],
            within_group,
            filter: filter.as_deref(),
            null_treatment: null_treatment.map(Into::into),
        };
        match args {
            FunctionArguments::None => {}
            FunctionArguments::Subquery(_) => return Err(unsupported(format!("{}(SELECT …)", call.name))),
            FunctionArguments::List(FunctionArgumentList { duplicate_treatment, args, clauses }) => {
                call.is_distinct = *duplicate_treatment == Some(DuplicateTreatment::Distinct);
                call.arguments = args.iter().collect();
                for clause in clauses {
                    match clause {
                        FunctionArgumentClause::IgnoreOrRespectNulls(nulls) => {
                            call.null_treatment = Some((*nulls).into())
                        }
                        FunctionArgumentClause::OrderBy(keys) => call.order_by = keys,
                        other => return Err(unsupported(format!("{other} in a call"))),
                    }
                }
            }
        }
        Ok(call)
    }

    /// Each argument as it was written.
    pub fn nodes(&self) -> Vec<Option<&'q ast::Expr>> {
        let node = |argument: &&'q FunctionArg| match parts(argument).1 {
            FunctionArgExpr::Expr(node) => Some(node),
            _ => None,
        };
        self.arguments.iter().map(node).collect()
    }

    fn refuse_clauses(&self) -> Result<()> {
        let Self { name, arguments: _, is_distinct, order_by, within_group, filter, null_treatment } = self;
        if *is_distinct
            || !order_by.is_empty()
            || !within_group.is_empty()
            || filter.is_some()
            || null_treatment.is_some()
        {
            return Err(invalid(format!("{name} is not an aggregate, so it takes no DISTINCT, ORDER BY or FILTER")));
        }
        Ok(())
    }
}

fn parts(argument: &FunctionArg) -> (Option<ArgumentName>, &FunctionArgExpr) {
    let named = |name: String| Some(ArgumentName { value: name, is_quoted: false });
    match argument {
        FunctionArg::Unnamed(value) => (None, value),
        FunctionArg::Named { name, arg, operator: _ } => (named(name.value.clone()), arg),
        FunctionArg::ExprNamed { name, arg, operator: _ } => (named(name.to_string()), arg),
    }
}

impl Binder<'_> {
    pub(super) fn function(&mut self, function: &ast::Function, scope: &Scope) -> Result<Typed> {
        let mut call = Call::of(function)?;
        if let Some(value) = self.spelt_out(function, &call, scope)? {
            return Ok(value);
        }
        if call.name == SERIES {
            "generate_series".clone_into(&mut call.name);
        }
        if let Some(window) = &function.over {
            return self.window_call(&call, window, scope);
        }
        let scalar = self.catalog.get_function_meta(&call.name);
        if let (None, Some(aggregate)) = (&scalar, self.catalog.get_aggregate_meta(&call.name)) {
            return self.aggregate_call(&call, aggregate, scope);
        }
        // The parser takes words such as `user` for calls, though they may be columns.
        if let (None, FunctionArguments::None) = (&scalar, &function.args) {
            if call.name == "localtimestamp" {
                return Ok(self.clock_time(self.now()?)?.cast(&TIMESTAMP));
            }
            return self.name(&[ast::Ident::new(&call.name)], scope);
        }
        let is_built_in = matches!(&*call.name, "unnest" | "unnest_outer" | "if" | "iif" | "date" | "make_map");
        if scalar.is_none() && !is_built_in {
            return Err(self.unknown_function(&call.name));
        }
        call.refuse_clauses()?;
        let mut arguments = self.arguments(&call, scalar.as_ref().map(|function| function.signature()), scope)?;
        match (call.name.as_str(), arguments.len()) {
            ("unnest" | "unnest_outer", 1) => self.unnest_call(arguments.remove(0), call.name != "unnest", scope),
            ("if" | "iif", 2 | 3) => expr::choice(None, vec![arguments.remove(0).condition(&call.name)?], arguments),
            ("date", 1) => self.converted(arguments.remove(0), &DataType::Date32),
            ("map" | "make_map", count) => {
                let node = crate::call(&call.name, (0..count).map(stand_in));
                self.over_stand_ins(node, arguments.into_iter().map(Typed::surfaced).collect())
            }
            ("date_part", 2)
                if self.is_postgres()
                    && let (Some(unit), Some(node)) = (arguments[0].text(), call.nodes()[1]) =>
            {
                Ok(self.extract(&unit.to_lowercase(), arguments[1].clone(), node)?.cast(&DataType::Float64))
            }
            (name, count) if is_built_in => Err(invalid(format!("{name} cannot take {count} arguments"))),
            (name, _) => self.call(name, arguments, &call.nodes()),
        }
    }

    pub(super) fn unknown_function(&self, name: &str) -> Error {
        if self.catalog.get_window_meta(name).is_some() {
            return invalid(format!("{name} is a window function, so it needs OVER"));
        }
        if self.catalog.get_function_meta(name).is_some() {
            return invalid(format!("{name} is not an aggregate or a window function, so it takes no OVER"));
        }
        let known = [self.catalog.udf_names(), self.catalog.udaf_names(), self.catalog.udwf_names()].concat();
        self.catalog.unknown("function", name).suggest(name, known.iter().sorted().map(String::as_str))
    }

    /// The arguments in the function's own order.
    pub(super) fn arguments(
        &mut self,
        call: &Call,
        signature: Option<&Signature>,
        scope: &Scope,
    ) -> Result<Vec<Typed>> {
        let mut values = Vec::new();
        let mut names = Vec::new();
        for (name, argument) in call.arguments.iter().map(|argument| parts(argument)) {
            names.push(name);
            values.push(match argument {
                FunctionArgExpr::Expr(node) => self.expr(node, scope)?,
                FunctionArgExpr::Wildcard if call.name == "count" => Typed::literal(1i64),
                FunctionArgExpr::QualifiedWildcard(_) if call.name == "count" && !self.has_outer_join => {
                    Typed::literal(1i64)
                }
                other => return Err(unsupported(format!("{}({other})", call.name)).hint("Name a column.")),
            });
        }
        if call.name == "count" && values.is_empty() {
            values.push(Typed::literal(1i64));
        }
        if names.iter().all(Option::is_none) {
            return Ok(values);
        }
        let parameters = signature.and_then(|signature| signature.parameter_names.as_ref());
        let parameters = parameters.ok_or_else(|| invalid(format!("{} takes no named arguments", call.name)))?;
        if call.name == "make_interval" {
            let unnamed = names.iter().filter(|name| name.is_none()).count();
            let is_given = |name: &&String| names.iter().flatten().any(|given| given.value == **name);
            for name in parameters.iter().skip(unnamed).filter(|name| !is_given(name)).collect_vec() {
                values.push(Typed::literal(0i64));
                names.push(Some(ArgumentName { value: name.clone(), is_quoted: false }));
            }
        }
        let places = (0..values.len()).map(|place| lit(place as u64)).collect_vec();
        let ordered = resolve_function_arguments(parameters, places.clone(), names)?;
        Ok(ordered
            .iter()
            .filter_map(|place| Some(values[places.iter().position(|own| own == place)?].clone()))
            .collect())
    }

    /// A scalar function. `nodes` are the arguments as they were written, for an error to name.
    pub(super) fn call(&self, name: &str, mut arguments: Vec<Typed>, nodes: &[Option<&ast::Expr>]) -> Result<Typed> {
        let function = self.catalog.get_function_meta(name).ok_or_else(|| self.unknown_function(name))?;
        let build = |arguments| function.call(arguments);
        if let Some(value) = self.call_in_zone(function.name(), &mut arguments)? {
            return Ok(value);
        }
        if self.is_postgres()
            && let Some(value) = self.postgres_call(function.name(), &mut arguments)?
        {
            return Ok(value);
        }
        if CHOOSERS.contains(&function.name()) && !arguments.is_empty() {
            self.align_times(&mut arguments)?;
            let (_, shown) = typing::merged(&mut arguments, name)?;
            let value = signatures::checked(name, arguments, nodes, build)?;
            return Ok(Typed {
                shown: if value.data_type.is_numeric() || shown == Shown::Instant { shown } else { Shown::AsIs },
                ..value
            });
        }
        match (function.name(), &mut arguments[..]) {
            ("now", []) => self.now(),
            // The digits decide the result's type, but only as a literal of the very type that is wanted.
            (own @ ("round" | "trunc"), [number, digits])
                if number.data_type.is_decimal() && digits.data_type.is_integer() && is_constant(&digits.expr) =>
            {
                let wanted = if own == "round" { DataType::Int32 } else { DataType::Int64 };
                digits.convert(&wanted);
                digits.expr = self.catalog.engine.fold(digits.expr.clone(), &DFSchema::empty(), Now::read())?;
                self.typed_call(own, name, arguments, nodes, build)
            }
            ("timezone", [_, time]) => {
                if time.shown == Shown::Instant {
                    time.convert(&DataType::Timestamp(TimeUnit::Microsecond, Some(UTC.into())));
                }
                signatures::checked(name, arguments, nodes, build)
            }
            (own, _) => self.typed_call(own, name, arguments, nodes, build),
        }
    }

    /// Hoists a call that [`typed_call`] may have cast to BIGINT.
    pub(super) fn hoist_signed(&mut self, list: &mut Vec<Hoisted>, stem: &str, value: Typed) -> Typed {
        match value.expr {
            Expr::Cast(cast) => {
                Typed { shown: value.shown, ..signed(self.hoist(list, stem, Typed::new(*cast.expr, DataType::UInt64))) }
            }
            _ => self.hoist(list, stem, value),
        }
    }
}

/// Any kind of call. `own` is the function's own name, and `name` the one that was written.
pub(super) fn typed_call(
    own: &str,
    name: &str,
    mut arguments: Vec<Typed>,
    nodes: &[Option<&ast::Expr>],
    build: impl Fn(Vec<Expr>) -> Expr,
) -> Result<Typed> {
    if own.starts_with("array_") || own == "make_array" {
        typing::widen_unless_beside_decimals(&mut arguments);
    } else if !EXACT.contains(&own) {
        arguments.iter_mut().for_each(Typed::widen_literal);
    }
    let has = |shown| arguments.iter().any(|argument| argument.shown == shown);
    let has_literal = has(Shown::Double);
    let has_instant = has(Shown::Instant);
    let keeps_unsigned =
        arguments.first().is_some_and(|first| first.shown == Shown::Unsigned) && own != "count" && EXACT.contains(&own);
    let reads_unsigned = arguments.iter().any(|argument| argument.data_type.is_unsigned_integer());
    let value = signatures::checked(name, arguments, nodes, build)?;
    Ok(match value.data_type {
        DataType::UInt64 if !reads_unsigned && !own.starts_with("arrow_") && !is_stored_number(own) => signed(value),
        DataType::Int64 if keeps_unsigned => Typed { shown: Shown::Unsigned, ..value },
        DataType::Decimal128(..) if has_literal && EXACT.contains(&own) => Typed { shown: Shown::Double, ..value },
        DataType::Timestamp(_, None) if has_instant => Typed { shown: Shown::Instant, ..value },
        _ => value,
    })
}

/// Whether an unsigned result comes out of an array or a struct, and so may need all 64 bits.
fn is_stored_number(function: &str) -> bool {
    matches!(function, "get_field" | "array_element" | "array_max" | "array_min" | "array_any_value")
}

/// DataFusion's ranks and lengths are unsigned. `rank - 1` would be a decimal, and no difference negative.
fn signed(value: Typed) -> Typed {
    Typed { shown: Shown::Unsigned, ..value.cast(&DataType::Int64) }
}
