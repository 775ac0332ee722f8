//! Prunes by description length: a split stays if it saves more bits, in telling the classes of
//! its rows, than it takes to state.

use super::tree::{Node, Split, Test, Tree};
use crate::Examples;

/// Fewer rows can prove hardly any split, so a split is charged only this share of its bits.
const ROWS_FOR_FULL_CHARGE: f64 = 2_000.0;
/// A split that only changes a rate must save its bits this many times over.
const CLEAR_MARGIN: f64 = 3.0;

pub(super) fn pruned(tree: &Tree, examples: &Examples) -> Tree {
    let charge = (tree.nodes[0].rows() as f64 / ROWS_FOR_FULL_CHARGE).min(1.0);
    // For each node, its fewest bits, and whether it is best as a leaf.
    let mut best = vec![(0.0, true); tree.nodes.len()];
    for (place, node) in tree.nodes.iter().enumerate().rev() {
        best[place] = (class_bits(node), true);
        if let Some(split) = &node.split {
            let [(left_bits, left_is_leaf), (right_bits, right_is_leaf)] = split.children.map(|child| best[child]);
            let [left, right] = split.children.map(|child| &tree.nodes[child]);
            let split_bits = split_bits(node, split, examples);
            let bits = charge * split_bits + left_bits + right_bits;
            // Two leaves of one class predict no more than their parent, so they stay only if their rates clearly differ.
            // Their bits still count towards the splits above, which may have been made to reach them.
            let changes_a_rate = class_bits(left) + class_bits(right) + CLEAR_MARGIN * split_bits < class_bits(node);
            if bits < best[place].0 {
                best[place] = (bits, left_is_leaf && right_is_leaf && left.class() == right.class() && !changes_a_rate);
            }
        }
    }
    let mut kept = vec![0];
    let mut nodes = Vec::new();
    while let Some(&place) = kept.get(nodes.len()) {
        let Node { counts, split } = tree.nodes[place].clone();
        let split = split.filter(|_| !best[place].1).map(|split| {
            kept.extend(split.children);
            Split { children: [kept.len() - 2, kept.len() - 1], ..split }
        });
        nodes.push(Node { counts, split });
    }
    Tree { nodes }
}

fn class_bits(node: &Node) -> f64 {
    let rows = node.rows() as f64;
    node.counts.iter().filter(|count| **count > 0).map(|&count| count as f64 * (rows / count as f64).log2()).sum()
}

/// Two for the new nodes, then the feature, and then the threshold or the subset.
fn split_bits(node: &Node, split: &Split, examples: &Examples) -> f64 {
    let values = (examples.distinct[split.feature] as f64).min(node.rows() as f64);
    let test = match split.test {
        Test::AtMost { .. } => values.log2(),
        Test::Among(_) => values - 1.0,
    };
    2.0 + (examples.scales.len() as f64).log2() + test
}
