//! Many vectors of one type as one.

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, NullBufferBuilder, StringViewArray};
use datafusion::arrow::compute;
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;

use crate::ints::{Ints, Packed, Word};
use crate::vector::{Coded, Dictionary, Vector};
use crate::with_words;

pub fn concat(parts: &[Vector], data_type: &DataType) -> Result<Vector> {
    match parts {
        [] => return Ok(Vector::null(data_type, 0)),
        [only] => return Ok(only.clone()),
        _ => {}
    }
    if let Some(parts) = parts.iter().map(Vector::as_ints).collect::<Option<Vec<_>>>() {
        return Ok(Vector::Ints(concat_ints(&parts)));
    }
    if let Some(coded) = concat_coded(parts)? {
        return Ok(Vector::Coded(coded));
    }
    Ok(Vector::Plain(concat_arrays(&parts.iter().map(Vector::to_array).collect::<Result<Vec<_>>>()?)?))
}

/// Each part's words, moved by its shift.
fn concat_words(parts: &[(&Packed, i64)], largest: u64) -> Packed {
    fn into<W: Word>(parts: &[(&Packed, i64)]) -> Packed {
        let mut all: Vec<W> = Vec::with_capacity(parts.iter().map(|(words, _)| words.len()).sum());
        for (words, shift) in parts.iter().copied() {
            with_words!(words, words => all.extend(words.iter().map(|word| W::narrow(word.wide().wrapping_add(shift)))));
        }
        W::packed(all.into())
    }
    match Packed::of(std::iter::empty(), largest) {
        Packed::U8(_) => into::<u8>(parts),
        Packed::U16(_) => into::<u16>(parts),
        Packed::U32(_) => into::<u32>(parts),
        Packed::I64(_) => into::<i64>(parts),
    }
}

fn concat_ints(parts: &[&Ints]) -> Ints {
    // The bounds of a part that is all NULL say nothing of the column.
    let valued = || parts.iter().filter(|part| part.has_values());
    let min = valued().map(|part| part.min).min().unwrap_or(0);
    let max = valued().map(|part| part.max).max().unwrap_or(0);
    let blanks = parts.iter().map(|part| (!part.has_values()).then(|| Packed::zeros(part.len()))).collect_vec();
    let shifted = parts.iter().zip(&blanks).map(|(part, blank)| match blank {
        Some(zeros) => (zeros, 0),
        None => (&part.words, part.base.wrapping_sub(min)),
    });
    let words = concat_words(&shifted.collect_vec(), max.abs_diff(min));
    let mut nulls = NullBufferBuilder::new(words.len());
    for part in parts {
        match &part.nulls {
            Some(own) => nulls.append_buffer(own),
            None => nulls.append_n_non_nulls(part.len()),
        }
    }
    Ints { words, base: min, min, max, nulls: nulls.finish(), data_type: parts[0].data_type.clone() }
}

/// `None` if some part is plain, or the dictionaries together have more entries than there are rows.
fn concat_coded(parts: &[Vector]) -> Result<Option<Coded>> {
    let mut dictionaries: Vec<&Arc<Dictionary>> = Vec::new();
    let mut starts = std::collections::HashMap::new();
    let mut entries = 0;
    let mut shifted = Vec::new();
    for part in parts {
        let Vector::Coded(Coded { codes, dictionary }) = part else { return Ok(None) };
        let start = *starts.entry(dictionary.id).or_insert_with(|| {
            dictionaries.push(dictionary);
            entries += dictionary.entries.len();
            entries - dictionary.entries.len()
        });
        shifted.push((codes, start as i64));
    }
    let dictionary = match dictionaries[..] {
        [only] => only.clone(),
        _ if entries > parts.iter().map(Vector::len).sum() => return Ok(None),
        _ => Dictionary::new(concat_arrays(&dictionaries.iter().map(|own| own.entries.clone()).collect_vec())?),
    };
    Ok(Some(Coded { codes: concat_words(&shifted, entries as u64), dictionary }))
}

fn concat_arrays(arrays: &[ArrayRef]) -> Result<ArrayRef> {
    /// Whatever is taken from views copies their list of buffers.
    const MOST_BUFFERS: usize = 64;
    let all = compute::concat(&arrays.iter().map(|array| &**array).collect::<Vec<&dyn Array>>())?;
    let scattered = |text: &&StringViewArray| text.data_buffers().len() > MOST_BUFFERS;
    Ok(all.as_string_view_opt().filter(scattered).map_or_else(|| all.clone(), |text| Arc::new(text.gc())))
}
