//! Maps Arrow's values onto the advisor's, keeping their order, and writes them back as SQL.

use std::hash::Hash;
use std::sync::Arc;

use advisor::{CodedColumn, Range, Value, ValueSet};
use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, DecimalType, Float64Type, Int64Type, TimeUnit, UInt64Type,
};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;
use foldhash::HashMap;
use itertools::Itertools;

use crate::error::Result;
use crate::types::type_name;

/// Whether values of this type can be a view's attribute.
pub fn is_ordered(data_type: &DataType) -> bool {
    use DataType::*;
    data_type.is_integer()
        || data_type.is_string()
        || matches!(
            data_type,
            Boolean | Float32 | Float64 | Decimal128(..) | Date32 | Date64 | Time64(_) | Timestamp(..) | Duration(_)
        )
}

/// A float's place among all floats, with one zero, as comparisons order them.
fn float_rank(x: f64) -> i64 {
    let bits = if x == 0.0 { 0 } else { x.to_bits() as i64 };
    if bits < 0 { -(bits & i64::MAX) } else { bits }
}

pub fn ranked_float(rank: i128) -> f64 {
    let magnitude = f64::from_bits(rank.unsigned_abs().min(i64::MAX as u128) as u64);
    if rank < 0 { -magnitude } else { magnitude }
}

/// `None` for NULL and for a type that is not ordered.
pub fn scalar_value(scalar: &ScalarValue) -> Option<Value> {
    use ScalarValue::*;
    Some(Value::Int(match scalar {
        Utf8(text) | LargeUtf8(text) | Utf8View(text) => return text.as_deref().map(Value::from),
        Boolean(truth) => (*truth)?.into(),
        Int8(n) => (*n)?.into(),
        Int16(n) => (*n)?.into(),
        Int32(n) | Date32(n) => (*n)?.into(),
        UInt8(n) => (*n)?.into(),
        UInt16(n) => (*n)?.into(),
        UInt32(n) => (*n)?.into(),
        UInt64(n) => (*n)?.into(),
        Int64(n) | Date64(n) | Time64Microsecond(n) | Time64Nanosecond(n) => (*n)?.into(),
        TimestampSecond(n, _) | TimestampMillisecond(n, _) | TimestampMicrosecond(n, _) | TimestampNanosecond(n, _) => {
            (*n)?.into()
        }
        DurationSecond(n) | DurationMillisecond(n) | DurationMicrosecond(n) | DurationNanosecond(n) => (*n)?.into(),
        Decimal128(n, ..) => (*n)?,
        Float32(x) => float_rank((*x)?.into()).into(),
        Float64(x) => float_rank((*x)?).into(),
        _ => return None,
    }))
}

/// The array's type must be ordered.
pub fn coded_column(array: &ArrayRef) -> Result<CodedColumn> {
    let integer = |n: i64| Value::Int(n.into());
    Ok(match array.data_type() {
        text if text.is_string() => code(cast(array, &DataType::Utf8View)?.as_string_view().iter(), Value::from),
        DataType::Decimal128(..) => code(array.as_primitive::<Decimal128Type>().iter(), Value::Int),
        DataType::UInt64 => code(array.as_primitive::<UInt64Type>().iter(), |n| Value::Int(n.into())),
        float if float.is_floating() => code(
            cast(array, &DataType::Float64)?.as_primitive::<Float64Type>().iter().map(|x| x.map(float_rank)),
            integer,
        ),
        _ => code(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().iter(), integer),
    })
}

fn code<T: Copy + Ord + Hash>(values: impl Iterator<Item = Option<T>>, as_value: impl Fn(T) -> Value) -> CodedColumn {
    let mut first_seen: HashMap<T, u32> = HashMap::default();
    let mut codes: Vec<u32> = values
        .map(|value| {
            let next = first_seen.len() as u32 + 1;
            value.map_or(0, |value| *first_seen.entry(value).or_insert(next))
        })
        .collect();
    let sorted = first_seen.into_iter().sorted_unstable().collect_vec();
    let mut ranks = vec![0; sorted.len() + 1];
    for (rank, (_, seen)) in (1..).zip(&sorted) {
        ranks[*seen as usize] = rank;
    }
    codes.iter_mut().for_each(|code| *code = ranks[*code as usize]);
    CodedColumn { dictionary: sorted.into_iter().map(|(value, _)| as_value(value)).collect(), codes }
}

