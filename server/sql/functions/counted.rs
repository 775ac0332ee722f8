//! Aggregates over rows that each stand for several. A median, a mode or a correlation is exact from counts by value.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Expr, cast, lit};

use super::covariance::Statistic;
use super::everyday::{counted_mode, counted_percentile};
use super::fold::internal;

/// The call as it would come out if each row were there `counts` times. `None` if it has no such form.
pub fn by_counts(call: &AggregateFunction, counts: Expr) -> Option<Expr> {
    let name = call.func.name();
    let mut params = call.params.clone();
    let func = if let Some(statistic) = Statistic::named(name) {
        params.args = params.args.into_iter().map(|argument| cast(argument, DataType::Float64)).collect();
        internal(&format!("counted_{name}"), DataType::Float64, statistic)
    } else if name == "mode" {
        counted_mode()
    } else {
        params.args.resize(2, lit(0.5));
        counted_percentile(name)?
    };
    params.args.push(counts);
    // It says only which way they count, and would cost the aggregate its quick operator.
    params.order_by.retain(|key| !key.asc);
    Some(Expr::AggregateFunction(AggregateFunction { func: func.into(), params })).filter(|_| !call.params.distinct)
}
