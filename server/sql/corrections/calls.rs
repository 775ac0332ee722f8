//! Puts the corrected functions into the calls and casts that cannot find them by name.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, not_impl_err};
use datafusion::logical_expr::{AggregateUDF, Cast, Expr, ExprSchemable, TryCast, WindowFunctionDefinition};

use super::text_casts;
use crate::functions;

pub(super) fn correct(mut expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let is_changed = match &mut expr {
        Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) => {
            text_casts::correct(expr, field.data_type(), schema)?
        }
        // `@>` and `<@` are planned with DataFusion's own.
        Expr::ScalarFunction(call) if call.name() == "array_has_all" => {
            call.func = Arc::new(functions::array_has_all());
            true
        }
        Expr::AggregateFunction(call) => {
            check_distinct(&call.func, call.params.distinct)?;
            match &mut call.params.args[..] {
                [Expr::Cast(double)]
                    if call.func.name() == "avg"
                        && !call.params.distinct
                        && *double.field.data_type() == DataType::Float64
                        && functions::units_in_one(&double.expr.get_type(schema)?).is_some() =>
                {
                    (call.params.args, call.func) =
                        (vec![std::mem::take(&mut *double.expr)], functions::decimal_mean());
                    true
                }
                _ => false,
            }
        }
        Expr::WindowFunction(call) if let WindowFunctionDefinition::AggregateUDF(function) = &call.fun => {
            check_distinct(function, call.params.distinct)?;
            let argument = call.params.args.first().map_or(Ok(DataType::Null), |first| first.get_type(schema))?;
            let twin = functions::window_twin(function, &argument, call.params.distinct);
            twin.map(|twin| call.fun = WindowFunctionDefinition::AggregateUDF(twin)).is_some()
        }
        _ => false,
    };
    Ok(Transformed::new_transformed(expr, is_changed))
}

/// These would ignore DISTINCT.
fn check_distinct(function: &AggregateUDF, is_distinct: bool) -> Result<()> {
    match function.name() {
        name @ ("approx_percentile_cont" | "nth_value") if is_distinct => {
            not_impl_err!("DISTINCT in {name}; take the distinct values in a subquery")
        }
        _ => Ok(()),
    }
}
