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
use self::fold::twin;
use self::sum::{DistinctSum, Sum};
use self::variance::Moments;

/// An aggregate with the same name and type as `original`, where the original is not exact.
pub(super) fn exact_twin(original: &AggregateUDF, argument: &DataType, distinct: bool) -> Option<Arc<AggregateUDF>> {
    let name = original.name();
    Some(match (name, argument, distinct) {
        ("sum", DataType::Int64, false) => twin(original, Sum::<Int64Type>::default()),
        ("sum", DataType::UInt64, false) => twin(original, Sum::<UInt64Type>::default()),
        ("sum", DataType::Decimal128(..), false) => twin(original, Sum::<Decimal128Type>::default()),
        ("sum", DataType::Int64, true) => twin(original, DistinctSum::<Int64Type>::default()),
        ("sum", DataType::UInt64, true) => twin(original, DistinctSum::<UInt64Type>::default()),
        ("sum", DataType::Decimal128(..), true) => twin(original, DistinctSum::<Decimal128Type>::default()),
        ("min" | "max", DataType::Float64, _) => twin(original, Extreme::<Float64Type>::new(name == "max")),
        ("min" | "max", DataType::Float32, _) => twin(original, Extreme::<Float32Type>::new(name == "max")),
        (_, DataType::Float64, false) => twin(original, Moments(Spread::named(name)?)),
        _ => return None,
    })
}
