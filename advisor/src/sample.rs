//! Estimates views from a uniform sample of each fact table's joined rows.

use std::cell::RefCell;
use std::hash::Hash;

use foldhash::HashMap;
use parking_lot::RwLock;
use rayon::prelude::*;

use crate::bytes::{AttributeSize, MeasureSize, Width, view_bytes};
use crate::coded::{CodedColumn, CodedRows};
use crate::cut::{Strategy, cut};
use crate::distinct::{Tally, unseen_groups};
use crate::fragments::FragmentTree;
use crate::greedy::Estimator;
use crate::lattice::{Cuboid, Demand, IdSet};
use crate::predicate::Filter;
use crate::predicate::Predicate;
use crate::route::bitmap_cost;
use crate::values::Value;

/// A demand's selectivity is measured on this many of its filters and this many sampled rows.
const FILTERS_MEASURED: usize = 8;
const ROWS_MEASURED: usize = 4_096;
/// Making a group costs as much as reading this many rows, once the groups outgrow the processor's cache.
const GROUP_COST: f64 = 8.0;

/// What any view of a fact table costs, and what a view costs on top if it has certain attributes.
#[derive(Debug, Clone, Default)]
pub struct Upkeep {
    pub always: f64,
    pub with_any_of: Vec<(IdSet, f64)>,
}

/// The groups of a sample under some attributes.
#[derive(Clone, Copy)]
struct Groups {
    seen: usize,
    estimated: f64,
}

pub struct FactSample {
    /// Every attribute of the fact table's lattice.
    data: CodedRows,
    widths: Vec<Width>,
    measures: Vec<MeasureSize>,
    strategy: Strategy,
    /// The attributes that the workload uses. Only these are added by a closure.
    asked: IdSet,
    upkeep: Upkeep,
    /// By what a demand needs, the attributes that have one value in each of its result's rows.
    pub groupings: HashMap<Cuboid, IdSet>,
    groups: Memo<IdSet, Groups>,
    determined: Memo<usize, IdSet>,
    selectivities: Memo<Predicate, f64>,
    /// By a view's attributes and the needs of the demands that it was cut for.
    fragmented: Memo<Vec<IdSet>, Vec<f64>>,
}

/// Results that threads share. Two may work one out at once, and get the same.
struct Memo<K, V>(RwLock<HashMap<K, V>>);

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

impl<K: Clone + Eq + Hash, V: Clone> Memo<K, V> {
    fn get(&self, key: &K, compute: impl FnOnce() -> V) -> V {
        if let Some(known) = self.0.read().get(key) {
            return known.clone();
        }
        let value = compute();
        self.0.write().insert(key.clone(), value.clone());
        value
    }
}

thread_local! {
    static TALLY: RefCell<Tally> = RefCell::default();
}

impl FactSample {
    pub fn new(data: CodedRows, measures: Vec<MeasureSize>, asked: IdSet, strategy: Strategy, upkeep: Upkeep) -> Self {
        let (groupings, groups, determined, selectivities, fragmented) = Default::default();
        let widths = data.columns.iter().map(|column| Width::of(&column.dictionary)).collect();
        Self {
            data,
            widths,
            measures,
            strategy,
            asked,
            upkeep,
            groupings,
            groups,
            determined,
            selectivities,
            fragmented,
        }
    }

    /// How many values the attribute has in the sample.
    pub fn cardinality(&self, attribute: usize) -> usize {
        self.data.columns[attribute].dictionary.len()
    }

    /// The attribute's value in the row that lies this share of the way through the sample.
    pub fn value_at(&self, attribute: usize, share: f64) -> Option<&Value> {
        let column = &self.data.columns[attribute];
        column.value(*column.codes.get((share * self.data.rows as f64) as usize)?)
    }

    /// The attributes that `attribute` determines in the sample, itself included. A wrong guess
    /// makes a view larger than planned, and never changes an answer.
    fn determined_by(&self, attribute: usize) -> IdSet {
        let find = || {
            let from = &self.data.columns[attribute];
            // In a sample, a nearly unique attribute seems to determine everything.
            if self.data.weight > 1.0 && from.dictionary.len() * 10 > self.data.rows * 9 {
                return IdSet::from_iter([attribute]);
            }
            let determines = |to: &CodedColumn| {
                let mut image = vec![None; from.domain()];
                from.codes.iter().zip(&to.codes).all(|(&a, &b)| *image[a as usize].get_or_insert(b) == b)
            };
            (0..self.data.columns.len()).filter(|&other| determines(&self.data.columns[other])).collect()
        };
        self.determined.get(&attribute, find)
    }

