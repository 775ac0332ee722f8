//! PostgreSQL's casts, where they round or spell otherwise than DataFusion's.

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{self, CharacterLength, ExactNumberInfo};

use crate::bind::Binder;
use crate::bind::typing::{Shown, Typed, is_span, is_timestamp};

impl Binder<'_> {
    /// A cast that depends on more than Arrow's type can say.
    pub(in crate::bind) fn cast_with_modifier(
        &self,
        value: &Typed,
        declared: &ast::DataType,
        to: &DataType,
    ) -> Result<Option<Typed>> {
        use ast::DataType::*;
        let mut value = value.clone();
        let count = |count: u64| Typed::literal(i64::try_from(count).unwrap_or(i64::MAX));
        Ok(Some(match declared {
            Varchar(Some(length)) | CharacterVarying(Some(length)) | Char(Some(length)) | Character(Some(length))
                if let CharacterLength::IntegerLength { length, .. } = length =>
            {
                self.plain_call("left", vec![self.converted(value, to)?, count(*length)])?.cast(to)
            }
            Timestamp(Some(digits @ ..6), _) => {
                self.plain_call("round_time", vec![self.converted(value, to)?, count(*digits)])?
            }
            // Without digits, it keeps those that it has.
            Numeric(ExactNumberInfo::None) | Decimal(ExactNumberInfo::None) | Dec(ExactNumberInfo::None) => {
                value.read_as_number();
                match &value.data_type {
                    own if own.is_decimal() => value,
                    own if own.is_integer() => value.standing_for(Shown::Numeric),
                    own if own.is_floating() => value.cast(&DataType::Float64).standing_for(Shown::Numeric),
                    _ => return Ok(None),
                }
            }
            _ => return Ok(None),
        }))
    }

    pub(in crate::bind) fn prepared_as_postgres(&self, value: Typed, to: &DataType) -> Result<Typed> {
        let from = &value.data_type;
        match to {
            _ if to.is_integer() && value.is_float() => {
                self.plain_call("round_even", vec![value.cast(&DataType::Float64)])
            }
            _ if to.is_integer() && (from.is_floating() || from.is_decimal()) => self.plain_call("round", vec![value]),
            _ if (to.is_integer() || to.is_floating()) && from.is_string() && self.example(&value).is_none() => {
                self.plain_call("btrim", vec![value])
            }
            DataType::Decimal128(..) if from.is_floating() => self.as_decimal(value, to),
            _ if to.is_string() => self.as_text(value),
            DataType::Timestamp(_, None) if self.has_offset(&value) != Some(false) => {
                self.plain_call("without_offset", vec![value])
            }
            DataType::Binary if from.is_string() => self.plain_call("bytea_of", vec![value]),
            DataType::List(_) if from.is_string() => self.plain_call("array_of", vec![value]),
            _ => Ok(value),
        }
    }

    pub(super) fn as_decimal(&self, value: Typed, to: &DataType) -> Result<Typed> {
        self.plain_call("decimal_of", vec![value.cast(&DataType::Float64), Typed::literal(ScalarValue::Null).cast(to)])
    }

    /// Spells it as PostgreSQL does, if DataFusion's cast to text would not.
    pub(super) fn as_text(&self, value: Typed) -> Result<Typed> {
        let own = value.data_type.clone();
        let differs = own.is_floating()
            || is_timestamp(&own)
            || is_span(&own)
            || matches!(own, DataType::List(_) | DataType::Binary | DataType::Time64(_));
        if !differs {
            return Ok(value);
        }
        let zone = Typed::literal(self.catalog.settings.time_zone().unwrap_or("UTC"));
        self.plain_call("postgres_text", vec![value, zone])
    }
}
