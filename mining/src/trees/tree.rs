//! A tree, and a row's way through it.

use super::split::{Candidate, Division};
use crate::commonest;
use crate::key::{NULL, Scale};

/// The root comes first, and each node before its children.
#[derive(Debug, Clone, PartialEq)]
pub struct Tree {
    pub nodes: Vec<Node>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Node {
    /// Its rows, by class.
    pub counts: Vec<u64>,
    pub split: Option<Split>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Split {
    pub feature: usize,
    pub test: Test,
    /// The mean impurity of its children.
    pub gini: f64,
    /// That of the rows that pass the test, and that of the rest.
    pub children: [usize; 2],
}

#[derive(Debug, Clone, PartialEq)]
pub enum Test {
    /// `nulls` says whether NULL passes. If the key is [`NULL`], nothing else does.
    AtMost { key: u64, nulls: bool },
    /// In order.
    Among(Vec<u64>),
}

impl Test {
    pub(crate) fn passes(&self, value: u64) -> bool {
        match self {
            Self::AtMost { key, nulls } => value <= *key && (*nulls || value != NULL),
            Self::Among(keys) => keys.binary_search(&value).is_ok(),
        }
    }
}

impl Node {
    pub(super) fn leaf(counts: Vec<u64>) -> Self {
        Self { counts, split: None }
    }

    pub fn rows(&self) -> u64 {
        self.counts.iter().sum()
    }

    pub fn class(&self) -> usize {
        commonest(&self.counts)
    }
}

impl Tree {
    pub fn leaf_of(&self, features: &[Vec<u64>], row: usize) -> usize {
        let mut node = 0;
        while let Some(Split { feature, test, children, .. }) = &self.nodes[node].split {
            node = children[usize::from(!test.passes(features[*feature][row]))];
        }
        node
    }

    /// Returns the children.
    pub(super) fn split(&mut self, node: usize, by: Candidate, scales: &[Scale]) -> [usize; 2] {
        let parent = &self.nodes[node];
        let children = [self.nodes.len(), self.nodes.len() + 1];
        let rest = Node::leaf(parent.counts.iter().zip(&by.passing).map(|(all, passing)| all - passing).collect());
        let passing = Node::leaf(by.passing);
        let gini = (1.0 - by.purity / parent.rows() as f64).max(0.0);
        let test = match by.division {
            Division::Among(keys) => Test::Among(keys),
            Division::Between { below, above, nulls } => Test::AtMost {
                key: scales[by.feature].between(below, above),
                // A NULL that comes later goes with most of the rows.
                nulls: nulls.unwrap_or(passing.rows() > rest.rows()),
            },
        };
        self.nodes[node].split = Some(Split { feature: by.feature, test, gini, children });
        self.nodes.extend([passing, rest]);
        children
    }
}
