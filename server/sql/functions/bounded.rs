//! Bounds the functions that make a large value out of a number, such as `repeat`.
//!
//! DataFusion does not count what they allocate, and an allocation that fails ends the process.

use std::sync::{Arc, LazyLock};

use base::error::Kind;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, FieldRef, Float64Type};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions::string::expr_fn::octet_length;
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, cast,
    create_udf, lit,
};
use optimizer::OPAQUE;

const MAX_VALUE_BYTES: f64 = (16 << 20) as f64;
const MAX_BATCH_BYTES: f64 = (512 << 20) as f64;
const ITEM_BYTES: f64 = 8.0;

/// Wraps the argument that sets the size of the call's result, if it has one. Returns whether it did.
pub fn bound_size(function: &str, args: &mut [Expr], has_integers: bool) -> bool {
    let number = |expr: &Expr| cast(expr.clone(), DataType::Float64);
    let (place, bytes) = match (function, &*args) {
        ("repeat", [text, times]) => (1, number(&octet_length(text.clone())) * number(times)),
        ("lpad" | "rpad", [_, length, ..]) => (1, number(length)),
        ("array_repeat" | "array_resize", [_, length, ..]) => (1, number(length) * lit(ITEM_BYTES)),
        ("range" | "generate_series", [stop]) if has_integers => (0, number(stop) * lit(ITEM_BYTES)),
        ("range" | "generate_series", [start, stop, step @ ..]) if has_integers => {
            (1, (number(stop) - number(start)) / step.first().map_or(lit(1.0), number) * lit(ITEM_BYTES))
        }
        _ => return false,
    };
    wrap(&mut args[place], bytes)
}

/// Hides an expression from the optimizer, behind a bound that always holds. Wrappers with
/// different labels are different expressions. Returns whether it was not yet wrapped.
pub fn make_opaque(expr: &mut Expr, label: u32) -> bool {
    wrap(expr, lit(-f64::from(label)))
}

/// Hides even that an expression is constant.
pub fn unknowable(expr: Expr) -> Expr {
    bounded().call(vec![expr, zero().call(Vec::new())])
}

/// A zero that the optimizer cannot foresee.
pub(super) fn zero() -> ScalarUDF {
    static FUNCTION: LazyLock<ScalarUDF> = LazyLock::new(|| {
        let body = Arc::new(|_: &[ColumnarValue]| Ok(ColumnarValue::Scalar(0f64.into())));
        create_udf("ZERO", Vec::new(), DataType::Float64, Volatility::Volatile, body)
    });
    FUNCTION.clone()
}

fn wrap(expr: &mut Expr, bytes: Expr) -> bool {
    let is_wrapped = matches!(expr, Expr::ScalarFunction(call) if call.name() == OPAQUE);
    if !is_wrapped {
        *expr = bounded().call(vec![std::mem::take(expr), bytes]);
    }
    !is_wrapped
}

pub(super) fn bounded() -> ScalarUDF {
    Bounded(Signature::any(2, Volatility::Immutable)).into()
}

/// Returns its first argument, unless its second is too many bytes.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Bounded(Signature);

impl ScalarUDFImpl for Bounded {
    fn name(&self) -> &str {
        OPAQUE
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(args.arg_fields[0].clone())
    }

    fn invoke_with_args(&self, mut args: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if matches!(args.args[1], ColumnarValue::Scalar(ScalarValue::Float64(Some(..=0.0)))) {
            return Ok(args.args.swap_remove(0));
        }
        let sizes = args.args[1].to_array(args.number_rows)?;
        let sizes =
            || sizes.as_primitive::<Float64Type>().iter().flatten().filter(|bytes| bytes.is_finite() && *bytes > 0.0);
        let total: f64 = sizes().sum();
        if sizes().any(|bytes| bytes > MAX_VALUE_BYTES) || total > MAX_BATCH_BYTES {
            let message = "a function would make values past the limit of 16 MiB each, or 512 MiB for 8,192 rows";
            return Err(Kind::TooLarge.error(message).into());
        }
        base::memory::check_room_for(total as u64)?;
        Ok(args.args.swap_remove(0))
    }
}
