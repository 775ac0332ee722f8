//! Sets of a table's rows. A row is known by its file and its place there, so two versions of a table can be compared
//! without reading either.
//!
//! ```text
//! before   a: 0..100          after   a: 0..100 but 7     b: 0..1
//! before - after = a: 7       after - before = b: 0
//! ```

use std::ops::{BitAnd, BitOrAssign, Sub};
use std::sync::Arc;

use foldhash::HashMap;
use roaring::{RoaringBitmap, RoaringTreemap};

use crate::table::{Table, TableFile};

/// By each file's serial number. It keeps no file alive.
#[derive(Debug, Clone, Default)]
pub struct RowSet(HashMap<u64, RoaringBitmap>);

impl RowSet {
    fn of(files: impl Iterator<Item = (u64, RoaringBitmap)>) -> Self {
        Self(files.filter(|(_, rows)| !rows.is_empty()).collect())
    }

    pub fn len(&self) -> u64 {
        self.0.values().map(RoaringBitmap::len).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Sub for &RowSet {
    type Output = RowSet;

    fn sub(self, other: Self) -> RowSet {
        let left = |file, rows: &RoaringBitmap| other.0.get(file).map_or_else(|| rows.clone(), |gone| rows - gone);
        RowSet::of(self.0.iter().map(|(file, rows)| (*file, left(file, rows))))
    }
}

impl BitAnd for &RowSet {
    type Output = RowSet;

    fn bitand(self, other: Self) -> RowSet {
        RowSet::of(self.0.iter().filter_map(|(file, rows)| Some((*file, rows & other.0.get(file)?))))
    }
}

impl BitOrAssign<&Self> for RowSet {
    fn bitor_assign(&mut self, other: &Self) {
        other.0.iter().for_each(|(file, rows)| *self.0.entry(*file).or_default() |= rows);
    }
}

impl TableFile {
    pub fn deleted_rows(&self) -> u64 {
        self.deleted.as_ref().map_or(0, |deleted| deleted.len())
    }

    pub fn live_rows(&self) -> u64 {
        self.rows - self.deleted_rows()
    }

    fn all_but(&self, rows: Option<&RoaringBitmap>) -> RoaringBitmap {
        let mut all = RoaringBitmap::new();
        all.insert_range(0..self.rows as u32);
        rows.into_iter().for_each(|rows| all -= rows);
        all
    }

    /// `None` if no row is left.
    fn marking(&self, mut rows: RoaringBitmap) -> Option<Self> {
        self.deleted.iter().for_each(|earlier| rows |= &**earlier);
        match rows.len() {
            all if all == self.rows => None,
            same if same == self.deleted_rows() => Some(self.clone()),
            _ => {
                rows.optimize();
                Some(Self { deleted: Some(Arc::new(rows)), ..self.clone() })
            }
        }
    }
}

impl Table {
    pub fn row_set(&self) -> &Arc<RowSet> {
        let live = |file: &TableFile| (file.data.serial, file.all_but(file.deleted.as_deref()));
        self.row_set.get_or_init(|| Arc::new(RowSet::of(self.files.iter().map(live))))
    }

    /// The rows that have these values of [`ROW_NUMBER`](crate::ROW_NUMBER).
    pub fn rows_numbered(&self, numbers: &RoaringTreemap) -> RowSet {
        RowSet::of(numbers.bitmaps().map(|(place, rows)| (self.files[place as usize].data.serial, rows.clone())))
    }

    /// Its files, with these rows marked as deleted.
    pub fn files_without(&self, rows: &RowSet) -> Vec<TableFile> {
        let left = |file: &TableFile| match rows.0.get(&file.data.serial) {
            Some(gone) => file.marking(gone.clone()),
            None => Some(file.clone()),
        };
        self.files.iter().filter_map(left).collect()
    }

    /// A table of these of its rows.
    pub fn only(&self, rows: &RowSet) -> Arc<Self> {
        let left = |file: &TableFile| file.marking(file.all_but(Some(rows.0.get(&file.data.serial)?)));
        Arc::new(self.with_files(self.files.iter().filter_map(left).collect()))
    }

    /// Its files that the other version has no row of.
    pub fn files_beyond<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a TableFile> {
        self.files.iter().filter(|file| !other.row_set().0.contains_key(&file.data.serial))
    }
}
