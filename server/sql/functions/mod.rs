//! The functions that Tessera adds to DataFusion's, or puts in their place.

mod amended;
mod average;
mod bitmap;
mod bounded;
mod canonical_float;
mod castable;
mod checked;
mod counted;
mod covariance;
mod distinct;
mod everyday;
mod extreme;
mod fold;
mod kernel;
mod mean;
mod nearest_double;
mod postgres;
mod respell;
mod run;
mod single_value;
mod sliding;
mod spans;
mod sum;
mod time;
mod variance;
mod wrapper;

use std::sync::Arc;

pub(crate) use amended::array_has_all;
pub use bitmap::{Numbering, bitmap_count, bitmap_of, bitmap_size, bitmap_union};
pub(crate) use bounded::{bound_size, make_opaque, unknowable};
pub(crate) use canonical_float::canonical_float;
pub use castable::Castable;
pub(crate) use checked::checked;
pub use counted::by_counts;
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Float32Type, Float64Type, Int64Type, IntervalUnit, UInt64Type,
};
use datafusion::functions_aggregate::variance::var_samp_udaf;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
pub use mean::mean_of_parts;
pub(crate) use mean::{decimal_mean, units_in_one};
pub(crate) use nearest_double::nearest_double;
pub use postgres::without_offset;
pub use postgres::{TextWriter, array_members, bytes_of, clock_text, text_writer};
pub(crate) use single_value::single_value;
pub use time::{Zone, date_trunc, finest_unit, has_whole_hours};
pub(crate) use time::{interval_divided, interval_length, interval_times};
pub use variance::{Spread, merged_spread};
pub(crate) use wrapper::stoppable;

use self::average::DoubleAverage;
use self::covariance::Statistic;
use self::extreme::Extreme;
use self::fold::Twin;
use self::spans::Spans;
use self::sum::{DistinctSum, Sum};
use self::variance::Moments;
use self::wrapper::{Role, is_wrapped, wrapped};

const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// The scalar functions that SQL can call. One with the name of DataFusion's takes its place.
pub(crate) fn scalars() -> impl Iterator<Item = ScalarUDF> {
    everyday::scalars().into_iter().chain(time::all()).chain(amended::all()).chain(postgres::all())
}

pub(crate) fn aggregates() -> impl Iterator<Item = AggregateUDF> {
    let variance = Arc::unwrap_or_clone(var_samp_udaf()).with_aliases(["variance"]);
    everyday::aggregates().into_iter().chain([DoubleAverage::default().into(), variance])
}

/// An aggregate with the same name and type as `original`, where the original is not exact.
pub(crate) fn exact_twin(original: &AggregateUDF, argument: &DataType, distinct: bool) -> Option<Arc<AggregateUDF>> {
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
        ("sum" | "avg", &INTERVAL | DataType::Duration(_), false) => twin.by(Spans { is_average: name == "avg" }),
        (_, DataType::Float64, false) if let Some(statistic) = Statistic::named(name) => twin.by(statistic),
        (_, DataType::Float64, false) => twin.by(Moments(Spread::named(name)?)),
        ("bit_xor" | "regr_count", _, true) => wrapped(Arc::new(original.clone()), Role::Distinct),
        ("min" | "max", ..) => return None,
        (_, _, true) => wrapped(exact_twin(original, argument, false)?, Role::Distinct),
        _ => return None,
    })
}

/// As [`exact_twin`], for a window. Every frame gets one, because DataFusion may turn a growing frame into a
/// shrinking one. Counts, extremes and exact sums slide well as they are.
pub(crate) fn window_twin(
    original: &Arc<AggregateUDF>,
    argument: &DataType,
    distinct: bool,
) -> Option<Arc<AggregateUDF>> {
    let name = original.name();
    if matches!(name, "count" | "min" | "max") || name.starts_with("exact_") || is_wrapped(original) {
        return None;
    }
    match exact_twin(original, argument, distinct) {
        Some(_) if name == "sum" && !distinct => None,
        twin => Some(wrapped(twin.unwrap_or_else(|| original.clone()), Role::Window(name.to_owned()))),
    }
}

/// Every function that the guards can put into a plan that has these aggregates.
pub fn all_guards<'a>(
    aggregates: impl Iterator<Item = &'a Arc<AggregateUDF>>,
) -> (Vec<ScalarUDF>, Vec<Arc<AggregateUDF>>) {
    use DataType::*;
    use datafusion::arrow::datatypes::TimeUnit::*;
    use datafusion::logical_expr::Operator::{Minus, Multiply, Plus};

    let durations = [Second, Millisecond, Microsecond, Nanosecond].map(Duration);
    let arguments = [Int64, UInt64, Decimal128(38, 0), Float32, Float64, INTERVAL, Null].into_iter().chain(durations);
    let twins =
        itertools::iproduct!(aggregates, arguments, [false, true]).flat_map(|(original, argument, distinct)| {
            [exact_twin(original, &argument, distinct), window_twin(original, &argument, distinct)]
        });
    (
        vec![
            checked(Plus),
            checked(Minus),
            checked(Multiply),
            bounded::bounded(),
            bounded::zero(),
            canonical_float().clone(),
            nearest_double(),
            single_value(),
            Castable::Date.function(),
            Castable::Timestamp.function(),
            Castable::Decimal.function(),
        ],
        twins.flatten().chain([decimal_mean()]).collect(),
    )
}
