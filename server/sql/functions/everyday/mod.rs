//! The everyday functions that DataFusion lacks or gets wrong.
//!
//! They mean what they mean in PostgreSQL, or in DuckDB where PostgreSQL has no such function.

mod aggregate;
mod arg_extreme;
mod arguments;
mod counts;
mod json;
mod json_path;
mod kept_values;
mod listagg;
mod mode;
mod numbers;
mod order;
mod patterns;
mod percentiles;
mod quoting;
mod ranks;
mod regexes;
mod texts;
mod totals;

use std::sync::Arc;

use datafusion::functions::string;
use datafusion::functions_aggregate::bool_and_or::bool_and_udaf;
use datafusion::logical_expr::{AggregateUDF, ScalarUDF};
pub(super) use kept_values::list_of;
pub(super) use mode::counted_mode;
pub(super) use order::sort_keys;
pub(super) use percentiles::counted_percentile;

/// To be registered over DataFusion's.
pub fn scalars() -> Vec<ScalarUDF> {
    let aliased = [(string::octet_length(), "strlen"), (string::uuid(), "gen_random_uuid")];
    let aliased = aliased.map(|(function, alias)| Arc::unwrap_or_clone(function).with_aliases([alias]));
    let kernels = [
        counts::kernels(),
        json::kernels(),
        numbers::kernels(),
        patterns::kernels(),
        quoting::kernels(),
        regexes::kernels(),
    ];
    kernels.into_iter().flatten().map(ScalarUDF::from).chain(aliased).collect()
}

/// To be registered over DataFusion's.
pub fn aggregates() -> Vec<AggregateUDF> {
    let every = Arc::unwrap_or_clone(bool_and_udaf()).with_aliases(["every"]);
    let others = vec![every, listagg::listagg(), mode::mode()];
    [arg_extreme::aggregates(), percentiles::aggregates(), totals::aggregates(), others].concat()
}