    /// The attributes without those that the others determine. They make the same groups.
    fn keys(&self, attributes: &IdSet) -> IdSet {
        let mut finest_first: Vec<usize> = attributes.iter().collect();
        finest_first.sort_by_key(|&attribute| std::cmp::Reverse(self.data.columns[attribute].domain()));
        let mut keys = IdSet::default();
        let mut covered = IdSet::default();
        for attribute in finest_first {
            if !covered.contains(attribute) && self.data.rows > 0 {
                keys.insert(attribute);
                covered = covered.union(&self.determined_by(attribute));
            }
        }
        keys
    }

    /// A hash of each row's group. Collisions among so few rows are too rare to matter.
    fn group_hashes(&self, keys: &IdSet) -> Vec<u64> {
        let mut hashes = vec![0u64; self.data.rows];
        for attribute in keys.iter() {
            for (hash, &code) in hashes.iter_mut().zip(&self.data.columns[attribute].codes) {
                *hash = (hash.rotate_left(29) ^ u64::from(code)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            }
        }
        hashes
    }

    fn groups(&self, attributes: &IdSet) -> Groups {
        let keys = self.keys(attributes);
        let count = || {
            let at_least = TALLY.with_borrow_mut(|tally| tally.groups_with_at_least(&self.group_hashes(&keys)));
            let seen = at_least[0];
            let exactly = [0, 1, 2].map(|size| (at_least[size] - at_least[size + 1]) as f64);
            let unseen = unseen_groups(exactly, self.data.weight - 1.0);
            Groups { seen, estimated: (seen as f64 + unseen).min(self.data.weighted_rows()) }
        };
        self.groups.get(&keys, count)
    }

    fn rows(&self, view: &Cuboid) -> f64 {
        self.groups(&view.attributes).estimated
    }

    fn bytes(&self, view: &Cuboid) -> f64 {
        let keys = self.keys(&view.attributes);
        let attribute = |own: usize| AttributeSize {
            values: self.groups(&IdSet::from_iter([own])).estimated,
            width: self.widths[own],
            is_key: keys.contains(own),
        };
        let measures = view.measures.iter().map(|own| self.measures[own]);
        view_bytes(self.rows(view), self.data.weighted_rows(), view.attributes.iter().map(attribute), measures)
    }

    fn selectivity(&self, predicate: &Predicate) -> f64 {
        let mut rows: Vec<usize> = (0..self.data.rows).step_by(self.data.rows.div_ceil(ROWS_MEASURED).max(1)).collect();
        let measured = rows.len().max(1);
        for (attribute, values) in predicate.simple_predicates() {
            let column = &self.data.columns[attribute];
            let passing = column.code_set(&values);
            rows.retain(|&row| passing.contains(column.codes[row]));
        }
        rows.len() as f64 / measured as f64
    }

    fn likely_rows_read(&self, view: &Cuboid, demand: &Demand) -> f64 {
        let rows = self.rows(view);
        let floor = match self.strategy {
            Strategy::Whole => return rows,
            Strategy::Minterm { max_predicates } => rows / (max_predicates + 1) as f64,
            Strategy::Tree => Strategy::smallest_fragment(rows) * 1.5,
        };
        let measured = &demand.filters[..demand.filters.len().min(FILTERS_MEASURED)];
        let selectivity = |predicate: &Predicate| self.selectivities.get(predicate, || self.selectivity(predicate));
        Filter::mean(measured, |predicate| (rows * selectivity(predicate) + floor).min(rows))
    }

    /// What it costs a demand to make its groups, from the base tables or from a view that is finer than they are.
    pub fn grouping_cost(&self, demand: &Demand) -> f64 {
        let Some(grouping) = self.groupings.get(&demand.needs) else { return 0.0 };
        let measured = &demand.filters[..demand.filters.len().min(FILTERS_MEASURED)];
        let share =
            Filter::mean(measured, |predicate| self.selectivities.get(predicate, || self.selectivity(predicate)));
        GROUP_COST * self.groups(grouping).estimated * share
    }

    /// Whether each of the view's rows that the demand keeps is one row of its result.
    pub fn is_as_fine(&self, view: &Cuboid, needs: &Cuboid) -> bool {
        let varies = |attribute: &usize| self.cardinality(*attribute) > 1;
        self.groupings
            .get(needs)
            .is_some_and(|grouping| view.attributes.iter().filter(varies).all(|own| grouping.contains(own)))
    }

    fn overhead(&self, view: &Cuboid, demand: &Demand, rows_read: f64) -> f64 {
        if self.is_as_fine(view, &demand.needs) {
            return 0.0;
        }
        let has_bitmaps =
            demand.needs.measures.iter().any(|own| matches!(self.measures[own], MeasureSize::DistinctSet));
        let merging = if has_bitmaps { bitmap_cost(self.bytes(view) / self.rows(view).max(1.0)) } else { 0.0 };
        self.grouping_cost(demand) + rows_read * merging
    }

    fn rows_read_once_fragmented(&self, view: &Cuboid, demands: &[&Demand]) -> Vec<f64> {
        let filters: Vec<Filter> = demands.iter().flat_map(|demand| demand.filters.iter().cloned()).collect();
        let filtered: IdSet =
            filters.iter().flat_map(|filter| filter.predicate.simple_predicates().into_keys()).collect();
        let in_view = |predicate: &Predicate| predicate.renumbered(&|attribute| filtered.position(attribute));
        let filters: Vec<Filter> = filters
            .iter()
            .map(|filter| Filter { predicate: in_view(&filter.predicate), frequency: filter.frequency })
            .collect();
        let layout = cut(&self.one_row_per_group(view, &filtered), &filters, self.strategy).layout;
        let Some(tree) = FragmentTree::new(layout) else { return vec![self.rows(view); demands.len()] };
        // A literal that the sample lacks may well be in the view, so no query is taken as free.
        let floor = tree.sizes().min().unwrap_or(0);
        let read = |predicate: &Predicate| tree.route(&in_view(predicate)).rows.max(floor) as f64;
        demands.iter().map(|demand| Filter::mean(&demand.filters, read)).collect()
    }

    fn one_row_per_group(&self, view: &Cuboid, attributes: &IdSet) -> CodedRows {
        let mut rows: Vec<(u64, usize)> =
            self.group_hashes(&self.keys(&view.attributes)).into_iter().zip(0..).collect();
        rows.par_sort_unstable();
        rows.dedup_by_key(|(hash, _)| *hash);
        let pick = |attribute: usize| {
            let column = &self.data.columns[attribute];
            CodedColumn {
                dictionary: column.dictionary.clone(),
                codes: rows.iter().map(|&(_, row)| column.codes[row]).collect(),
            }
        };
        let groups = self.groups(&view.attributes);
        let weight = (groups.estimated / groups.seen.max(1) as f64).max(1.0);
        CodedRows {
            columns: Vec::from_iter(attributes.iter()).into_par_iter().map(pick).collect(),
            rows: rows.len(),
            weight,
        }
    }
}

/// One sample per fact table, in the order of [`Cuboid::fact`].
impl Estimator for Vec<FactSample> {
    fn rows(&self, view: &Cuboid) -> f64 {
        self[view.fact].rows(view)
    }

