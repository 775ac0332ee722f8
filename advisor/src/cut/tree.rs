//! The default strategy: take the cut that lets the workload skip most, then again in each half.
//!
//! It takes a view's rows and weighted filters, and returns a binary tree of tests whose leaves divide the rows. A poor
//! cut costs rows read, and cannot change an answer. A cut's importance is the sum, over filters, of frequency × rows skipped:
//!
//! ```text
//! 1,000 rows: 250 a year from 2021 to 2024, and half of them in the East.
//! Asked: year = 2024 nine times, region = 'East' once.
//!
//! year < 2024        9 × 750 = 6,750     is taken first
//! region = 'East'    1 × 500 =   500     may then be taken inside each half
//! ```
//!
//! Tomorrow's queries have other literals, so each filter counts twice: as asked, and as a *pattern*, a filter of the
//! same width that may fall anywhere. `year = 2024` so suggests a cut between any two years. The example leaves patterns out.

use std::collections::BTreeMap;

use super::{Filter, Strategy, fragment, partition};
use crate::coded::{CodeSet, CodedRows};
use crate::fragments::{Layout, Node, Test};
use crate::values::ValueSet;

/// A cut is chosen on at most this many of a node's rows, evenly spaced.
const ROWS_JUDGED: usize = 512;
const CUTS_PER_ATTRIBUTE: usize = 12;
/// The most frequent filters are judged as asked. The rest count as patterns only.
const FILTERS_AS_ASKED: usize = 256;
/// The frequency that each distinct filter hands to its pattern. A filter seen once says little
/// about its literals, and one seen often says much.
const PATTERN_DISCOUNT: f64 = 0.9;
const MAX_DEPTH: usize = 64;

/// In rows of the view.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub view: f64,
    /// Cutting stops at this size, even where it could go on.
    pub region: f64,
}

/// The lowest and highest code of each filtered attribute.
type Extent = Vec<(u32, u32)>;

struct WeightedFilter {
    sets: Vec<(usize, CodeSet)>,
    frequency: f64,
}

impl WeightedFilter {
    fn reaches(&self, extent: &Extent) -> bool {
        self.sets.iter().all(|(slot, set)| set.meets(extent[*slot]))
    }
}

/// The mean form of the filters on one set of attributes.
struct Pattern {
    windows: Vec<Window>,
    frequency: f64,
}

#[derive(Clone)]
struct Window {
    slot: usize,
    /// Separate runs of codes, and codes in all, each as a share of the attribute's domain.
    runs: f64,
    width: f64,
}

impl Pattern {
    fn chance_to_reach(&self, extent: &Extent) -> f64 {
        let chance = |window: &Window| {
            let (low, high) = extent[window.slot];
            (window.runs * f64::from(high - low) + window.width).min(1.0)
        };
        self.windows.iter().map(chance).product()
    }
}

struct Cutter<'a> {
    data: &'a CodedRows,
    /// The filtered attributes. A *slot* is an index into this list.
    attributes: Vec<usize>,
    patterns: Vec<Pattern>,
    smallest: usize,
    /// The fewest rows that are worth a cut.
    divisible: usize,
}

pub(super) fn cut(data: &CodedRows, filters: &[Filter], sizes: Sizes, rows: &mut [u32]) -> Layout {
    let mut distinct: BTreeMap<BTreeMap<usize, ValueSet>, f64> = BTreeMap::new();
    for filter in filters.iter().filter(|filter| filter.frequency > 0.0) {
        *distinct.entry(filter.predicate.simple_predicates()).or_default() += filter.frequency;
    }
    let mut attributes: Vec<usize> = distinct.keys().flat_map(BTreeMap::keys).copied().collect();
    attributes.sort_unstable();
    attributes.dedup();

    let mut asked: Vec<WeightedFilter> = distinct
        .iter()
        .map(|(tests, &frequency)| {
            let coded = |(&attribute, set): (&usize, &ValueSet)| {
                (attributes.partition_point(|&other| other < attribute), data.columns[attribute].code_set(set))
            };
            WeightedFilter { sets: tests.iter().map(coded).collect(), frequency }
        })
        .collect();
    let patterns = patterns(data, &attributes, &mut asked);
    asked.sort_by(|a, b| b.frequency.total_cmp(&a.frequency));
    asked.truncate(FILTERS_AS_ASKED);

    let smallest = (Strategy::smallest_fragment(sizes.view) / data.weight).ceil().max(1.0) as usize;
    let divisible = (2 * smallest).max((sizes.region / data.weight) as usize);
    Cutter { data, attributes, patterns, smallest, divisible }.divide(rows, &asked.iter().collect::<Vec<_>>(), 0)
}

