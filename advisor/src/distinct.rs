//! Estimates how many groups a table has from the groups of a sample.
//!
//! It takes how many groups the sample had once, twice and three times, and returns how many it missed. Many
//! singletons beside few pairs mean many unseen groups:
//!
//! ```text
//! 131,000 of 60,000,000 rows: 129,000 groups seen once, 970 twice, 5 three times     about 8,600,000 unseen
//! ```
//!
//! It may err either way. A view that comes out too large for the budget is found out when it is built.

/// Counts equal hashes. A selection does this thousands of times, so the table is used again.
#[derive(Default)]
pub(crate) struct Tally(Vec<u64>);

impl Tally {
    /// How many groups have at least one row, two, three and four.
    pub fn groups_with_at_least(&mut self, hashes: &[u64]) -> [usize; 4] {
        // A slot holds a hash, with the group's size up to 4 in place of its three lowest bits.
        let bits = (hashes.len() * 2).next_power_of_two().max(2).ilog2();
        self.0.clear();
        self.0.resize(1 << bits, 0);
        let mut reached = [0; 5];
        for hash in hashes {
            let mut slot = (hash >> (u64::BITS - bits)) as usize;
            while self.0[slot] != 0 && self.0[slot] >> 3 != hash >> 3 {
                slot = (slot + 1) & (self.0.len() - 1);
            }
            let size = self.0[slot] & 7;
            reached[size as usize] += 1;
            self.0[slot] = hash & !7 | (size + 1).min(4);
        }
        [reached[0], reached[1], reached[2], reached[3]]
    }
}

/// How many groups the sample missed, from how many it saw once, twice and three times. The rest of
/// the table is `rest` times as large as the sample.
///
/// Group sizes are taken to be negative binomial, which runs from equal groups (skew 0) to a power
/// law (skew 1), and the three counts fix its parameters.
pub(crate) fn unseen_groups([once, twice, thrice]: [f64; 3], rest: f64) -> f64 {
    if once == 0.0 {
        return 0.0;
    }
    let repeats = 2.0 * twice / once;
    let measured = 3.0 * thrice / twice.max(1.0) - repeats;
    let error = 3.0 * thrice.sqrt() / twice.max(1.0);
    // A few chance triples would add millions of groups, so skew counts only past twice its standard error.
    let skew = if measured > 2.0 * error { measured - 4.0 * error * error / measured } else { 0.0 }.clamp(1e-6, 1.0);
    // The integral, over the rest of the table, of the rate at which new groups turn up.
    let growth = (skew * rest).ln_1p();
    let power = 1.0 - repeats / skew;
    once / skew * if power.abs() < 1e-9 { growth } else { (power * growth).exp_m1() / power }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chance_triples_in_a_thin_sample_are_not_taken_for_skew() {
        // 131,000 of 60 million rows in 8.7 million equal groups have about 970 pairs and 5 triples.
        for thrice in [1.0, 5.0, 9.0] {
            let share = unseen_groups([129_000.0, 970.0, thrice], 457.0) / 8.57e6;
            assert!((0.95..1.05).contains(&share), "{share} with {thrice} triples");
        }
    }

    #[test]
    fn even_and_skewed_groups_are_both_estimated_within_a_fifth() {
        for exponent in [1, 4] {
            let mut random = fastrand::Rng::with_seed(1);
            let group = |_| ((random.f64().powi(exponent) * 200_000.0) as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            let table: Vec<u64> = (0..400_000).map(group).collect();
            let mut tally = Tally::default();
            let truth = tally.groups_with_at_least(&table)[0];
            let sample = tally.groups_with_at_least(&table[..40_000]);
            let unseen = unseen_groups([0, 1, 2].map(|size| (sample[size] - sample[size + 1]) as f64), 9.0);
            let share = (sample[0] as f64 + unseen) / truth as f64;
            assert!((0.8..1.2).contains(&share), "{share} at exponent {exponent}");
        }
    }
}
