//! Tries a scan's filters on some of its rows, for the optimizer.
//!
//! Statistics know nothing of patterns, skew, or columns that go together. The sample is of row groups that the scan
//! will read anyway, so it decodes nothing for nothing.

use base::error::Result;
use itertools::Itertools;
use optimizer::{Columns, Sampler, Scan};

use super::pruning::Pruner;
use super::{fields_of, stretches, whole};
use crate::expr::Compiler;
use crate::run::Context;

const SAMPLE_ROWS: usize = 1_024;
const SAMPLE_GROUPS: usize = 4;

pub struct CacheSampler<'a>(pub &'a Context);

impl Sampler for CacheSampler<'_> {
    fn share(&self, scan: &Scan, columns: &Columns) -> Option<(f64, f64)> {
        // A filter that fails here may be one that a join protects.
        self.sample(scan, columns).ok()
    }
}

impl CacheSampler<'_> {
    fn sample(&self, scan: &Scan, columns: &Columns) -> Result<(f64, f64)> {
        let layout = scan.columns.iter().map(|(column, _)| *column).collect_vec();
        let mut test =
            Compiler { layout: &layout, columns, session: &self.0.session }.conjunction(scan.filters.clone())?;
        let stretches = stretches(scan, &Pruner::new(scan, &scan.filters, columns), &self.0.cache)?;
        let groups = stretches.iter().flat_map(|own| own.runs.iter().map(|rows| (&own.group, rows))).collect_vec();
        let rows: usize = groups.iter().map(|(_, rows)| rows.len()).sum();
        let unskipped = (rows as f64 / scan.table.rows.max(1) as f64).min(1.0);
        // Each row group is as likely to be drawn as it is large.
        let ends =
            groups.iter().scan(0, |end, (_, rows)| Some(*end + rows.len()).inspect(|next| *end = *next)).collect_vec();
        let drawn = (0..SAMPLE_GROUPS)
            .map(|draw| ends.partition_point(|end| *end <= rows * (2 * draw + 1) / (2 * SAMPLE_GROUPS)));
        let drawn = drawn.filter(|place| *place < groups.len()).dedup_with_count().collect_vec();
        let fields = fields_of(scan);
        let mut random = fastrand::Rng::with_seed(0);
        let [mut tried, mut passed] = [0, 0];
        for (times, place) in drawn {
            let (group, own) = groups[place];
            let count = own.len().min(times * SAMPLE_ROWS / SAMPLE_GROUPS);
            // One row from each stretch. Even steps would keep time with a column that repeats.
            let start = |stretch: usize| own.start + stretch * own.len() / count;
            let row = |stretch: usize| random.usize(start(stretch)..start(stretch + 1)) as u32;
            let rows = (0..count).map(row).collect_vec();
            tried += count;
            passed += test.select(&whole(group, &fields, &self.0.cache).pick(&rows.into()))?.len();
        }
        let one_row = unskipped / tried.max(1) as f64;
        Ok((passed as f64 * one_row, if tried == rows { 0.0 } else { one_row }))
    }
}
