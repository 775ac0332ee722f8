//! Roaring bitmaps of distinct values. They merge, so `count(distinct x)` rolls up exactly.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BinaryViewArray, Int64Array, StringViewArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int64Type, UInt64Type};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, ScalarUDF, Signature, Volatility};
use indexmap::IndexSet;
use parking_lot::Mutex;
use roaring::RoaringTreemap;

use super::fold::{Fold, GroupedRows, internal};
use super::kernel::{Kernel, Returns};

/// Numbers for the values that do not fit in 64 bits, such as text. Bitmaps that are to be merged
/// must share one numbering.
#[derive(Debug, Default)]
pub struct Numbering(Mutex<IndexSet<Box<str>, foldhash::fast::RandomState>>);

impl Numbering {
    /// Numbers each new value with the count of those before it.
    pub fn numbers(&self, values: &StringViewArray) -> Vec<u64> {
        let mut known = self.0.lock();
        let mut number = |value: &str| known.get_index_of(value).unwrap_or_else(|| known.insert_full(value.into()).0);
        values.iter().map(|value| value.map_or(0, &mut number) as u64).collect()
    }

    /// The values from number `first` on, in order.
    pub fn values_from(&self, first: u64) -> StringViewArray {
        StringViewArray::from_iter_values(self.0.lock()[first as usize..].iter())
    }
}

/// The bitmap of a column's values.
pub fn bitmap_of(values: Expr, numbering: Arc<Numbering>) -> Expr {
    internal("bitmap_of", DataType::BinaryView, Bitmaps(Some(numbering))).call(vec![values])
}

pub fn bitmap_union(bitmaps: Expr) -> Expr {
    internal("bitmap_union", DataType::BinaryView, Bitmaps(None)).call(vec![bitmaps])
}

/// The size of the bitmaps' union.
pub fn bitmap_count(bitmaps: Expr) -> Expr {
    internal("bitmap_count", DataType::Int64, Bitmaps(None)).call(vec![bitmaps])
}

/// The size of each bitmap by itself.
pub fn bitmap_size(bitmaps: Expr) -> Expr {
    let sizes = |arguments: &[ArrayRef]| -> Result<ArrayRef> {
        let size = |bytes: Option<&[u8]>| bytes.map(encoded_size).transpose();
        Ok(Arc::new(arguments[0].as_binary_view().iter().map(size).collect::<Result<Int64Array>>()?))
    };
    let signature = Signature::exact(vec![DataType::BinaryView], Volatility::Immutable);
    ScalarUDF::from(Kernel::new("bitmap_size", signature, Returns::Fixed(DataType::Int64), sizes)).call(vec![bitmaps])
}

fn encoded_size(bytes: &[u8]) -> Result<i64> {
    Ok(match bytes {
        [1, serialized @ ..] => match size_from_headers(serialized) {
            Some(size) => size,
            None => RoaringTreemap::deserialize_from(serialized)?.len(),
        },
        [_, list @ ..] => list.len() as u64 / 8,
        [] => 0,
    } as i64)
}

/// Reads the counts that Roaring's portable format has before its containers. `None` for one with runs.
fn size_from_headers(serialized: &[u8]) -> Option<u64> {
    const WITHOUT_RUNS: u32 = 12_346;
    const BITMAP_BYTES: usize = 8_192;
    let word = |bytes: &[u8], place: usize| Some(u32::from_le_bytes(*bytes.get(4 * place..)?.first_chunk()?));
    let mut rest = serialized.get(8..)?;
    let mut size = 0;
    // Each 32-bit bitmap has its key, a cookie, its number of containers, and then for each a count and an offset.
    while !rest.is_empty() {
        let containers = word(rest, 2).filter(|_| word(rest, 1) == Some(WITHOUT_RUNS))? as usize;
        let mut length = 12 + 8 * containers;
        for container in 0..containers {
            let members = (word(rest, 3 + container)? >> 16) as usize + 1;
            size += members as u64;
            length += (2 * members).min(BITMAP_BYTES);
        }
        rest = rest.get(length..)?;
    }
    Some(size)
}

/// With a numbering, the input is values. Without one, it is bitmaps.
#[derive(Debug, Clone)]
struct Bitmaps(Option<Arc<Numbering>>);