/// Moves part of each filter's frequency to the pattern of its attributes.
fn patterns(data: &CodedRows, attributes: &[usize], asked: &mut [WeightedFilter]) -> Vec<Pattern> {
    let mut by_slots: BTreeMap<Vec<usize>, Pattern> = BTreeMap::new();
    for filter in asked {
        let slots: Vec<usize> = filter.sets.iter().map(|(slot, _)| *slot).collect();
        let windows = slots.iter().map(|&slot| Window { slot, runs: 0.0, width: 0.0 }).collect();
        let pattern = by_slots.entry(slots).or_insert(Pattern { windows, frequency: 0.0 });
        let share = PATTERN_DISCOUNT * filter.frequency.min(1.0);
        filter.frequency -= share;
        pattern.frequency += share;
        for (window, (slot, set)) in pattern.windows.iter_mut().zip(&filter.sets) {
            let domain = data.columns[attributes[*slot]].dictionary.len().max(1) as f64;
            // A literal that matches nothing today still says that a value is looked up.
            let runs = set.runs.len().max(1) as f64;
            let width = f64::from(set.len().max(1));
            let step = share / pattern.frequency;
            window.runs += (runs / domain - window.runs) * step;
            window.width += (width / domain - window.width) * step;
        }
    }
    by_slots.into_values().collect()
}

impl Cutter<'_> {
    fn divide(&self, rows: &mut [u32], asked: &[&WeightedFilter], depth: usize) -> Layout {
        if rows.len() >= self.divisible && depth < MAX_DEPTH {
            let judged = self.judged_rows(rows);
            let whole = extent(&judged, &Vec::from_iter(0..rows.len().min(ROWS_JUDGED)));
            let asked: Vec<&WeightedFilter> = asked.iter().copied().filter(|filter| filter.reaches(&whole)).collect();
            for test in self.useful_cuts(&judged, &whole, &asked, rows.len()) {
                let passing = partition(self.data, &test, rows);
                // The judged rows only estimate the halves.
                if passing.min(rows.len() - passing) >= self.smallest {
                    let (front, back) = rows.split_at_mut(passing);
                    let (front, back) =
                        rayon::join(|| self.divide(front, &asked, depth + 1), || self.divide(back, &asked, depth + 1));
                    return std::iter::once(Node::Cut(test)).chain(front).chain(back).collect();
                }
            }
        }
        vec![fragment(self.data, rows)]
    }

    /// The codes of some of the rows, slot by slot.
    fn judged_rows(&self, rows: &[u32]) -> Vec<Vec<u32>> {
        let count = rows.len().min(ROWS_JUDGED);
        let picked: Vec<usize> = (0..count).map(|index| rows[index * rows.len() / count] as usize).collect();
        let codes = |&attribute: &usize| picked.iter().map(|&row| self.data.columns[attribute].codes[row]).collect();
        self.attributes.iter().map(codes).collect()
    }

    /// The few most important cuts, best first.
    fn useful_cuts(&self, judged: &[Vec<u32>], whole: &Extent, asked: &[&WeightedFilter], rows: usize) -> Vec<Test> {
        let count = rows.min(ROWS_JUDGED);
        let smallest = (self.smallest * count).div_ceil(rows).max(1);
        let uncut = self.demand(whole, asked) * count as f64;
        let mut cuts: Vec<(f64, usize, u32)> = Vec::new();
        for slot in (0..whole.len()).filter(|&slot| whole[slot].0 < whole[slot].1) {
            let mut order: Vec<usize> = (0..count).collect();
            order.sort_unstable_by_key(|&row| judged[slot][row]);
            let sorted: Vec<u32> = order.iter().map(|&row| judged[slot][row]).collect();
            let places = cut_places(&sorted, slot, asked, smallest);
            let (below, above) = extents_around(judged, &order, &places);
            for ((&place, below), above) in places.iter().zip(&below).zip(&above) {
                let read =
                    self.demand(below, asked) * place as f64 + self.demand(above, asked) * (count - place) as f64;
                if read < uncut * (1.0 - 1e-6) {
                    cuts.push((read, slot, sorted[place]));
                }
            }
        }
        cuts.sort_by(|a, b| a.0.total_cmp(&b.0));
        let as_test = |&(_, slot, code): &(f64, usize, u32)| {
            let attribute = self.attributes[slot];
            let first_above = self.data.columns[attribute].value(code)?.clone();
            Some(Test { attribute, values: ValueSet::at_least(first_above) })
        };
        cuts.iter().take(3).filter_map(as_test).collect()
    }

    /// How often the workload would read a fragment with this extent.
    fn demand(&self, extent: &Extent, asked: &[&WeightedFilter]) -> f64 {
        let as_asked: f64 = asked.iter().filter(|filter| filter.reaches(extent)).map(|filter| filter.frequency).sum();
        as_asked + self.patterns.iter().map(|pattern| pattern.frequency * pattern.chance_to_reach(extent)).sum::<f64>()
    }
}

