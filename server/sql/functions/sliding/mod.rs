//! Aggregates over a frame whose start moves, which never subtract the rows that leave it.
//!
//! DataFusion does subtract. After 1e17, 1, 2, its sum of the last two is 0, and a NaN stays for ever. It refuses
//! the aggregates that have no inverse, such as `bool_or`.
//!
//! Here the frame is a queue made of two stacks. Rows enter the back, which keeps one summary of them all. They leave
//! from the front, which keeps a summary of each of its suffixes. When the front runs out, the back becomes the front.
//!
//! ```text
//! frame 1 2 3 4 5    front: 1+2+3, 2+3, 3    back: 4+5    result: (1+2+3) + (4+5)
//! ```

mod doubles;
mod states;

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};

use self::doubles::{Total, queue};
use super::covariance::Statistic;
use super::variance::Spread;
use super::wrapper::Factory;

/// `name` is the one that SQL has for `function`, which may be a twin.
pub(super) fn accumulator(
    name: &str,
    function: &Arc<AggregateUDF>,
    call: AccumulatorArgs,
) -> Result<Box<dyn Accumulator>> {
    if !call.is_distinct && call.expr_fields.iter().all(|field| *field.data_type() == DataType::Float64) {
        match (name, Spread::named(name), Statistic::named(name)) {
            ("sum", ..) => return Ok(queue(Total::sum)),
            ("avg", ..) => return Ok(queue(Total::average)),
            (_, Some(spread), _) => return Ok(queue(move |summary| spread.of(summary))),
            (.., Some(statistic)) => return Ok(queue(move |points| statistic.of(points))),
            _ => {}
        }
    }
    // `bit_xor` gives 0 for a frame that has only NULLs left.
    let may_retract = name != "bit_xor" && !(call.is_distinct && matches!(name, "sum" | "avg"));
    match function.create_sliding_accumulator(call.clone()) {
        Ok(own) if may_retract && own.supports_retract_batch() => Ok(own),
        _ => states::queue(Factory::new(function, &call)),
    }
}