fn literal_sql(value: &Value, data_type: &DataType) -> String {
    let n = match value {
        Value::Text(text) => return format!("'{}'", text.replace('\'', "''")),
        Value::Int(n) => *n,
    };
    let shown = |data_type: &DataType| {
        let ticks: ArrayRef = Arc::new(Int64Array::from(vec![i64::try_from(n).ok()?]));
        array_value_to_string(&cast(&ticks, data_type).ok().filter(|cast| cast.is_valid(0))?, 0).ok()
    };
    match data_type {
        DataType::Boolean => (n > 0).to_string().to_uppercase(),
        DataType::Decimal128(_, scale) => Decimal128Type::format_decimal(n, 38, *scale),
        float if float.is_floating() => match ranked_float(n) {
            finite if finite.is_finite() => format!("{finite:?}"),
            special => format!("CAST('{special}' AS DOUBLE)"),
        },
        DataType::Duration(unit) => {
            let unit = match unit {
                TimeUnit::Second => "seconds",
                TimeUnit::Millisecond => "milliseconds",
                TimeUnit::Microsecond => "microseconds",
                TimeUnit::Nanosecond => "nanoseconds",
            };
            format!("INTERVAL '{n} {unit}'")
        }
        time if time.is_temporal() => {
            shown(time).map_or_else(|| n.to_string(), |text| format!("{} '{text}'", type_name(time)))
        }
        _ => n.to_string(),
    }
}

/// SQL that is TRUE exactly where `subject` is in the set.
pub fn set_sql(subject: &str, set: &ValueSet, data_type: &DataType) -> String {
    let literal = |value: &Value| literal_sql(value, data_type);
    let point = |range: Range| {
        range.start.filter(|start| range.end.and_then(Value::predecessor).as_ref() == Some(start)).map(literal)
    };
    let points = |set: &ValueSet| set.ranges().map(point).collect::<Option<Vec<String>>>();
    let range_sql = |range: Range| {
        // Text has no successor that can be written, so its bounds step back where they can.
        let from = range.start.map(|start| match start.predecessor().filter(|_| data_type.is_string()) {
            Some(before) => format!("{subject} > {}", literal(&before)),
            None => format!("{subject} >= {}", literal(start)),
        });
        let is_discrete = data_type.is_string() || data_type.is_integer() || *data_type == DataType::Date32;
        let to = range.end.map(|end| match end.predecessor().filter(|_| is_discrete) {
            Some(last) => format!("{subject} <= {}", literal(&last)),
            None => format!("{subject} < {}", literal(end)),
        });
        from.into_iter().chain(to).join(" AND ")
    };
    let mut terms = if *data_type == DataType::Boolean {
        let members = [1, 0].map(Value::Int).into_iter().filter(|truth| set.contains(Some(truth)));
        members.map(|truth| format!("{subject} = {}", literal(&truth))).collect()
    } else {
        match (points(set).as_deref(), points(&set.clone().other_values()).as_deref()) {
            (Some([]), _) => Vec::new(),
            (Some([only]), _) => vec![format!("{subject} = {only}")],
            (Some(members), _) => vec![format!("{subject} IN ({})", members.join(", "))],
            (_, Some([])) => vec![format!("{subject} IS NOT NULL")],
            (_, Some([only])) => vec![format!("{subject} <> {only}")],
            (_, Some(others)) => vec![format!("{subject} NOT IN ({})", others.join(", "))],
            (None, None) => set.ranges().map(range_sql).collect(),
        }
    };
    terms.extend(set.has_null().then(|| format!("{subject} IS NULL")));
    match &terms[..] {
        [] => "FALSE".to_owned(),
        [only] => only.clone(),
        _ => format!("({})", terms.join(" OR ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn floats_rank_as_they_compare() {
        let ascending = [f64::NEG_INFINITY, -2.5, -f64::MIN_POSITIVE, 0.0, 1e-300, 7.0, f64::INFINITY, f64::NAN];
        assert!(ascending.map(float_rank).is_sorted_by(|a, b| a < b));
        assert_eq!(float_rank(-0.0), float_rank(0.0));
        assert_eq!(ranked_float(float_rank(-2.5).into()), -2.5);
    }

    #[test]
    fn a_complement_is_written_with_its_nulls() {
        let others = ValueSet::equal_to("it's".into()).complement();
        assert_eq!(set_sql("a", &others, &DataType::Utf8View), "(a <> 'it''s' OR a IS NULL)");
        let days = ValueSet::between(0.into(), 30.into());
        assert_eq!(set_sql("d", &days, &DataType::Date32), "d >= DATE '1970-01-01' AND d <= DATE '1970-01-31'");
    }
}
