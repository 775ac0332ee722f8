//! How a view is divided into fragments, and which of them a predicate needs.
//!
//! The fragments are the leaves of a binary tree of cuts, so they are disjoint and complete by
//! construction. A walk may keep a fragment that it could have skipped; it never skips one that
//! could match.
//!
//! ```text
//! year < 2024 ── true ── fragment 0: years 2021 to 2023
//!      └─ not true ── region = 'East' ── true ── fragment 1
//!                           └─ not true ── fragment 2: regions North to West, and NULL
//!
//! year = 2024 AND region = 'West'   reads 2
//! region = 'East'                   reads 0 and 1
//! year = 2019                       reads none, by the bounds of fragment 0
//! ```

use serde::{Deserialize, Serialize};

use crate::bounds::Bounds;
use crate::coarse::{Key, Span, Windows};
use crate::predicate::Filter;
use crate::predicate::Predicate;
use crate::route::Route;
use crate::values::ValueSet;

/// A simple predicate: one attribute has one of these values.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Test {
    pub attribute: usize,
    pub values: ValueSet,
}

/// One node of a tree that is listed in pre-order.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Node {
    /// The rows that pass the test follow, and then those for which it `IS NOT TRUE`.
    Cut(Test),
    Fragment {
        rows: u64,
        bounds: Vec<Bounds>,
    },
}

impl Node {
    /// The rows of a fragment.
    pub fn rows(&self) -> Option<u64> {
        match self {
            Self::Fragment { rows, .. } => Some(*rows),
            Self::Cut(_) => None,
        }
    }

    /// This fragment with the rows of `other` too.
    #[must_use]
    pub fn joined_with(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Fragment { rows, bounds }, Self::Fragment { rows: more @ 1.., bounds: wider }) => {
                Self::Fragment { rows: rows + more, bounds: bounds.iter().zip(wider).map(|(a, b)| a.hull(b)).collect() }
            }
            _ => self.clone(),
        }
    }
}

/// A tree in the form that is stored. Fragments are numbered from 0 in the order listed.
pub type Layout = Vec<Node>;

#[derive(Debug)]
pub struct FragmentTree {
    layout: Layout,
    /// By node. A walk reads little else, so they are small and lie together.
    signposts: Vec<Signpost>,
    /// By node, and then by attribute.
    spans: Vec<Span>,
    subtrees: Vec<Subtree>,
}

#[derive(Debug, Clone, Copy)]
enum Signpost {
    /// A cut at `attribute >= threshold`. The node of the rows that fail it is `second`.
    Threshold {
        attribute: u16,
        threshold: Key,
        second: u32,
    },
    OtherCut {
        second: u32,
    },
    Fragment {
        number: u32,
        rows: u64,
        has_gaps: bool,
    },
}

#[derive(Debug, Clone, Default)]
struct Subtree {
    /// Empty for a fragment, whose node has them.
    bounds: Vec<Bounds>,
    /// The cuts above that leave gaps within the bounds, such as `a <> 'x'`.
    gaps: Vec<Test>,
}

impl FragmentTree {
    /// `None` if the nodes do not form exactly one tree, with bounds for the same attributes throughout.
    pub fn new(layout: Layout) -> Option<Self> {
        let nodes = layout.len();
        let signpost = Signpost::OtherCut { second: 0 };
        let mut tree = Self {
            signposts: vec![signpost; nodes],
            spans: Vec::new(),
            subtrees: vec![Subtree::default(); nodes],
            layout,
        };
        if tree.index(0, &mut 0, Vec::new())? != nodes {
            return None;
        }
        tree.spans = (0..nodes).flat_map(|node| tree.bounds(node)).map(Span::of).collect();
        (tree.spans.len() == nodes * tree.bounds(0).len()).then_some(tree)
    }

    /// Returns the first node after the subtree.
    fn index(&mut self, node: usize, fragments: &mut u32, gaps: Vec<Test>) -> Option<usize> {
        let (end, signpost, bounds) = match self.layout.get(node)?.clone() {
            Node::Fragment { rows, .. } => {
                *fragments += 1;
                (node + 1, Signpost::Fragment { number: *fragments - 1, rows, has_gaps: !gaps.is_empty() }, Vec::new())
            }
            Node::Cut(test) => {
                let [passing, failing] = sides(&test).map(|side| {
                    if side.values.ranges().count() > 1 { narrowed(gaps.clone(), side) } else { gaps.clone() }
                });
                let second = self.index(node + 1, fragments, passing)?;
                let end = self.index(second, fragments, failing)?;
                let bounds = self.bounds(node + 1).iter().zip(self.bounds(second)).map(|(a, b)| a.hull(b)).collect();
                (end, Signpost::of_cut(&test, second.try_into().ok()?), bounds)
            }
        };
        (self.signposts[node], self.subtrees[node]) = (signpost, Subtree { bounds, gaps });
        Some(end)
    }

