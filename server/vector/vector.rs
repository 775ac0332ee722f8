//! The values of one column, in one of three forms.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use base::error::Result;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt32Array, new_null_array};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::DataType;

use crate::arrow::is_integer_like;
use crate::ints::{Ints, Packed};
use crate::rows::Rows;

#[derive(Debug, Clone)]
pub enum Vector {
    Ints(Ints),
    Coded(Coded),
    Plain(ArrayRef),
}

/// Text, as the numbers of a dictionary's entries.
#[derive(Debug, Clone)]
pub struct Coded {
    pub codes: Packed,
    pub dictionary: Arc<Dictionary>,
}

/// Entries may repeat, and a NULL is an entry like any other.
#[derive(Debug)]
pub struct Dictionary {
    /// No other dictionary has it, so what is computed from the entries can be kept under it.
    pub id: u64,
    pub entries: ArrayRef,
}

impl Dictionary {
    pub fn new(entries: ArrayRef) -> Arc<Self> {
        static IDS: AtomicU64 = AtomicU64::new(0);
        Arc::new(Self { id: IDS.fetch_add(1, Ordering::Relaxed), entries })
    }
}

impl Vector {
    pub fn null(data_type: &DataType, count: usize) -> Self {
        if is_integer_like(data_type) {
            Self::Ints(Ints::constant(None, count, data_type.clone()))
        } else if data_type.is_string() {
            let dictionary = Dictionary::new(new_null_array(data_type, 1));
            Self::Coded(Coded { codes: Packed::zeros(count), dictionary })
        } else {
            Self::Plain(new_null_array(data_type, count))
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Ints(ints) => ints.len(),
            Self::Coded(coded) => coded.codes.len(),
            Self::Plain(array) => array.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn data_type(&self) -> &DataType {
        match self {
            Self::Ints(ints) => &ints.data_type,
            Self::Coded(coded) => coded.dictionary.entries.data_type(),
            Self::Plain(array) => array.data_type(),
        }
    }

    pub fn as_ints(&self) -> Option<&Ints> {
        if let Self::Ints(ints) = self { Some(ints) } else { None }
    }

    /// `None` if there is no NULL.
    pub fn nulls(&self) -> Option<NullBuffer> {
        let nulls = match self {
            Self::Ints(ints) => ints.nulls.clone(),
            Self::Coded(coded) => {
                let entries = coded.dictionary.entries.nulls().filter(|nulls| nulls.null_count() > 0)?;
                coded.codes.as_rows().nulls(Some(entries))
            }
            Self::Plain(array) => array.logical_nulls(),
        };
        nulls.filter(|nulls| nulls.null_count() > 0)
    }

    /// All that it keeps alive.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Ints(ints) => ints.words.bytes() + ints.nulls.as_ref().map_or(0, |nulls| nulls.len() / 8),
            Self::Coded(coded) => coded.codes.bytes() + coded.dictionary.entries.get_array_memory_size(),
            Self::Plain(array) => array.get_array_memory_size(),
        }
    }

    /// What its own rows take, without the text that it shares with other vectors.
    pub fn own_bytes(&self) -> usize {
        match self {
            Self::Ints(_) => self.bytes(),
            Self::Coded(coded) => coded.codes.bytes(),
            Self::Plain(array) => match array.as_string_view_opt() {
                Some(text) => text.len() * size_of::<u128>() + text.total_buffer_bytes_used(),
                None => array.to_data().get_slice_memory_size().unwrap_or_else(|_| self.bytes()),
            },
        }
    }

    pub fn take(&self, rows: &Rows) -> Result<Self> {
        Ok(match self {
            Self::Ints(ints) => Self::Ints(ints.take(rows)),
            Self::Coded(Coded { codes, dictionary }) => {
                Self::Coded(Coded { codes: codes.take(rows), dictionary: dictionary.clone() })
            }
            Self::Plain(array) => Self::Plain(take_array(array, rows)?),
        })
    }

    /// For a vector whose rows will each be taken many times: plain text becomes its own dictionary, so that what
    /// is computed from a row is computed once.
    pub fn for_lookups(self) -> Self {
        match self {
            Self::Plain(array) if array.data_type().is_string() && !array.is_empty() => {
                let codes = Packed::of(0..array.len() as i64, array.len() as u64);
                Self::Coded(Coded { codes, dictionary: Dictionary::new(array) })
            }
            other => other,
        }
    }
}

pub(crate) fn take_array(array: &ArrayRef, rows: &Rows) -> Result<ArrayRef> {
    Ok(match rows {
        Rows::Range(range) => array.slice(range.start, range.len()),
        Rows::List(list) => take(array, &UInt32Array::new(list.clone(), None), None)?,
    })
}
