//! Divides each frequent itemset into an "if" and a "then", in every way that is confident enough.

use foldhash::HashMap;

use super::Itemset;
use crate::Result;

#[derive(Debug, Clone, PartialEq)]
pub struct Rule {
    pub given: Vec<u32>,
    pub then: Vec<u32>,
    /// The baskets that have both.
    pub count: u32,
    pub confidence: f64,
    pub lift: f64,
}

/// The highest lift first. `make_room` is told how many there are so far.
pub(super) fn among(
    itemsets: &[Itemset],
    baskets: f64,
    min_confidence: f64,
    make_room: impl Fn(usize) -> Result<()>,
) -> Result<Vec<Rule>> {
    let counts: HashMap<&[u32], f64> = itemsets.iter().map(|set| (&set.items[..], set.count.into())).collect();
    let mut rules = Vec::new();
    for &Itemset { ref items, count } in itemsets {
        // Moving an item to the "then" never raises the confidence, so a rule that fails ends its branch.
        let mut pending = vec![(items.clone(), Vec::new())];
        while let Some((from, moved)) = pending.pop().filter(|_| items.len() > 1) {
            for place in (0..from.len()).filter(|&place| from.len() > 1 && Some(&from[place]) > moved.last()) {
                let mut given = from.clone();
                let mut then = moved.clone();
                then.push(given.remove(place));
                let confidence = f64::from(count) / counts[&given[..]];
                if confidence >= min_confidence {
                    pending.push((given.clone(), then.clone()));
                    rules.push(Rule { lift: confidence * baskets / counts[&then[..]], given, then, count, confidence });
                }
            }
        }
        make_room(rules.len())?;
    }
    rules.sort_by(|a, b| b.lift.total_cmp(&a.lift).then(b.confidence.total_cmp(&a.confidence)));
    Ok(rules)
}
