//! Joins the frequent itemsets of one size into the candidates of the next.
//!
//! A candidate needs all of its subsets to be frequent, so none that is frequent is missed:
//!
//! ```text
//! frequent pairs  ab ac bc bd     candidate  abc     (bcd is not one, since cd is not frequent)
//! ```

use std::slice::ChunksExact;

use foldhash::HashSet;
use rayon::prelude::*;

use crate::Result;

/// Itemsets of one size, in order and end to end.
pub(super) struct Level {
    pub size: usize,
    pub items: Vec<u32>,
}

impl Level {
    pub fn sets(&self) -> ChunksExact<'_, u32> {
        self.items.chunks_exact(self.size)
    }

    /// Each set, with the later ones that differ from it only in their last item.
    fn partners(&self) -> Vec<(&[u32], &[u32])> {
        let mut partners = Vec::new();
        let mut end = self.items.len();
        for (place, set) in self.sets().enumerate().rev() {
            let later = (place + 1) * self.size;
            if !self.items[later..end].starts_with(&set[..self.size - 1]) {
                end = later;
            }
            partners.push((set, &self.items[later..end]));
        }
        partners.reverse();
        partners
    }

    /// At least the number of candidates.
    pub fn joins(&self) -> usize {
        self.partners().iter().map(|(_, later)| later.len() / self.size).sum()
    }

    /// The candidates that pass the test, and the number of those that do not.
    ///
    /// The first set of a prefix has many partners and the last has none. So the work is handed out
    /// set by set, and a thread that falls idle takes over some of another's.
    pub fn candidates(
        &self,
        may_be_frequent: impl Fn(&[u32]) -> bool + Sync,
        go_on: impl Fn() -> Result<()> + Sync,
    ) -> Result<(Self, u64)> {
        let frequent: HashSet<&[u32]> = self.sets().collect();
        let join = |(set, later): (&[u32], &[u32])| {
            go_on()?;
            let mut kept = Vec::new();
            let mut pruned = 0;
            let mut joined = set.to_vec();
            let mut subset = Vec::new();
            for partner in later.chunks_exact(self.size) {
                joined.splice(self.size.., [partner[self.size - 1]]);
                let is_frequent_without = |place: usize| {
                    subset.splice(.., joined[..place].iter().chain(&joined[place + 1..]).copied());
                    frequent.contains(&subset[..])
                };
                match (0..self.size - 1).all(is_frequent_without) {
                    true if may_be_frequent(&joined) => kept.extend_from_slice(&joined),
                    true => pruned += 1,
                    false => {}
                }
            }
            Ok((kept, pruned))
        };
        let (kept, pruned): (Vec<Vec<u32>>, Vec<u64>) =
            self.partners().into_par_iter().map(join).collect::<Result<_>>()?;
        Ok((Self { size: self.size + 1, items: kept.concat() }, pruned.iter().sum()))
    }
}
