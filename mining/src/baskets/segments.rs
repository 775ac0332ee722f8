//! The count of each item in each of a few segments of the baskets, which bounds any itemset's.
//!
//! The bound is never too low, so no frequent itemset is ruled out:
//!
//! ```text
//!          segment 1   segment 2
//! tea         90           5
//! jam          4          80        tea and jam share at most 4 + 5 baskets, where the totals allow 84
//! ```

use itertools::Itertools;
use rayon::prelude::*;

use super::Baskets;

const FIRST_SEGMENTS: usize = 96;
const SEGMENTS: usize = 32;
/// A merge is judged on this many items, those whose counts are nearest to the threshold.
const JUDGING_ITEMS: usize = 48;

pub(super) struct SegmentMap(Vec<[u32; SEGMENTS]>);

struct Segment {
    /// By item.
    counts: Vec<u32>,
    judged: Vec<u32>,
    /// The sum of the bounds of all pairs of the judging items.
    pair_bounds: u64,
}

impl SegmentMap {
    pub fn bytes_for(items: usize) -> usize {
        items * (FIRST_SEGMENTS + SEGMENTS) * size_of::<u32>()
    }

    /// `totals` has each item's count in all the baskets.
    pub fn new(baskets: &Baskets, totals: &[u32], threshold: u32) -> Self {
        let judges =
            (0..totals.len()).k_smallest_by_key(JUDGING_ITEMS, |&item| totals[item].abs_diff(threshold)).collect_vec();
        let first = |segment: usize| {
            let [start, end] = [segment, segment + 1].map(|segment| segment * baskets.count() / FIRST_SEGMENTS);
            let mut counts = vec![0; totals.len()];
            (start..end).flat_map(|basket| baskets.get(basket)).for_each(|&item| counts[item as usize] += 1);
            Some(Segment::new(counts, &judges))
        };
        let mut segments: Vec<Option<Segment>> = (0..FIRST_SEGMENTS).into_par_iter().map(first).collect();

        let with_loss = |segments: &[Option<Segment>], (a, b): (usize, usize)| {
            Some((segments[a].as_ref()?.loss(segments[b].as_ref()?), a, b))
        };
        let pairs = (0..FIRST_SEGMENTS).flat_map(|b| (0..b).map(move |a| (a, b))).collect_vec();
        let mut merges: Vec<_> = pairs.into_par_iter().filter_map(|pair| with_loss(&segments, pair)).collect();
        for _ in SEGMENTS..FIRST_SEGMENTS {
            let Some(&(_, kept, gone)) = merges.iter().min() else { break };
            let sum =
                |(one, other): (Segment, Segment)| one.counts.iter().zip(other.counts).map(|(a, b)| a + b).collect();
            segments[kept] =
                segments[kept].take().zip(segments[gone].take()).map(|pair| Segment::new(sum(pair), &judges));
            merges.retain(|(_, a, b)| ![kept, gone].iter().any(|changed| changed == a || changed == b));
            merges.extend(
                (0..FIRST_SEGMENTS)
                    .filter(|other| *other != kept)
                    .filter_map(|other| with_loss(&segments, (kept, other))),
            );
        }
        let segments = segments.into_iter().flatten().collect_vec();
        Self((0..totals.len()).map(|item| std::array::from_fn(|segment| segments[segment].counts[item])).collect())
    }

    /// No more baskets than this have all of the items.
    pub fn bound(&self, items: &[u32]) -> u32 {
        let rarest = |least: [u32; SEGMENTS], &item: &u32| {
            std::array::from_fn(|segment| least[segment].min(self.0[item as usize][segment]))
        };
        items.iter().fold([u32::MAX; SEGMENTS], rarest).iter().sum()
    }
}

impl Segment {
    fn new(counts: Vec<u32>, judges: &[usize]) -> Self {
        let judged = judges.iter().map(|&item| counts[item]).collect_vec();
        Self { pair_bounds: sum_of_pair_bounds(judged.clone()), judged, counts }
    }

    /// How much the bounds of all pairs of the judging items would rise if the two were one.
    fn loss(&self, other: &Self) -> u64 {
        let merged = self.judged.iter().zip(&other.judged).map(|(a, b)| a + b).collect_vec();
        sum_of_pair_bounds(merged) - self.pair_bounds - other.pair_bounds
    }
}

/// An item is the rarer in its pairs with each item that is commoner.
fn sum_of_pair_bounds(mut counts: Vec<u32>) -> u64 {
    counts.sort_unstable();
    counts.iter().rev().zip(0..).map(|(&count, commoner)| u64::from(count) * commoner).sum()
}
