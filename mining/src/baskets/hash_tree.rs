//! The one tree of candidates that all threads share, while each counts its own baskets.

use std::cmp::Reverse;
use std::ops::Range;

use itertools::Itertools;
use rayon::prelude::*;

use super::Baskets;
use super::candidates::Level;
use crate::Result;

const LEAF_CANDIDATES: usize = 2;
const WIDE_BRANCHES: usize = 256;
const MOST_BRANCHES: usize = 4_096;
const MOST_BRANCHES_PER_CANDIDATE: usize = 32;
const BASKETS_PER_TURN: usize = 1_024;

pub(super) struct HashTree<'a> {
    candidates: &'a Level,
    /// By item: the branch that it takes at every node, if any candidate has it.
    branches: Vec<Option<u16>>,
    fan_out: usize,
    /// The root comes first, and the children of a node are neighbours.
    nodes: Vec<Node>,
    bounds: Vec<u32>,
    /// Whether each item has a branch to itself, so that the way to a leaf names its candidate.
    is_exact: bool,
    /// The candidates' numbers, leaf by leaf.
    members: Vec<u32>,
    /// Their items in that order, so that a leaf is read from one place.
    items: Vec<u32>,
}

#[derive(Clone)]
enum Node {
    Inner {
        first_child: u32,
    },
    /// It branches on the last item. Its leaves are the most visited, and are only their bounds.
    Last {
        first_bound: u32,
    },
    Leaf(Range<u32>),
}

/// One thread's counts, and what it knows of the basket in hand.
struct Counter {
    /// Leaf by leaf, and one more for an empty leaf at the end.
    counts: Vec<u32>,
    /// By item.
    is_in_basket: Vec<bool>,
    /// By depth and branch: the last visit, to a node of that depth, that took the branch.
    taken: Vec<u64>,
    visits: u64,
}

impl<'a> HashTree<'a> {
    pub fn candidate_bytes(size: usize) -> usize {
        // Its items twice; its place in a leaf, some nodes, and each thread's count.
        (2 * size + 1 + rayon::current_num_threads()) * size_of::<u32>() + 6 * size_of::<Node>()
    }

    pub fn new(candidates: &'a Level, items: usize) -> Self {
        let count = candidates.sets().len();
        // Wide nodes keep a basket out of most leaves, while the tree is small enough to afford them.
        let fan_out =
            ((count as f64).powf(1.0 / candidates.size as f64) as usize * 2).max((count / 2).min(WIDE_BRANCHES));
        let mut uses = vec![0u32; items];
        candidates.items.iter().for_each(|&item| uses[item as usize] += 1);
        let used = uses.iter().filter(|uses| **uses > 0).count();
        let fan_out = fan_out.min(used).clamp(2, MOST_BRANCHES);
        // The items are dealt out forwards and then backwards, the most used first, to balance the branches.
        let mut branches = vec![None; items];
        let dealt = (0..fan_out).chain((0..fan_out).rev()).cycle();
        let by_use = (0..items).filter(|&item| uses[item] > 0).sorted_by_key(|&item| Reverse(uses[item]));
        by_use.zip(dealt).for_each(|(item, branch)| branches[item] = Some(branch as u16));

        let nodes = vec![Node::Leaf(0..count as u32)];
        let members = (0..count as u32).collect();
        let mut tree = Self {
            candidates,
            branches,
            fan_out,
            nodes,
            bounds: Vec::new(),
            is_exact: used <= fan_out,
            members,
            items: Vec::new(),
        };
        tree.divide(0, 0);
        let of = |&member: &u32| &candidates.items[member as usize * candidates.size..][..candidates.size];
        tree.items = tree.members.iter().flat_map(of).copied().collect();
        tree
    }

    pub fn has_item(&self, item: u32) -> bool {
        self.branches[item as usize].is_some()
    }

