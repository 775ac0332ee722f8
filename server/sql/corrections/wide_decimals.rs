//! Refuses the casts to a decimal of more than 38 digits in which Arrow can wrap around: those of text
//! (apache/arrow-rs#10665), and those that add very many places (apache/arrow-rs#10946).

use base::types::type_name;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, not_impl_err};

pub(super) fn check(from: &DataType, to: &DataType) -> Result<()> {
    let may_wrap = match (from, to) {
        (DataType::Dictionary(_, values), _) => return check(values, to),
        // Arrow counts the digits of the result in a signed byte, to see whether they need a check.
        (DataType::Decimal128(digits, from) | DataType::Decimal256(digits, from), DataType::Decimal256(_, to)) => {
            i32::from(*digits) + i32::from(*to) - i32::from(*from) > i32::from(i8::MAX)
        }
        (_, DataType::Decimal256(..)) => from.is_string(),
        _ => false,
    };
    if may_wrap {
        return not_impl_err!("a cast of {} to {}; use at most 38 digits", type_name(from), type_name(to));
    }
    Ok(())
}
