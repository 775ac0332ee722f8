//! The type that a column takes to hold the values of two.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef, Fields};
use itertools::Itertools;

pub(super) fn integer_range(data_type: &DataType) -> Option<(i128, i128)> {
    let bits = data_type.primitive_width().filter(|_| data_type.is_integer())? * 8;
    Some(if data_type.is_signed_integer() { (-(1 << (bits - 1)), (1 << (bits - 1)) - 1) } else { (0, (1 << bits) - 1) })
}

/// The narrowest type that holds the values of both.
pub(super) fn widened(old: &DataType, new: &DataType) -> Option<DataType> {
    use DataType::*;
    let whole_and_scale = |data_type: &DataType| match data_type {
        Decimal128(digits, scale) => Some((i16::from(*digits) - i16::from(*scale), i16::from(*scale))),
        other => integer_range(other).map(|(_, high)| (high.ilog10() as i16 + 1, 0)),
    };
    let holds = |wide: &DataType, narrow: &DataType| {
        integer_range(wide)
            .zip(integer_range(narrow))
            .is_some_and(|(wide, narrow)| wide.0 <= narrow.0 && narrow.1 <= wide.1)
    };
    match (old, new) {
        _ if old == new => Some(old.clone()),
        (_, Null) => Some(old.clone()),
        (Null, _) => Some(new.clone()),
        _ if old.is_nested() || new.is_nested() => widened_nested(old, new),
        (Utf8View, other) if *other != Binary => Some(Utf8View),
        (Date32, Timestamp(..)) => Some(new.clone()),
        (Timestamp(..), Date32) => Some(old.clone()),
        (Timestamp(unit, zone), Timestamp(other, other_zone)) if zone.is_some() == other_zone.is_some() => {
            Some(Timestamp(*unit.max(other), zone.clone()))
        }
        (Time64(unit), Time64(other)) => Some(Time64(*unit.max(other))),
        _ if !(old.is_numeric() && new.is_numeric()) => None,
        _ if old.is_floating() || new.is_floating() => Some(Float64),
        _ => [old, new, &Int64].into_iter().find(|wide| holds(wide, old) && holds(wide, new)).cloned().or_else(|| {
            let old = whole_and_scale(old)?;
            let new = whole_and_scale(new)?;
            let whole = old.0.max(new.0);
            let scale = old.1.max(new.1);
            // Old values are cast when they are read, so all of their digits must still fit.
            (old.0 + scale <= 38).then(|| Decimal128((whole + scale).min(38) as u8, scale as i8))
        }),
    }
}

/// Writers name a list's item and a map's parts as they like. A struct's fields go by their names.
fn widened_nested(old: &DataType, new: &DataType) -> Option<DataType> {
    use DataType::*;
    match (old, new) {
        (List(own), List(other) | LargeList(other) | FixedSizeList(other, _)) => Some(List(member(own, other)?)),
        (LargeList(own), List(other) | LargeList(other) | FixedSizeList(other, _)) => {
            Some(LargeList(member(own, other)?))
        }
        (FixedSizeList(own, size), List(other) | LargeList(other) | FixedSizeList(other, _)) => {
            Some(FixedSizeList(member(own, other)?, *size))
        }
        (Map(own, _), Map(other, _)) => match (own.data_type(), other.data_type()) {
            (Struct(own), Struct(other)) => {
                own.iter().zip(other).all(|(own, other)| member(own, other).as_ref() == Some(own)).then(|| old.clone())
            }
            _ => None,
        },
        (Struct(own), Struct(other)) if own.len() == other.len() => {
            own.iter().map(|field| member(field, other.find(field.name())?.1)).collect::<Option<Fields>>().map(Struct)
        }
        _ => None,
    }
}

fn member(old: &FieldRef, new: &FieldRef) -> Option<FieldRef> {
    let storable = [old, new].map(|field| storage::storable_type(field.data_type()));
    let data_type = match (old.data_type(), new.data_type()) {
        (own, other) if own.is_null() || other.is_null() => widened(own, other)?,
        (own, _) if storable[0] == storable[1] && !own.is_nested() => own.clone(),
        // No stored value is checked for its digits or its range here, so only what is sure to hold them will do.
        (own, other) if own.is_nested() || (own.is_integer() && other.is_integer()) => widened(own, other)?,
        (own, other) if own.is_floating() && other.is_floating() => widened(own, other)?,
        _ => return None,
    };
    Some(Arc::new(old.as_ref().clone().with_data_type(data_type)))
}

/// How two structs differ, if they are structs and their fields do.
pub(super) fn other_fields(old: &DataType, new: &DataType) -> Option<String> {
    let (DataType::Struct(own), DataType::Struct(other)) = (old, new) else { return None };
    let [own, other] = [own, other].map(|fields| fields.iter().map(|field| field.name()).sorted().join(", "));
    (own != other).then(|| format!("The one has the fields {own}, and the other {other}."))
}