    fn bounds(&self, node: usize) -> &[Bounds] {
        match &self.layout[node] {
            Node::Fragment { bounds, .. } => bounds,
            Node::Cut(_) => &self.subtrees[node].bounds,
        }
    }

    /// Those of each attribute, over all the rows.
    pub fn whole_bounds(&self) -> &[Bounds] {
        self.bounds(0)
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The rows of each fragment.
    pub fn sizes(&self) -> impl Iterator<Item = u64> {
        self.layout.iter().filter_map(Node::rows)
    }

    /// Each fragment's minterm: at most one test per attribute, all of which its rows pass.
    pub fn minterms(&self) -> Vec<Vec<Test>> {
        let mut minterms = Vec::new();
        let mut pending = vec![Vec::new()];
        for node in &self.layout {
            let path = pending.pop().unwrap_or_default();
            match node {
                Node::Fragment { .. } => minterms.push(path),
                Node::Cut(test) => {
                    pending.extend(sides(test).into_iter().rev().map(|side| narrowed(path.clone(), side)))
                }
            }
        }
        minterms
    }

    /// The fragments that can hold a row that matches.
    pub fn route(&self, predicate: &Predicate) -> Route {
        let mut route = Route::default();
        self.walk(0, predicate, &Windows::of(predicate), &mut route);
        route
    }

    fn walk(&self, mut node: usize, predicate: &Predicate, windows: &Windows, route: &mut Route) {
        let attributes = self.spans.len() / self.signposts.len();
        let verdict = |node: usize| windows.meet(&self.spans[node * attributes..][..attributes]);
        loop {
            let ((passing, failing), second) = match self.signposts[node] {
                Signpost::Threshold { attribute, threshold, second } => {
                    (windows.sides(attribute.into(), threshold), second)
                }
                Signpost::OtherCut { second } => ((true, true), second),
                Signpost::Fragment { number, rows, has_gaps } => {
                    let verdict = verdict(node).filter(|&meets| !(meets && has_gaps));
                    if rows > 0 && verdict.unwrap_or_else(|| self.may_match(node, predicate)) {
                        route.fragments.push(number as usize);
                        route.rows += rows;
                    }
                    return;
                }
            };
            // While there is only one way down, the bounds can wait for the fragment.
            if passing && failing {
                if !verdict(node).unwrap_or_else(|| self.may_match(node, predicate)) {
                    return;
                }
                self.walk(node + 1, predicate, windows, route);
            }
            node = if failing { second as usize } else { node + 1 };
        }
    }

    pub fn mean_rows_read(&self, filters: &[Filter]) -> f64 {
        Filter::mean(filters, |predicate| self.route(predicate).rows as f64)
    }

    fn may_match(&self, node: usize, predicate: &Predicate) -> bool {
        let bounds = self.bounds(node);
        let gaps = &self.subtrees[node].gaps;
        predicate.satisfiable(&|attribute, set| {
            bounds.get(attribute).is_none_or(|bounds| match gaps.iter().find(|gap| gap.attribute == attribute) {
                Some(gap) => bounds.meets(&set.intersection(&gap.values)),
                None => bounds.meets(set),
            })
        })
    }
}

impl Signpost {
    fn of_cut(test: &Test, second: u32) -> Self {
        match (test.values.edges(), u16::try_from(test.attribute)) {
            ([edge], Ok(attribute)) if test.values == ValueSet::at_least(edge.clone()) => {
                Self::Threshold { attribute, threshold: Key::of(edge), second }
            }
            _ => Self::OtherCut { second },
        }
    }
}

fn sides(test: &Test) -> [Test; 2] {
    [test.clone(), Test { attribute: test.attribute, values: test.values.clone().complement() }]
}

fn narrowed(mut tests: Vec<Test>, by: Test) -> Vec<Test> {
    match tests.iter_mut().find(|test| test.attribute == by.attribute) {
        Some(test) => test.values = test.values.intersection(&by.values),
        None => tests.push(by),
    }
    tests
}
