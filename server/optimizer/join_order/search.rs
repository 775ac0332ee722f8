//! Finds the cheapest tree of joins over a graph.
//!
//! A small graph is searched in full, by dynamic programming over its sets of relations (Selinger and others, 1979,
//! with bushy trees). A large one is joined greedily (Fegaras, 1998), starting with the join that keeps least of its
//! larger input.

use std::rc::Rc;

use base::lanes::checkpoint;
use itertools::Itertools;

use super::graph::{Graph, Set};

/// The full search tries three to the power of this many splits.
const MOST_SEARCHED: usize = 11;
/// A row that is put into a table costs as much as this many that look one up.
const BUILD_COST: f64 = 4.0;

#[derive(Clone)]
pub(super) struct Tree {
    pub set: Set,
    pub rows: f64,
    cost: f64,
    pub sides: Option<Rc<[Tree; 2]>>,
}

fn cost(left: &Tree, right: &Tree, rows: f64) -> f64 {
    left.cost + right.cost + left.rows.min(right.rows) * BUILD_COST + left.rows.max(right.rows) + rows
}

fn joined(left: &Tree, right: &Tree, rows: f64) -> Tree {
    let sides = Some(Rc::new([left.clone(), right.clone()]));
    Tree { set: left.set | right.set, rows, cost: cost(left, right, rows), sides }
}

pub(super) fn cheapest(graph: &Graph) -> Tree {
    let leaf = |(place, rows): (usize, f64)| Tree { set: 1u64 << place, rows, cost: 0.0, sides: None };
    let leaves = graph.relation_rows().enumerate().map(leaf).collect_vec();
    let searched = (leaves.len() <= MOST_SEARCHED).then(|| search(graph, &leaves)).flatten();
    searched.unwrap_or_else(|| greedy(graph, leaves))
}

fn search(graph: &Graph, leaves: &[Tree]) -> Option<Tree> {
    let mut best: Vec<Option<Tree>> = vec![None; 1 << leaves.len()];
    leaves.iter().for_each(|leaf| best[leaf.set as usize] = Some(leaf.clone()));
    for set in (1..best.len()).filter(|set| !set.is_power_of_two()) {
        let mut rows = None;
        let mut choice: Option<(f64, &Tree, &Tree)> = None;
        for part in std::iter::successors(Some((set - 1) & set), |part| Some((part - 1) & set).filter(|next| *next > 0))
        {
            let (Some(left), Some(right)) = (&best[part], &best[set ^ part]) else { continue };
            if graph.can_join(left.set, right.set) {
                let cost = cost(left, right, *rows.get_or_insert_with(|| graph.rows(left, right)));
                // Of two that cost the same, the later has the relations in the order of the query.
                choice = choice.filter(|(least, ..)| *least < cost).or(Some((cost, left, right)));
            }
        }
        best[set] = choice.zip(rows).map(|((_, left, right), rows)| joined(left, right, rows));
    }
    best.pop().flatten()
}

fn greedy(graph: &Graph, mut trees: Vec<Tree>) -> Tree {
    loop {
        checkpoint();
        let pairs = trees.iter().cartesian_product(&trees).filter(|(left, right)| left.set != right.set);
        let possible = pairs.filter(|(left, right)| graph.can_join(left.set, right.set));
        // A join that shrinks a large input saves more later than its own result tells.
        let growth =
            |tree: &Tree, left: &Tree, right: &Tree| (tree.rows / left.rows.max(right.rows).max(1.0), tree.rows);
        let scored = possible.map(|(left, right)| {
            let tree = joined(left, right, graph.rows(left, right));
            (growth(&tree, left, right), tree)
        });
        let order = |one: &(f64, f64), other: &(f64, f64)| one.0.total_cmp(&other.0).then(one.1.total_cmp(&other.1));
        let Some((_, next)) = scored.min_by(|(one, _), (other, _)| order(one, other)) else {
            return trees.swap_remove(0);
        };
        trees.retain(|tree| tree.set & next.set == 0);
        trees.insert(0, next);
    }
}