    fn divide(&mut self, node: usize, depth: usize) {
        let Node::Leaf(range) = self.nodes[node].clone() else { return };
        // A node with few candidates for its branches would be mostly empty.
        if range.len() <= LEAF_CANDIDATES.max(self.fan_out / MOST_BRANCHES_PER_CANDIDATE) {
            return;
        }
        let Level { size, items } = self.candidates;
        let branch = |&member: &u32| self.branches[items[member as usize * size + depth] as usize].unwrap_or(0);
        let members = &mut self.members[range.start as usize..range.end as usize];
        members.sort_by_cached_key(branch);
        let start =
            |own: usize| range.start + members.partition_point(|member| usize::from(branch(member)) < own) as u32;
        if depth + 1 == *size {
            self.nodes[node] = Node::Last { first_bound: self.bounds.len() as u32 };
            return self.bounds.extend((0..=self.fan_out).map(start));
        }
        let first_child = self.nodes.len();
        self.nodes.extend((0..=self.fan_out).map(start).tuple_windows().map(|(start, end)| Node::Leaf(start..end)));
        self.nodes[node] = Node::Inner { first_child: first_child as u32 };
        (first_child..first_child + self.fan_out).for_each(|child| self.divide(child, depth + 1));
    }

    /// The number of baskets that have each candidate.
    pub fn count(&self, baskets: &Baskets, go_on: impl Fn() -> Result<()> + Sync) -> Result<Vec<u32>> {
        let workers = if self.members.is_empty() { 0 } else { rayon::current_num_threads() };
        let of_worker = |worker: usize| {
            let is_in_basket = vec![false; self.branches.len()];
            let taken = vec![0; self.candidates.size * self.fan_out];
            let mut counter = Counter { counts: vec![0; self.members.len() + 1], is_in_basket, taken, visits: 0 };
            for first in (0..baskets.count()).step_by(BASKETS_PER_TURN).skip(worker).step_by(workers) {
                go_on()?;
                let turn = (first..baskets.count()).take(BASKETS_PER_TURN).map(|basket| baskets.get(basket));
                for basket in turn.filter(|basket| basket.len() >= self.candidates.size) {
                    basket.iter().for_each(|&item| counter.is_in_basket[item as usize] = true);
                    self.visit(0, 0, basket, &mut counter);
                    basket.iter().for_each(|&item| counter.is_in_basket[item as usize] = false);
                }
            }
            Ok(counter.counts)
        };
        let parts: Vec<Vec<u32>> = (0..workers).into_par_iter().map(of_worker).collect::<Result<_>>()?;
        let mut totals = vec![0; self.members.len()];
        parts
            .iter()
            .flat_map(|counts| self.members.iter().zip(counts))
            .for_each(|(&member, count)| totals[member as usize] += count);
        Ok(totals)
    }

    /// `rest` is the basket after the items that led here.
    fn visit(&self, node: usize, depth: usize, rest: &[u32], counter: &mut Counter) {
        let size = self.candidates.size;
        let node = &self.nodes[node];
        let first = match node {
            Node::Leaf(range) => return self.check(range.clone(), counter),
            Node::Inner { first_child: first } | Node::Last { first_bound: first } => *first as usize,
        };
        counter.visits += 1;
        let visit = counter.visits;
        for (place, &item) in rest[..rest.len() + 1 + depth - size].iter().enumerate() {
            let Some(branch) = self.branches[item as usize].map(usize::from) else { continue };
            // An earlier item that took this branch had all the rest of the basket that this one has.
            if std::mem::replace(&mut counter.taken[depth * self.fan_out + branch], visit) == visit {
                continue;
            }
            let leaf = || self.bounds[first + branch]..self.bounds[first + branch + 1];
            match node {
                Node::Last { .. } if self.is_exact => counter.counts[leaf().start as usize] += leaf().len() as u32,
                Node::Last { .. } => self.check(leaf(), counter),
                _ => self.visit(first + branch, depth + 1, &rest[place + 1..], counter),
            }
        }
    }

    fn check(&self, leaf: Range<u32>, counter: &mut Counter) {
        let size = self.candidates.size;
        for place in leaf.start as usize..leaf.end as usize {
            let has_all = self.items[place * size..][..size].iter().all(|&item| counter.is_in_basket[item as usize]);
            counter.counts[place] += u32::from(has_all);
        }
    }
}
