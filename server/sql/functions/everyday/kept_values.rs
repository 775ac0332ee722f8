//! The values of a group, for an aggregate that needs all of them at once.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt64Array, new_empty_array};
use datafusion::arrow::compute::{concat, filter, is_not_null, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue};

use super::order::comparator;

/// Leaves NULLs out. Its partial state is one list.
#[derive(Debug, Clone)]
pub(super) struct KeptValues {
    /// Never empty, so that it tells the type.
    chunks: Vec<ArrayRef>,
    bytes: usize,
}

impl KeptValues {
    pub fn new(data_type: &DataType) -> Self {
        Self { chunks: vec![new_empty_array(data_type)], bytes: 0 }
    }

    pub fn state_type(data_type: &DataType) -> DataType {
        DataType::new_list(data_type.clone(), true)
    }

    pub fn push(&mut self, values: &ArrayRef) -> Result<()> {
        let present = filter(values, &is_not_null(values)?)?;
        self.bytes += slice_bytes(&present);
        self.chunks.push(present);
        Ok(())
    }

    pub fn merge(&mut self, lists: &ArrayRef) -> Result<()> {
        lists.as_list::<i32>().iter().flatten().try_for_each(|values| self.push(&values))
    }

    pub fn all(&mut self) -> Result<ArrayRef> {
        let all = concat(&self.chunks.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        Ok(self.keep_only(all))
    }

    /// Forgets the repeats, and returns the rest.
    pub fn distinct(&mut self) -> Result<ArrayRef> {
        let all = self.all()?;
        let compare = comparator(&all, &all)?;
        let mut rows: Vec<u64> = (0..all.len() as u64).collect();
        rows.sort_unstable_by(|a, b| compare(*a as usize, *b as usize));
        rows.dedup_by(|a, b| compare(*a as usize, *b as usize).is_eq());
        Ok(self.keep_only(take(&all, &UInt64Array::from(rows), None)?))
    }

    fn keep_only(&mut self, values: ArrayRef) -> ArrayRef {
        *self = Self { bytes: slice_bytes(&values), chunks: vec![values.clone()] };
        values
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

pub fn list_of(values: ArrayRef) -> ScalarValue {
    SingleRowListArrayBuilder::new(values).build_list_scalar()
}

/// Leaves out the rest of the buffers that the slice shares.
pub(super) fn slice_bytes(values: &ArrayRef) -> usize {
    size_of_val(&**values) + values.to_data().get_slice_memory_size().unwrap_or_default()
}