fn numbers(values: &ArrayRef, numbering: &Numbering) -> Result<Vec<u64>> {
    let data_type = values.data_type();
    Ok(if *data_type == DataType::UInt64 {
        values.as_primitive::<UInt64Type>().values().to_vec()
    } else if data_type.is_floating() {
        // Adding zero makes -0.0 and 0.0 one value.
        cast(values, &DataType::Float64)?
            .as_primitive::<Float64Type>()
            .values()
            .iter()
            .map(|x| (x + 0.0).to_bits())
            .collect()
    } else if data_type.is_integer() || data_type.is_temporal() || *data_type == DataType::Boolean {
        cast(values, &DataType::Int64)?.as_primitive::<Int64Type>().values().iter().map(|&n| n as u64).collect()
    } else {
        numbering.numbers(cast(values, &DataType::Utf8View)?.as_string_view())
    })
}

/// A bitmap's header would take more room than a few members, so up to this many are stored as a
/// list: a zero byte, then each member in eight bytes. A bitmap follows a one.
const LISTED: u64 = 3;

fn encode(bitmap: &RoaringTreemap) -> Result<Vec<u8>> {
    let mut bytes = vec![u8::from(bitmap.len() > LISTED)];
    if bitmap.len() > LISTED {
        bitmap.serialize_into(&mut bytes)?;
    } else {
        bytes.extend(bitmap.iter().flat_map(u64::to_le_bytes));
    }
    Ok(bytes)
}

fn add_encoded(bitmap: &mut RoaringTreemap, bytes: &[u8]) -> Result<()> {
    match bytes {
        [1, serialized @ ..] => *bitmap |= RoaringTreemap::deserialize_from(serialized)?,
        [_, list @ ..] => bitmap.extend(list.as_chunks().0.iter().copied().map(u64::from_le_bytes)),
        [] => {}
    }
    Ok(())
}

impl Fold for Bitmaps {
    type State = RoaringTreemap;

    fn state_types(&self) -> Vec<DataType> {
        vec![DataType::BinaryView]
    }

    fn update(&self, bitmaps: &mut [RoaringTreemap], arguments: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let Some(numbering) = &self.0 else { return self.merge(bitmaps, arguments, rows) };
        let numbers = numbers(&arguments[0], numbering)?;
        rows.each(|row, group| {
            bitmaps[group].insert(numbers[row]);
        });
        Ok(())
    }

    fn merge(&self, bitmaps: &mut [RoaringTreemap], partial: &[ArrayRef], rows: GroupedRows) -> Result<()> {
        let encoded = partial[0].as_binary_view();
        let mut outcome = Ok(());
        rows.each(|row, group| {
            if let Err(error) = add_encoded(&mut bitmaps[group], encoded.value(row)) {
                outcome = Err(error);
            }
        });
        outcome
    }

    fn save(&self, bitmaps: &[RoaringTreemap]) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(bitmaps.iter().map(|bitmap| encode(bitmap).map(Some)).collect::<Result<BinaryViewArray>>()?)])
    }

    fn finish(&self, bitmaps: &[RoaringTreemap], result: &DataType) -> Result<ArrayRef> {
        match result {
            DataType::Int64 => {
                Ok(Arc::new(Int64Array::from_iter_values(bitmaps.iter().map(|bitmap| bitmap.len() as i64))))
            }
            _ => Ok(self.save(bitmaps)?.swap_remove(0)),
        }
    }

    fn heap_bytes(&self, bitmaps: &[RoaringTreemap]) -> usize {
        // This is asked after every batch, so a few bitmaps stand for all.
        const TREE_NODE_BYTES: usize = 400;
        let step = bitmaps.len().div_ceil(32).max(1);
        bitmaps.iter().step_by(step).map(|bitmap| TREE_NODE_BYTES + bitmap.serialized_size()).sum::<usize>() * step
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_read_without_the_members() {
        let sparse = (0..500u64).map(|n| n.wrapping_mul(0x9E37_79B9_7F4A_7C15));
        let bitmap: RoaringTreemap = (0..20_000).map(|n| n * 5).chain(sparse).collect();
        let bytes = encode(&bitmap).unwrap();
        assert_eq!(size_from_headers(&bytes[1..]), Some(20_499));
        assert_eq!(encoded_size(&encode(&[7, 9].into_iter().collect()).unwrap()).unwrap(), 2);
    }
}
