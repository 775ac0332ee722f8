//! Zone maps: the least and the greatest value in each short run of a view's rows.
//!
//! A fragment's rows are sorted by the attributes that queries filter by, so most of its zones can be skipped too. A
//! map is made from the cached column when it is first wanted, and is not stored. It never skips a row that could match.
//!
//! ```text
//! rows 0 to 63: Lima to Lima     64 to 127: Lima to Oslo     128 to 191: Oslo to Pune
//! city = 'Pune' reads rows 128 to 191
//! ```

use std::sync::Arc;

use advisor::{Bounds, Predicate, Value};
use base::error::Result;
use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use vector::{Coded, Vector};

use crate::pieces::{Piece, PieceScan};

const ZONE_ROWS: usize = 64;

/// Empty for a column whose form has no cheap bounds.
pub(crate) type ZoneMap = Arc<[Bounds]>;

pub(crate) fn zone_map(values: &Vector) -> Result<ZoneMap> {
    Ok(match values {
        Vector::Ints(ints) => zones(ints.len(), |row| ints.get(row), |value| Value::Int(value.into())),
        Vector::Coded(Coded { codes, dictionary }) => {
            let entries = cast(&dictionary.entries, &DataType::Utf8View)?;
            let ranked = entries.as_string_view().iter().enumerate().sorted_unstable_by_key(|entry| entry.1);
            let mut ranks = vec![None; entries.len()];
            let mut texts = Vec::new();
            for (code, text) in ranked.filter_map(|(code, text)| Some((code, text?))) {
                ranks[code] = Some(texts.len());
                texts.push(Value::from(text));
            }
            zones(codes.len(), |row| ranks[codes.get(row) as usize], |rank| texts[rank].clone())
        }
        Vector::Plain(array) if let Some(texts) = array.as_string_view_opt() => {
            zones(array.len(), |row| array.is_valid(row).then(|| texts.value(row)), Value::from)
        }
        Vector::Plain(_) => ZoneMap::default(),
    })
}

fn zones<T: Ord + Copy>(rows: usize, at: impl Fn(usize) -> Option<T>, as_value: impl Fn(T) -> Value) -> ZoneMap {
    let zone = |start: usize| {
        let own = start..rows.min(start + ZONE_ROWS);
        let range = own.clone().filter_map(&at).minmax().into_option();
        Bounds {
            range: range.map(|(least, greatest)| (as_value(least), as_value(greatest))),
            null: own.into_iter().any(|row| at(row).is_none()),
        }
    };
    (0..rows).step_by(ZONE_ROWS).map(zone).collect()
}

impl PieceScan {
    /// Leaves out the zones in which no row can match. The predicate names columns by their places.
    pub fn skip_zones(&mut self, predicate: &Predicate) -> Result<()> {
        let tested = predicate.attributes();
        let mut kept = Vec::new();
        for piece in self.pieces.iter().filter(|_| !tested.is_empty()) {
            let group = self.row_group(piece)?;
            let map = |column: &usize| group.zone_map(self.table.schema.field(*column), &self.cache);
            let maps: Vec<ZoneMap> = tested.iter().map(map).try_collect()?;
            let end = piece.offset + piece.rows;
            for zone in piece.offset / ZONE_ROWS..end.div_ceil(ZONE_ROWS) {
                let bounds = |column| maps[tested.partition_point(|own| *own < column)].get(zone);
                if predicate.satisfiable(&|column, set| bounds(column).is_none_or(|bounds| bounds.meets(set))) {
                    let offset = piece.offset.max(zone * ZONE_ROWS);
                    kept.push(Piece { offset, rows: end.min((zone + 1) * ZONE_ROWS) - offset, ..*piece });
                }
            }
        }
        if !tested.is_empty() {
            self.pieces = Piece::joined(kept);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::{ArrayRef, DictionaryArray, Int64Array};
    use datafusion::arrow::datatypes::Int32Type;

    use super::*;

    #[test]
    fn each_zone_has_its_own_bounds_and_nulls() {
        let numbers = Int64Array::from_iter((0..130).map(|row| (row != 70).then_some(row)));
        let bounds = |least: Value, greatest: Value, null| Bounds { range: Some((least, greatest)), null };
        assert_eq!(
            *zone_map(&Vector::from_array(Arc::new(numbers))).unwrap(),
            [(0, 63, false), (64, 127, true), (128, 129, false)].map(|own| bounds(own.0.into(), own.1.into(), own.2))
        );
        let texts: DictionaryArray<Int32Type> = [Some("m"), Some("z"), None, Some("a")].into_iter().collect();
        let texts = Vector::typed(Arc::new(texts) as ArrayRef, &DataType::Utf8View).unwrap();
        assert_eq!(*zone_map(&texts).unwrap(), [bounds("a".into(), "z".into(), true)]);
    }
}
