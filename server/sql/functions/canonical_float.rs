//! A float as it is, but for `-0.0`, which becomes `0.0`, and NaN, which loses its sign.

use std::sync::LazyLock;

use base::types::one_zero_and_one_nan;
use datafusion::arrow::array::ArrayRef;
use datafusion::logical_expr::{ScalarUDF, Signature, Volatility};

use super::kernel::{Kernel, Returns};

pub fn canonical_float() -> &'static ScalarUDF {
    static FUNCTION: LazyLock<ScalarUDF> = LazyLock::new(|| {
        let returns = Returns::Computed(|arguments| Ok(arguments[0].clone()));
        let convert = |arguments: &[ArrayRef]| Ok(one_zero_and_one_nan(arguments[0].clone()));
        Kernel::new("canonical_float", Signature::any(1, Volatility::Immutable), returns, convert).into()
    });
    &FUNCTION
}
