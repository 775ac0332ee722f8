//! The partial aggregates that a view stores, and how they merge.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_aggregate::expr_fn::{bit_and, bit_or, bool_and, bool_or, count, max, min, sum, var_pop};
use datafusion::logical_expr::expr::Case;
use datafusion::logical_expr::{Expr, Operator, cast};
use serde::{Deserialize, Serialize};
use sql::functions::{self, Numbering, Spread};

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
    /// The function of this SQL name, if it ignores repeats.
    pub fn self_merging(name: &str) -> Option<Self> {
        SELF_MERGING.iter().find(|(_, known, _)| *known == name).map(|(function, ..)| *function)
    }

    /// The aggregate itself, for those that ignore repeats and so merge by being applied again.
    pub fn reapplied(self, parts: Expr) -> Option<Expr> {
        SELF_MERGING.iter().find(|(function, ..)| *function == self).map(|(_, _, call)| call(parts))
    }

    /// The aggregate that merges stored parts. `sibling` finds another measure of the same argument.
    pub fn merge(self, parts: Expr, sibling: impl Fn(Self) -> Expr) -> Expr {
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
    pub fn aggregate(&self, numbering: &Arc<Numbering>) -> Expr {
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

pub fn spread_of_parts(spread: Spread, sum: Expr, count: Expr, variance: Expr) -> Expr {
    let count = cast(count, DataType::Float64);
    functions::merged_spread(spread, cast(sum, DataType::Float64) / count.clone(), count, variance)
}

/// An aggregate with a FILTER is the plain aggregate of this.
pub fn only_where(filter: Option<&Expr>, value: Expr) -> Expr {
    match filter {
        Some(filter) => Expr::Case(Case::new(None, vec![(Box::new(filter.clone()), Box::new(value))], None)),
        None => value,
    }
}
