//! Reads single values that a client sends.

use chrono::{DateTime, NaiveDateTime};
use fallible_iterator::FallibleIterator;
use itertools::Itertools;
use pgwire::api::Type;
use postgres_protocol::types::array_from_sql;
use sql::functions::clock_text;
use system::types::member_of;

use crate::numeric;

pub(crate) const DAY_MICROS: i64 = 86_400_000_000;
/// PostgreSQL counts from the year 2000, which is this many days after 1970.
pub(crate) const EPOCH_DAYS: i64 = 10_957;

pub(crate) fn truth(text: &str) -> Option<bool> {
    match text.trim().to_lowercase().as_str() {
        "t" | "true" | "y" | "yes" | "on" | "1" => Some(true),
        "f" | "false" | "n" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn moment(micros_since_1970: i64) -> Option<NaiveDateTime> {
    Some(DateTime::from_timestamp_micros(micros_since_1970)?.naive_utc())
}

/// The members of an array in binary.
pub(crate) fn binary_members(bytes: &[u8]) -> Option<Vec<Option<&[u8]>>> {
    array_from_sql(bytes).ok()?.values().collect().ok()
}

pub(crate) fn binary_as_text(own: &Type, bytes: &[u8]) -> Option<String> {
    let long = || Some(i64::from_be_bytes(bytes.try_into().ok()?));
    let integer = |bytes: &[u8]| Some(i32::from_be_bytes(bytes.try_into().ok()?));
    let since_2000 = |micros: i64| moment(micros.checked_add(EPOCH_DAYS * DAY_MICROS)?);
    Some(match *own {
        Type::BOOL => (bytes != [0]).to_string(),
        Type::INT2 => i16::from_be_bytes(bytes.try_into().ok()?).to_string(),
        Type::INT4 => integer(bytes)?.to_string(),
        Type::OID => integer(bytes)?.cast_unsigned().to_string(),
        Type::INT8 => long()?.to_string(),
        Type::FLOAT4 => format!("{:?}", f32::from_be_bytes(bytes.try_into().ok()?)),
        Type::FLOAT8 => format!("{:?}", f64::from_be_bytes(bytes.try_into().ok()?)),
        Type::NUMERIC => numeric::decode(bytes)?,
        Type::BYTEA => format!("\\x{}", bytes.iter().map(|byte| format!("{byte:02x}")).join("")),
        Type::DATE => since_2000(i64::from(integer(bytes)?).checked_mul(DAY_MICROS)?)?.date().to_string(),
        Type::TIME => clock_text(long()?),
        Type::TIMESTAMP => since_2000(long()?)?.to_string(),
        Type::TIMESTAMPTZ => format!("{}+00:00", since_2000(long()?)?),
        Type::INTERVAL => {
            let (micros, rest) = bytes.split_first_chunk()?;
            let (days, months) = rest.split_at_checked(4)?;
            format!("{} months {} days {} microseconds", integer(months)?, integer(days)?, i64::from_be_bytes(*micros))
        }
        Type::UUID => uuid::Uuid::from_slice(bytes).ok()?.to_string(),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::CHAR | Type::JSON | Type::UNKNOWN => {
            str::from_utf8(bytes).ok()?.to_owned()
        }
        Type::JSONB => str::from_utf8(bytes.strip_prefix(&[1])?).ok()?.to_owned(),
        _ => {
            let member = member_of(own)?;
            let spell = |bytes: Option<&[u8]>| match bytes {
                Some(bytes) => {
                    Some(format!("\"{}\"", binary_as_text(member, bytes)?.replace('\\', "\\\\").replace('"', "\\\"")))
                }
                None => Some("NULL".to_owned()),
            };
            format!("{{{}}}", binary_members(bytes)?.into_iter().map(spell).collect::<Option<Vec<_>>>()?.join(","))
        }
    })
}
