//! Grows a gini tree breadth first, with one pass over the examples for each level.
//!
//! Two trees grow side by side: the result, from all rows, and a twin that never sees the held-out
//! rows and is scored on them.
//!
//! Each leaf takes the split that leaves the least gini impurity, which is 1 less the sum of the classes' squared shares:
//!
//! ```text
//! 10 rows: 4 yes, 6 no                    impurity 0.48
//! age <= 29:  4 yes, 1 no | 5 no          0.5 × 0.32 + 0.5 × 0 = 0.16, and is taken
//! plan = a:   3 yes, 2 no | 1 yes, 4 no   0.5 × 0.48 + 0.5 × 0.32 = 0.40
//! ```

mod counts;
mod lists;
mod prune;
mod split;
mod tree;

use itertools::Itertools;

use self::lists::Lists;
use self::split::Candidate;
pub use self::tree::{Node, Split, Test, Tree};
use crate::examples::MANY_VALUES;
use crate::key::Scale;
use crate::{Accuracy, Error, Examples, Result, Supervisor};

/// A larger tree is past reading, and past the size of a SQL statement.
pub const MOST_LEAVES: usize = 4_096;
/// In place of a leaf's number, for a row whose leaf will not be split.
const CLOSED: u16 = u16::MAX;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Class counts by leaf and value, as in Wang, Iyer and Vitter's MIND.
    Aggregation,
    /// Sorted attribute lists for numeric features, as in Joshi, Karypis and Kumar's ScalParC.
    Lists,
}

#[derive(Debug, Clone, Copy)]
pub struct Options {
    pub max_depth: usize,
    pub min_leaf_rows: u64,
    pub prune: bool,
    /// Without one, the features with very many values get lists if there is memory for them.
    pub method: Option<Method>,
}

pub struct Grown {
    pub tree: Tree,
    pub accuracy: Accuracy,
    pub method: Method,
    /// Whether it stopped at [`MOST_LEAVES`].
    pub was_cut_short: bool,
}

/// The leaves that may yet be split.
struct Level<'a> {
    examples: &'a Examples<'a>,
    trees: &'a [Tree; 2],
    /// Each as a tree and a node.
    leaves: Vec<(usize, usize)>,
    /// By tree and node: the place among `leaves`, or [`CLOSED`].
    numbers: [Vec<u16>; 2],
    min_leaf_rows: u64,
    supervisor: &'a dyn Supervisor,
    progress: f64,
}

impl Level<'_> {
    fn counts(&self, leaf: usize) -> &[u64] {
        let (tree, node) = self.leaves[leaf];
        &self.trees[tree].nodes[node].counts
    }

    fn go_on(&self) -> Result<()> {
        self.supervisor.report(self.progress)
    }
}

pub fn grow(examples: &Examples, options: Options, supervisor: &dyn Supervisor) -> Result<Grown> {
    let choices = features_to_list(examples, options.method, supervisor).into_iter().unique();
    let mut attempts = choices.map(|listed| grow_with_lists(examples, listed, options, supervisor));
    attempts.find(|grown| !matches!(grown, Err(Error::OutOfMemory))).unwrap_or(Err(Error::OutOfMemory))
}

fn grow_with_lists(
    examples: &Examples,
    listed: Vec<usize>,
    options: Options,
    supervisor: &dyn Supervisor,
) -> Result<Grown> {
    let mut lists = Lists::new(examples, listed, supervisor)?;
    let counted = (0..examples.scales.len()).filter(|feature| !lists.features().contains(feature)).collect_vec();
    let method = if counted.len() == examples.scales.len() { Method::Aggregation } else { Method::Lists };
    let mut trees = examples.class_rows()?.map(|counts| Tree { nodes: vec![Node::leaf(counts)] });
    let min_leaf_rows = options.min_leaf_rows.max(1);
    let mut newest = vec![(0, 0), (1, 0)];
    let mut was_cut_short = false;

    for depth in 0..options.max_depth {
        let may_split = |node: &Node| node.rows() / 2 >= min_leaf_rows && node.counts[node.class()] < node.rows();
        newest.retain(|&(tree, node)| may_split(&trees[tree].nodes[node]));
        if newest.is_empty() {
            break;
        }
        let mut numbers = trees.each_ref().map(|tree| vec![CLOSED; tree.nodes.len()]);
        newest.iter().zip(0..).for_each(|(&(tree, node), number)| numbers[tree][node] = number);
        let leaves = std::mem::take(&mut newest);
        let progress = (depth + 1) as f64 / (options.max_depth + 2) as f64;
        let level = Level { examples, trees: &trees, leaves, numbers, min_leaf_rows, supervisor, progress };
        let mut best = vec![None::<Candidate>; level.leaves.len()];
        counts::find_splits(&level, &counted, 0..level.leaves.len(), &mut lists, &mut best)?;
        lists.find_splits(&level, &mut best)?;

        let splits = level.leaves.into_iter().zip(best).filter_map(|(leaf, split)| Some((leaf, split?)));
        for ((tree, node), split) in splits.sorted_by_cached_key(|((tree, node), _)| !trees[*tree].nodes[*node].rows())
        {
            if trees[tree].nodes.len() / 2 + 1 < MOST_LEAVES {
                newest.extend(trees[tree].split(node, split, &examples.scales).map(|child| (tree, child)));
            } else {
                was_cut_short |= tree == 0;
            }
        }
    }
    drop(lists);
    let [tree, twin] = trees.map(|tree| if options.prune { prune::pruned(&tree, examples) } else { tree });
    let accuracy = examples.score(|features, row| twin.nodes[twin.leaf_of(features, row)].class())?;
    Ok(Grown { tree, accuracy, method, was_cut_short })
}

/// The choices, in the order in which to try them while memory runs out.
fn features_to_list(examples: &Examples, method: Option<Method>, supervisor: &dyn Supervisor) -> Vec<Vec<usize>> {
    let numeric = examples.scales.iter().positions(|scale| *scale != Scale::Category);
    match method {
        Some(Method::Aggregation) => vec![Vec::new()],
        Some(Method::Lists) => vec![numeric.collect()],
        None => {
            let many_valued = numeric.filter(|&feature| examples.distinct[feature] >= MANY_VALUES).collect_vec();
            // Half is left for the counts of the other features.
            let fits = |&lists: &usize| supervisor.hold(2 * Lists::bytes_for(examples, lists)).is_ok();
            let lists = (1..=many_valued.len()).rev().find(fits).unwrap_or(0);
            // Where nearly every value differs, one feature's counts outweigh several lists.
            vec![many_valued[..lists].to_vec(), many_valued, Vec::new()]
        }
    }
}
