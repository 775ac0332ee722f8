//! A float as it is, but for `-0.0`, which becomes `0.0`, and NaN, which loses its sign.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{ScalarUDF, Signature, Volatility};

use super::kernel::{Kernel, Returns};

pub fn canonical_float() -> &'static ScalarUDF {
    static FUNCTION: LazyLock<ScalarUDF> = LazyLock::new(|| {
        let returns = Returns::Computed(|arguments| Ok(arguments[0].clone()));
        Kernel::new("canonical_float", Signature::any(1, Volatility::Immutable), returns, convert).into()
    });
    &FUNCTION
}

fn convert(arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let floats = &arguments[0];
    Ok(match floats.data_type() {
        DataType::Float64 => Arc::new(
            floats
                .as_primitive::<Float64Type>()
                .unary::<_, Float64Type>(|x| if x.is_nan() { f64::NAN } else { x + 0.0 }),
        ),
        DataType::Float32 => Arc::new(
            floats
                .as_primitive::<Float32Type>()
                .unary::<_, Float32Type>(|x| if x.is_nan() { f32::NAN } else { x + 0.0 }),
        ),
        _ => floats.clone(),
    })
}
