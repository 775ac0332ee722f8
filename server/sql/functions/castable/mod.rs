//! Spells text in the way that Arrow's casts read it. Text that makes no sense stays, for the cast to refuse.

mod decimals;
mod times;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{ScalarUDF, Signature, Volatility};

use super::kernel::{Body, Kernel, Returns};
use super::respell::{respell, respell_value};

/// What the text is cast to.
#[derive(Debug, Clone, Copy)]
pub enum Castable {
    Date,
    Timestamp,
    Decimal,
}

impl Castable {
    pub fn of(from: &DataType, to: &DataType) -> Option<Self> {
        match (from, to) {
            (DataType::Dictionary(_, values), _) => Self::of(values, to),
            _ if !from.is_string() => None,
            (_, DataType::Date32) => Some(Self::Date),
            (_, DataType::Timestamp(..)) => Some(Self::Timestamp),
            (_, DataType::Decimal128(..)) => Some(Self::Decimal),
            _ => None,
        }
    }

    pub fn value(self, text: &ScalarValue) -> Result<ScalarValue> {
        let spelling = match self {
            Self::Date => times::date,
            Self::Timestamp => times::timestamp,
            Self::Decimal => decimals::decimal,
        };
        match text.try_as_str().flatten().and_then(spelling) {
            Some(_) => respell_value(text, spelling),
            None => Ok(text.clone()),
        }
    }

    pub fn function(self) -> ScalarUDF {
        let (name, body): (_, Body) = match self {
            Self::Date => ("date_spelling", |texts| Ok(respell(&texts[0], times::date))),
            Self::Timestamp => ("timestamp_spelling", |texts| Ok(respell(&texts[0], times::timestamp))),
            Self::Decimal => ("decimal_spelling", |texts| Ok(respell(&texts[0], decimals::decimal))),
        };
        let returns = Returns::Computed(|types| Ok(types.first().cloned().unwrap_or(DataType::Null)));
        Kernel::new(name, Signature::any(1, Volatility::Immutable), returns, body).into()
    }
}
