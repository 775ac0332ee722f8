//! CASE. Each test sees only the rows that are still open, and each result only the rows that chose it.

use base::error::Result;
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::DataType;
use vector::{Ints, Packed, Rows, Vector};

use super::{Compiled, Kind, others};
use crate::chunk::Chunk;

pub(super) struct Case {
    pub branches: Vec<(Compiled, Compiled)>,
    pub otherwise: Option<Box<Compiled>>,
}

impl Case {
    pub fn values(&self, chunk: &Chunk, data_type: &DataType) -> Result<Vector> {
        let is_constant = self.otherwise.as_ref().is_none_or(|otherwise| matches!(otherwise.kind, Kind::Constant(_)));
        let mut parts: Vec<(Rows, Vector)> = Vec::new();
        let mut open = Rows::all(chunk.rows);
        let mut rest = chunk.clone();
        for (place, (test, result)) in self.branches.iter().enumerate() {
            let chosen = test.select(&rest)?;
            if chosen.len() == chunk.rows {
                return result.values(chunk)?.cast(data_type);
            }
            if !chosen.is_empty() {
                parts.push((open.pick(&chosen), result.values(&rest.clone().keep(&chosen))?.cast(data_type)?));
            }
            if chosen.len() == rest.rows || (is_constant && place + 1 == self.branches.len()) {
                break;
            }
            let left = others(&chosen, rest.rows);
            open = open.pick(&left);
            rest = rest.keep(&left);
        }
        let is_done = parts.iter().map(|(rows, _)| rows.len()).sum::<usize>() == chunk.rows;
        let filler = match &self.otherwise {
            Some(otherwise) if is_constant => otherwise.values(&Chunk::new(1, []))?.cast(data_type)?,
            Some(otherwise) if !is_done => {
                parts.push((open, otherwise.values(&rest)?.cast(data_type)?));
                Vector::null(data_type, 1)
            }
            _ => Vector::null(data_type, 1),
        };
        merged(filler, parts, chunk.rows, data_type)
    }
}

/// Each part's values in its rows, and the one value of `filler` in all others.
fn merged(filler: Vector, parts: Vec<(Rows, Vector)>, count: usize, data_type: &DataType) -> Result<Vector> {
    let ints = parts.iter().map(|(rows, values)| Some((rows, values.as_ints()?))).collect::<Option<Vec<_>>>();
    if let Some((filler, parts)) = filler.as_ints().zip(ints) {
        return Ok(Vector::Ints(merged_ints(filler, &parts, count)));
    }
    let mut sources = vec![0; count];
    let mut next = 1;
    for (rows, _) in &parts {
        (0..rows.len()).for_each(|place| sources[rows.get(place)] = next + place as u32);
        next += rows.len() as u32;
    }
    let all: Vec<Vector> = std::iter::once(filler).chain(parts.into_iter().map(|(_, values)| values)).collect();
    vector::concat(&all, data_type)?.take(&sources.into())
}

fn merged_ints(filler: &Ints, parts: &[(&Rows, &Ints)], count: usize) -> Ints {
    let valued = || parts.iter().map(|(_, ints)| *ints).chain(filler.nulls.is_none().then_some(filler));
    let min = valued().map(|ints| ints.min).min().unwrap_or(0);
    let max = valued().map(|ints| ints.max).max().unwrap_or(0);
    let mut values = vec![filler.get(0).unwrap_or(min); count];
    let has_nulls = filler.nulls.is_some() || parts.iter().any(|(_, ints)| ints.nulls.is_some());
    let mut is_valid = vec![filler.nulls.is_none(); if has_nulls { count } else { 0 }];
    for (rows, ints) in parts {
        ints.values().iter().enumerate().for_each(|(place, value)| values[rows.get(place)] = *value);
        if has_nulls {
            let is_own_valid = |place| ints.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(place));
            (0..rows.len()).for_each(|place| is_valid[rows.get(place)] = is_own_valid(place));
        }
    }
    let nulls = is_valid.contains(&false).then(|| BooleanBuffer::collect_bool(count, |row| is_valid[row]).into());
    Ints { words: Packed::I64(values.into()), base: 0, min, max, nulls, data_type: filler.data_type.clone() }
}