/// Where the sorted codes of `slot` may be parted: at quantiles, and at the edges of frequent filters.
fn cut_places(sorted: &[u32], slot: usize, asked: &[&WeightedFilter], smallest: usize) -> Vec<usize> {
    let quantiles = (1..CUTS_PER_ATTRIBUTE).map(|step| sorted[step * sorted.len() / CUTS_PER_ATTRIBUTE]);
    let edges = asked
        .iter()
        .flat_map(|filter| &filter.sets)
        .filter(|(filtered, _)| *filtered == slot)
        .flat_map(|(_, set)| set.runs.iter().flat_map(|&(low, high)| [low, high + 1]))
        .take(CUTS_PER_ATTRIBUTE);
    let mut places: Vec<usize> = quantiles
        .flat_map(|code| [code, code + 1])
        .chain(edges)
        .map(|code| sorted.partition_point(|&other| other < code))
        .filter(|&place| place.min(sorted.len() - place) >= smallest)
        .collect();
    places.sort_unstable();
    places.dedup();
    places
}

/// For each place, the extent of the rows before it and of the rows from it on.
fn extents_around(judged: &[Vec<u32>], order: &[usize], places: &[usize]) -> (Vec<Extent>, Vec<Extent>) {
    let starts = std::iter::once(0).chain(places.iter().copied());
    let ends = places.iter().copied().chain([order.len()]);
    let pieces: Vec<Extent> = starts.zip(ends).map(|(start, end)| extent(judged, &order[start..end])).collect();
    let below = running_hulls(pieces[..places.len()].iter());
    let mut above = running_hulls(pieces[1..].iter().rev());
    above.reverse();
    (below, above)
}

fn running_hulls<'a>(pieces: impl Iterator<Item = &'a Extent>) -> Vec<Extent> {
    let mut hulls: Vec<Extent> = Vec::new();
    for piece in pieces {
        let before = hulls.last().unwrap_or(piece);
        hulls.push(before.iter().zip(piece).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))).collect());
    }
    hulls
}

fn extent(judged: &[Vec<u32>], rows: &[usize]) -> Extent {
    let span = |codes: &Vec<u32>| {
        rows.iter().fold((u32::MAX, 0), |(low, high), &row| (low.min(codes[row]), high.max(codes[row])))
    };
    judged.iter().map(span).collect()
}
