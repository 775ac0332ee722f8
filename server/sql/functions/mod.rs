//! The functions that Tessera adds to DataFusion's, or puts in their place.

mod bitmap;
mod bounded;
mod checked;
mod decimals;
mod extreme;
mod fold;
mod named_cast;
mod sum;
mod variance;

use std::sync::Arc;

pub use bitmap::{Numbering, bitmap_count, bitmap_of, bitmap_union};
pub(super) use bounded::{bound_size, make_opaque};
pub(super) use checked::checked;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float32Type, Float64Type, Int64Type, UInt64Type};
use datafusion::logical_expr::AggregateUDF;
pub(super) use decimals::{DoubleAverage, DoubleDivision};
pub use named_cast::{NAMED_CAST, NamedCast};
pub use variance::{Spread, merged_spread};

use self::extreme::Extreme;
use self::fold::Twin;
use self::sum::{DistinctSum, Sum};
use self::variance::Moments;

/// An aggregate with the same name and type as `original`, where the original is not exact.
pub(super) fn exact_twin(original: &AggregateUDF, argument: &DataType, distinct: bool) -> Option<Arc<AggregateUDF>> {
    let name = original.name();
    // A plan that is sent to a cluster has only this to tell the twins apart.
    let of = if argument.is_decimal() { "Decimal".to_owned() } else { argument.to_string() };
    let twin = Twin { original, name: format!("exact_{name}_{}{of}", if distinct { "distinct_" } else { "" }) };
    Some(match (name, argument, distinct) {
        ("sum", DataType::Int64, false) => twin.by(Sum::<Int64Type>::default()),
        ("sum", DataType::UInt64, false) => twin.by(Sum::<UInt64Type>::default()),
        ("sum", DataType::Decimal128(..), false) => twin.by(Sum::<Decimal128Type>::default()),
        ("sum", DataType::Int64, true) => twin.by(DistinctSum::<Int64Type>::default()),
        ("sum", DataType::UInt64, true) => twin.by(DistinctSum::<UInt64Type>::default()),
        ("sum", DataType::Decimal128(..), true) => twin.by(DistinctSum::<Decimal128Type>::default()),
        ("min" | "max", DataType::Float64, _) => twin.by(Extreme::<Float64Type>::new(name == "max")),
        ("min" | "max", DataType::Float32, _) => twin.by(Extreme::<Float32Type>::new(name == "max")),
        (_, DataType::Float64, false) => twin.by(Moments(Spread::named(name)?)),
        _ => return None,
    })
}

/// Every function that the guards can put into a plan that has these aggregates.
#[cfg(feature = "cluster")]
pub fn all_guards<'a>(
    aggregates: impl Iterator<Item = &'a Arc<AggregateUDF>>,
) -> (Vec<datafusion::logical_expr::ScalarUDF>, Vec<Arc<AggregateUDF>>) {
    use DataType::*;
    use datafusion::logical_expr::Operator::{Minus, Multiply, Plus};

    let uses = itertools::iproduct!(aggregates, [Int64, UInt64, Decimal128(38, 0), Float32, Float64], [false, true]);
    let twins = uses.filter_map(|(original, argument, distinct)| exact_twin(original, &argument, distinct));
    (vec![checked(Plus), checked(Minus), checked(Multiply), bounded::bounded()], twins.collect())
}
