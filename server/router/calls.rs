//! Which stored measures a query's aggregate function can be computed from.

use base::types::type_name;
use base::values::is_ordered;
use datafusion::common::DFSchema;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::AggregateFunction;
use sql::Engine;
use sql::functions::{Spread, by_counts};
use views::Function;

/// An aggregate as a query asks for it.
pub(crate) enum AggregateCall<'a> {
    /// `grouping()`, which reads no rows.
    Grouping,
    /// Repeated rows do not change it, so it runs unchanged on a view that has its arguments.
    OverAttributes(&'a AggregateFunction),
    /// It needs each value with how often that comes, so it runs on a view that has its arguments.
    ByCounts(&'a AggregateFunction),
    FromParts {
        result: Finalizer,
        argument: &'a Expr,
        filter: Option<&'a Expr>,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Finalizer {
    Merged(Function),
    Average,
    Spread(Spread),
}

impl Finalizer {
    pub fn function(self) -> Function {
        match self {
            Self::Merged(function) => function,
            Self::Average => Function::Sum,
            Self::Spread(_) => Function::Variance,
        }
    }
}

impl<'a> AggregateCall<'a> {
    /// The error says why no view can serve it.
    pub fn of(aggregate: &'a Expr, schema: &DFSchema) -> Result<Self, String> {
        let Expr::AggregateFunction(call) = aggregate else { return Err("it is not a plain aggregate".to_owned()) };
        let name = call.func.name();
        let params = &call.params;
        let self_merging = Function::self_merging(name);
        let result = match (name, params.distinct, self_merging) {
            ("grouping", ..) => return Ok(Self::Grouping),
            (.., Some(function)) => Finalizer::Merged(function),
            ("count", true, _) if params.args.len() == 1 => Finalizer::Merged(Function::Distinct),
            ("count" | "sum" | "avg" | "median" | "var" | "var_pop" | "stddev" | "stddev_pop" | "bit_xor", true, _) => {
                return Ok(Self::OverAttributes(call));
            }
            ("array_agg" | "string_agg", true, _) if !params.order_by.is_empty() => {
                return Ok(Self::OverAttributes(call));
            }
            ("approx_distinct", ..) => return Ok(Self::OverAttributes(call)),
            ("count", ..) => Finalizer::Merged(Function::Count),
            ("sum", ..) => Finalizer::Merged(Function::Sum),
            ("avg", ..) => Finalizer::Average,
            (_, false, _) if let Some(spread) = Spread::named(name) => Finalizer::Spread(spread),
            _ if by_counts(call, Expr::default()).is_some() => return Ok(Self::ByCounts(call)),
            _ => {
                return Err(format!(
                    "{name}() cannot be rebuilt from partial results; views serve sum, count, avg, min, max, variance, \
                     stddev, median, percentiles, mode, corr, bool_and, bool_or and count(DISTINCT)"
                ));
            }
        };
        let [argument] = &params.args[..] else {
            return Err(format!("{name}() of several arguments is not served; pass one"));
        };
        let argument_type = Engine::type_of(argument, schema).map_err(|error| error.message)?;
        let fits = match result.function() {
            Function::Count => true,
            Function::Sum | Function::Variance => argument_type.is_numeric() && is_ordered(&argument_type),
            _ => is_ordered(&argument_type),
        };
        if !fits {
            return Err(format!("{name}() of a {} is not served; cast it to a number", type_name(&argument_type)));
        }
        Ok(Self::FromParts { result, argument, filter: params.filter.as_deref() })
    }
}
