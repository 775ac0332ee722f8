//! The partial aggregates that a view stores, and which of them each SQL aggregate is made of.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::functions_aggregate::expr_fn::{bit_and, bit_or, bool_and, bool_or, count, max, min, sum, var_pop};
use datafusion::logical_expr::expr::{AggregateFunction, Case};
use datafusion::logical_expr::{Expr, Operator, cast};
use serde::{Deserialize, Serialize};

use super::values::is_ordered;
use crate::sql::functions::{self, Numbering, Spread};
use crate::sql::{Engine, type_name};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Function {
    Count,
    Sum,
    Min,
    Max,
    BoolAnd,
    BoolOr,
    BitAnd,
    BitOr,
    /// The population variance. It merges by way of the count and the sum.
    Variance,
    /// A bitmap of the distinct values.
    Distinct,
}

type Aggregate = fn(Expr) -> Expr;

const SELF_MERGING: [(Function, &str, Aggregate); 6] = [
    (Function::Min, "min", min),
    (Function::Max, "max", max),
    (Function::BoolAnd, "bool_and", bool_and),
    (Function::BoolOr, "bool_or", bool_or),
    (Function::BitAnd, "bit_and", bit_and),
    (Function::BitOr, "bit_or", bit_or),
];

impl Function {
    /// The aggregate itself, for those that ignore repeats and so merge by being applied again.
    pub(super) fn reapplied(self, parts: Expr) -> Option<Expr> {
        SELF_MERGING.iter().find(|(function, ..)| *function == self).map(|(_, _, call)| call(parts))
    }

    /// The aggregate that merges stored parts. `sibling` finds another measure of the same argument.
    pub(super) fn merge(self, parts: Expr, sibling: impl Fn(Self) -> Expr) -> Expr {
        match self {
            Self::Count | Self::Sum => sum(parts),
            Self::Variance => {
                spread_of_parts(Spread::POPULATION_VARIANCE, sibling(Self::Sum), sibling(Self::Count), parts)
            }
            Self::Distinct => functions::bitmap_union(parts),
            other => other.reapplied(parts).unwrap_or_default(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Measure {
    pub function: Function,
    pub argument: Expr,
}

impl Measure {
    /// This measure with those that it cannot be merged or maintained without.
    pub fn family(function: Function, argument: &Expr) -> Vec<Self> {
        let functions: &[Function] = match function {
            Function::Sum => &[Function::Sum, Function::Count],
            Function::Variance => &[Function::Variance, Function::Sum, Function::Count],
            _ => &[function],
        };
        functions.iter().map(|&function| Self { function, argument: argument.clone() }).collect()
    }

    /// Whether it is stored only for the sake of `other`.
    pub fn is_implied_by(&self, other: &Self) -> bool {
        self != other && self.argument == other.argument && Self::family(other.function, &other.argument).contains(self)
    }

    /// For a sum of `a + b` or `a - b`, the sums of its terms.
    pub fn terms(&self) -> Vec<Self> {
        match &self.argument {
            Expr::BinaryExpr(binary)
                if self.function == Function::Sum && matches!(binary.op, Operator::Plus | Operator::Minus) =>
            {
                let columns = [&binary.left, &binary.right].into_iter().filter(|term| term.try_as_col().is_some());
                columns.flat_map(|term| Self::family(Function::Sum, term)).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The aggregate that computes it from base rows.
    pub(super) fn aggregate(&self, numbering: &Arc<Numbering>) -> Expr {
        let argument = self.argument.clone();
        match self.function {
            Function::Count => count(argument),
            Function::Sum => sum(argument),
            Function::Variance => var_pop(cast(argument, DataType::Float64)),
            Function::Distinct => functions::bitmap_of(argument, numbering.clone()),
            other => other.reapplied(argument).unwrap_or_default(),
        }
    }

    pub fn sql(&self, argument: &str) -> String {
        match self.function {
            Function::Count => format!("count({argument})"),
            Function::Sum => format!("sum({argument})"),
            Function::Variance => format!("var_pop({argument})"),
            Function::Distinct => format!("count(DISTINCT {argument})"),
            other => {
                let name =
                    SELF_MERGING.iter().find(|(function, ..)| *function == other).map_or("", |(_, name, _)| name);
                format!("{name}({argument})")
            }
        }
    }
}

/// An aggregate as a query asks for it.
pub(super) enum Call<'a> {
    /// `grouping()`, which reads no rows.
    Grouping,
    /// Repeated rows do not change it, so it runs unchanged on a view that has its arguments.
    OverAttributes(&'a AggregateFunction),
    FromParts {
        result: Outcome,
        argument: &'a Expr,
        filter: Option<&'a Expr>,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Merged(Function),
    Average,
    Spread(Spread),
}

impl Outcome {
    pub fn function(self) -> Function {
        match self {
            Self::Merged(function) => function,
            Self::Average => Function::Sum,
            Self::Spread(_) => Function::Variance,
        }
    }
}

impl<'a> Call<'a> {
    /// The error says why no view can serve it.
    pub fn of(aggregate: &'a Expr, schema: &DFSchema) -> Result<Self, String> {
        let Expr::AggregateFunction(call) = aggregate else { return Err("it is not a plain aggregate".to_owned()) };
        let (name, params) = (call.func.name(), &call.params);
        let self_merging = SELF_MERGING.iter().find(|(_, known, _)| *known == name).map(|(function, ..)| *function);
        let result = match (name, params.distinct, self_merging) {
            ("grouping", ..) => return Ok(Self::Grouping),
            (.., Some(function)) => Outcome::Merged(function),
            ("count", true, _) if params.args.len() == 1 => Outcome::Merged(Function::Distinct),
            ("count" | "sum" | "avg" | "median" | "var" | "var_pop" | "stddev" | "stddev_pop" | "bit_xor", true, _) => {
                return Ok(Self::OverAttributes(call));
            }
            ("array_agg" | "string_agg", true, _) if !params.order_by.is_empty() => {
                return Ok(Self::OverAttributes(call));
            }
            ("approx_distinct", ..) => return Ok(Self::OverAttributes(call)),
            ("count", ..) => Outcome::Merged(Function::Count),
            ("sum", ..) => Outcome::Merged(Function::Sum),
            ("avg", ..) => Outcome::Average,
            (_, false, _) if let Some(spread) = Spread::named(name) => Outcome::Spread(spread),
            _ => {
                return Err(format!(
                    "{name}() cannot be rebuilt from partial results; views serve sum, count, avg, min, max, variance, \
                     stddev, bool_and, bool_or and count(DISTINCT)"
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

pub(super) fn spread_of_parts(spread: Spread, sum: Expr, count: Expr, variance: Expr) -> Expr {
    let count = cast(count, DataType::Float64);
    functions::merged_spread(spread, cast(sum, DataType::Float64) / count.clone(), count, variance)
}

/// An aggregate with a FILTER is the plain aggregate of this.
pub(super) fn only_where(filter: Option<&Expr>, value: Expr) -> Expr {
    match filter {
        Some(filter) => Expr::Case(Case::new(None, vec![(Box::new(filter.clone()), Box::new(value))], None)),
        None => value,
    }
}
