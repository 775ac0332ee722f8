//! Greedy view selection, after Harinarayan, Rajaraman and Ullman, "Implementing Data Cubes Efficiently" (1996).
//!
//! It takes the workload's demands, estimates of views' sizes, and limits on bytes and views. It returns views that fit
//! the limits by those estimates, in the order picked. The result may be short of the best; no answer depends on it.
//!
//! Each round takes the view with the most benefit for its share of the limits. A view's *benefit* is the work, in rows,
//! that it spares the demands that it can serve, times their frequencies, less its upkeep.
//!
//! ```text
//! sales has 1,000 rows. Asked once each: by (shop), by (day), by (shop, day). Only the number of views is limited.
//!
//! view          rows   benefit in round 1   in round 2
//! (shop, day)    400   3 × 600 = 1,800      picked
//! (shop)          10   990                  400 - 10 = 390, and is picked
//! (day)           50   950                  400 - 50 = 350
//! ```
//!
//! A pick is fragmented at once, so later rounds compete with the rows that its queries really read.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::lattice::{Cuboid, Demand, IdSet, candidates};

/// A view must cut some query's cost to this share to be worth keeping up.
pub const WORTHWHILE: f64 = 0.9;
const RUNNERS_UP: usize = 3;

/// What selection needs to know about views that do not exist yet.
pub trait Estimator: Sync {
    fn rows(&self, view: &Cuboid) -> f64;

    fn bytes(&self, view: &Cuboid) -> f64;

    /// What the view costs to build and keep up, in rows. It counts against its benefit.
    fn upkeep(&self, _view: &Cuboid) -> f64 {
        0.0
    }

    /// The view's attributes, and those that they determine.
    fn closure(&self, view: &Cuboid) -> IdSet {
        view.attributes.clone()
    }

    /// A quick guess at the mean rows that a demand would read from the view's fragments.
    fn likely_rows_read(&self, view: &Cuboid, _demand: &Demand) -> f64 {
        self.rows(view)
    }

    /// What a demand that reads so many of the view's rows pays beyond reading them, in rows.
    fn overhead(&self, _view: &Cuboid, _demand: &Demand, _rows_read: f64) -> f64 {
        0.0
    }

    /// Fragments the view for these demands, and returns the mean rows that each reads.
    fn rows_read_once_fragmented(&self, view: &Cuboid, demands: &[&Demand]) -> Vec<f64> {
        demands.iter().map(|demand| self.likely_rows_read(view, demand)).collect()
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub bytes: f64,
    pub views: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Pick {
    pub view: Cuboid,
    /// The cost that the workload saved by this view when it was picked.
    pub benefit: f64,
    pub bytes: f64,
    pub runners_up: Vec<(Cuboid, f64)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Selection {
    /// In the order picked.
    pub picks: Vec<Pick>,
    /// For each demand, the pick that serves it best and the mean rows that it reads there.
    pub served: Vec<Option<(usize, f64)>>,
}

#[derive(Clone)]
struct Candidate {
    view: Cuboid,
    bytes: f64,
    upkeep: f64,
    /// The demands that it can serve.
    reads: Vec<(usize, Read)>,
    fragmented: bool,
}

/// Of one query.
#[derive(Clone, Copy)]
struct Read {
    rows: f64,
    cost: f64,
}

impl Read {
    fn of(rows: f64, view: &Cuboid, demand: &Demand, estimator: &impl Estimator) -> Self {
        Self { rows, cost: rows + estimator.overhead(view, demand, rows) }
    }
}

struct Search<'a> {
    demands: &'a [Demand],
    frequencies: Vec<f64>,
    candidates: Vec<Candidate>,
    limits: Limits,
    /// By candidate. The number is the round.
    picks: BTreeMap<usize, (usize, Pick)>,
    /// For each demand, its best candidate so far and what it reads there.
    best: Vec<(Option<usize>, Read)>,
}

pub fn select(demands: &[Demand], estimator: &impl Estimator, limits: Limits) -> Selection {
    Candidates::new(demands, estimator).select(estimator, limits)
}

/// The views worth weighing, sized once for any number of selections.
pub struct Candidates<'a> {
    demands: &'a [Demand],
    sized: Vec<Candidate>,
}

impl<'a> Candidates<'a> {
    pub fn new(demands: &'a [Demand], estimator: &impl Estimator) -> Self {
        let size = |view: Cuboid| {
            let served = demands.iter().enumerate().filter(|(_, demand)| view.covers(&demand.needs));
            let read = |demand| Read::of(estimator.likely_rows_read(&view, demand), &view, demand, estimator);
            let reads = served.map(|(index, demand)| (index, read(demand))).collect();
            Candidate { bytes: estimator.bytes(&view), upkeep: estimator.upkeep(&view), view, reads, fragmented: false }
        };
        Self { demands, sized: candidates(demands, |view| estimator.closure(view)).into_par_iter().map(size).collect() }
    }