    fn bytes(&self, view: &Cuboid) -> f64 {
        self[view.fact].bytes(view)
    }

    fn upkeep(&self, view: &Cuboid) -> f64 {
        let Upkeep { always, with_any_of } = &self[view.fact].upkeep;
        let incurred =
            with_any_of.iter().filter(|(attributes, _)| attributes.iter().any(|one| view.attributes.contains(one)));
        always + incurred.map(|(_, cost)| cost).sum::<f64>()
    }

    fn closure(&self, view: &Cuboid) -> IdSet {
        let sample = &self[view.fact];
        let determined =
            view.attributes.iter().fold(IdSet::default(), |all, one| all.union(&sample.determined_by(one)));
        view.attributes.union(&determined.iter().filter(|&attribute| sample.asked.contains(attribute)).collect())
    }

    fn likely_rows_read(&self, view: &Cuboid, demand: &Demand) -> f64 {
        self[view.fact].likely_rows_read(view, demand)
    }

    fn overhead(&self, view: &Cuboid, demand: &Demand, rows_read: f64) -> f64 {
        self[view.fact].overhead(view, demand, rows_read)
    }

    fn rows_read_once_fragmented(&self, view: &Cuboid, demands: &[&Demand]) -> Vec<f64> {
        let sample = &self[view.fact];
        let needs = demands.iter().flat_map(|demand| [&demand.needs.attributes, &demand.needs.measures]);
        let key = needs.chain([&view.attributes]).cloned().collect();
        sample.fragmented.get(&key, || sample.rows_read_once_fragmented(view, demands))
    }
}
