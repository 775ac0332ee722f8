//! Puts a table's rows into fewer files, and leaves out those that are marked as deleted.

use std::sync::Arc;

use base::error::Result;
use itertools::Itertools;

use crate::fragments::FileFragments;
use crate::store::Store;
use crate::table::{Table, TableFile};
use crate::writer::TableWriter;

const SMALL_ROWS: u64 = 65_536;
const MOST_SMALL_FILES: usize = 16;
/// A file is written again once one of so many of its rows is deleted.
const DELETED_ONE_IN: u64 = 4;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Thoroughness {
    /// Only what slows the table's queries.
    WhatPays,
    /// Also moves every row out of the log.
    EmptyLog,
    /// Also leaves no delete mark, for readers that know only Parquet.
    PlainFiles,
}

/// Some files of a table, and others that hold the same rows.
pub struct Repack {
    pub old: Vec<TableFile>,
    pub new: Vec<TableFile>,
}

impl Table {
    /// The files to write again next, if any. One that is damaged stays as it is.
    pub fn files_to_repack(&self, thoroughness: Thoroughness) -> Vec<TableFile> {
        let is_small = |file: &&TableFile| file.live_rows() < SMALL_ROWS && file.fragments.is_none();
        let is_sound = |file: &&TableFile| file.data.damage().is_none();
        let (logged, small): (Vec<_>, Vec<_>) =
            self.files.iter().filter(is_small).partition(|own| own.data.is_logged());
        let most_logged = if thoroughness == Thoroughness::WhatPays { MOST_SMALL_FILES } else { 0 };
        for (files, most) in [(logged, most_logged), (small, MOST_SMALL_FILES)] {
            if files.len() > most && files.iter().filter(|own| is_sound(own)).count() > most {
                return files.into_iter().filter(is_sound).cloned().collect();
            }
        }
        let is_sparse = |file: &&TableFile| match thoroughness {
            Thoroughness::PlainFiles => file.deleted.is_some(),
            _ => file.deleted_rows() * DELETED_ONE_IN > file.rows,
        };
        self.files.iter().filter(is_sparse).find(is_sound).cloned().into_iter().collect()
    }

    /// A file that has fragments must be alone, and keeps them.
    pub fn repack(&self, old: Vec<TableFile>, store: &Store, thoroughness: Thoroughness) -> Result<Repack> {
        let mut writer = TableWriter::new(store, &self.columns);
        if thoroughness == Thoroughness::WhatPays && old.iter().all(|file| file.data.is_logged()) {
            writer = writer.or_in_log();
        }
        let groups = self.with_files(old.clone()).all_row_groups()?;
        for group in &groups {
            group.batches(&self.schema)?.try_for_each(|batch| writer.write(batch?.columns()))?;
            if group.fragment().is_some() {
                writer.end_row_group()?;
            }
        }
        let mut new = writer.finish()?;
        if let (Some(FileFragments { cuts, .. }), [file]) = (old[0].fragments.as_deref(), &mut new[..])
            && file.data.footer()?.starts.len() == groups.len()
        {
            let row_groups = groups.iter().filter_map(|group| group.fragment().cloned()).collect();
            file.fragments = Some(Arc::new(FileFragments { cuts: cuts.clone(), row_groups }));
        }
        Ok(Repack { old, new })
    }

    /// With the new files where the last of the old ones was. `None` if any of those has lost rows since.
    pub fn with_repack(&self, Repack { old, new }: &Repack) -> Option<Self> {
        let unchanged: foldhash::HashSet<_> = old.iter().map(|file| (file.data.serial, file.deleted_rows())).collect();
        let is_old = |file: &&TableFile| unchanged.contains(&(file.data.serial, file.deleted_rows()));
        let places = self.files.iter().positions(|file| is_old(&file)).collect_vec();
        let (before, after) = self.files.split_at(*places.last().filter(|_| places.len() == old.len())? + 1);
        Some(self.repacked(before.iter().filter(|file| !is_old(file)).chain(new).chain(after).cloned().collect()))
    }
}