    pub fn select(&self, estimator: &impl Estimator, limits: Limits) -> Selection {
        let mut search = Search {
            demands: self.demands,
            frequencies: self.demands.iter().map(Demand::frequency).collect(),
            candidates: self.sized.clone(),
            limits,
            picks: BTreeMap::new(),
            best: self
                .demands
                .iter()
                .map(|demand| (None, Read { rows: demand.base_cost, cost: demand.base_cost }))
                .collect(),
        };
        for round in 0.. {
            let ranked = search.ranked();
            let Some(&(winner, benefit)) = ranked.first() else { break };
            if search.candidates[winner].fragmented {
                search.pick(round, winner, benefit, &ranked[1..], estimator);
            } else {
                // Its true size may lose to another's guess, so it enters the next round again.
                search.fragment(winner, estimator);
            }
        }
        search.finish()
    }
}

impl Search<'_> {
    /// The best candidates that fit, with their benefits.
    fn ranked(&self) -> Vec<(usize, f64)> {
        if self.picks.len() >= self.limits.views {
            return Vec::new();
        }
        let free_bytes = self.limits.bytes - self.picks.values().map(|(_, pick)| pick.bytes).sum::<f64>();
        let mut ranked: Vec<(usize, f64)> = (0..self.candidates.len())
            .filter(|&index| self.candidates[index].bytes <= free_bytes)
            .filter_map(|index| Some((index, self.benefit(&self.candidates[index])?)))
            .collect();
        // Bytes and places can both run out, so a view pays for its share of each.
        let worth = |&(index, benefit): &(usize, f64)| {
            benefit / (self.candidates[index].bytes / self.limits.bytes + 1.0 / self.limits.views as f64)
        };
        let best_first = |a: &(usize, f64), b: &(usize, f64)| worth(b).total_cmp(&worth(a)).then(a.0.cmp(&b.0));
        if ranked.len() > RUNNERS_UP {
            ranked.select_nth_unstable_by(RUNNERS_UP, best_first);
            ranked.truncate(1 + RUNNERS_UP);
        }
        ranked.sort_by(best_first);
        ranked
    }

    fn benefit(&self, candidate: &Candidate) -> Option<f64> {
        let mut benefit = -candidate.upkeep;
        let mut worthwhile = false;
        for &(demand, read) in &candidate.reads {
            let cost = self.best[demand].1.cost;
            benefit += self.frequencies[demand] * (cost - read.cost).max(0.0);
            worthwhile |= read.cost <= cost * WORTHWHILE;
        }
        (worthwhile && benefit > 0.0).then_some(benefit)
    }

    fn fragment(&mut self, index: usize, estimator: &impl Estimator) {
        let candidate = &mut self.candidates[index];
        candidate.reads.retain(|&(demand, read)| read.cost < self.best[demand].1.cost);
        let demands: Vec<&Demand> = candidate.reads.iter().map(|&(demand, _)| &self.demands[demand]).collect();
        let rows_read = estimator.rows_read_once_fragmented(&candidate.view, &demands);
        for ((demand, read), rows) in candidate.reads.iter_mut().zip(rows_read) {
            *read = Read::of(rows, &candidate.view, &self.demands[*demand], estimator);
        }
        candidate.fragmented = true;
    }

    fn pick(
        &mut self,
        round: usize,
        index: usize,
        benefit: f64,
        runners_up: &[(usize, f64)],
        estimator: &impl Estimator,
    ) {
        let candidate = &self.candidates[index];
        for &(demand, read) in &candidate.reads {
            if read.cost < self.best[demand].1.cost {
                self.best[demand] = (Some(index), read);
            }
        }
        let runners_up =
            runners_up.iter().map(|&(other, benefit)| (self.candidates[other].view.clone(), benefit)).collect();
        let pick = Pick { view: candidate.view.clone(), benefit, bytes: candidate.bytes, runners_up };
        self.picks.insert(index, (round, pick));
        self.trim(estimator);
    }

    /// Narrows each pick to the demands that it still serves best, and drops one that has none.
    fn trim(&mut self, estimator: &impl Estimator) {
        let mut needed: BTreeMap<usize, Cuboid> = BTreeMap::new();
        for (demand, (candidate, _)) in self.demands.iter().zip(&self.best) {
            if let Some(candidate) = candidate {
                needed
                    .entry(*candidate)
                    .and_modify(|view| *view = view.union(&demand.needs))
                    .or_insert_with(|| demand.needs.clone());
            }
        }
        self.picks.retain(|candidate, (_, pick)| {
            let Some(view) = needed.remove(candidate) else { return false };
            if view != pick.view {
                pick.bytes = pick.bytes.min(estimator.bytes(&view));
                pick.view = view;
            }
            true
        });
    }

    fn finish(self) -> Selection {
        let mut picks: Vec<(usize, (usize, Pick))> = self.picks.into_iter().collect();
        picks.sort_by_key(|(_, (round, _))| *round);
        let place = |candidate: usize| picks.iter().position(|(picked, _)| *picked == candidate);
        let served = self.best.iter().map(|&(candidate, read)| Some((place(candidate?)?, read.rows))).collect();
        Selection { picks: picks.into_iter().map(|(_, (_, pick))| pick).collect(), served }
    }
}
