//! Prunes by description length: a split stays if it saves more bits, in telling the classes of
//! its rows, than it takes to state.

use super::tree::{Node, Split, Test, Tree};
use crate::Examples;

/// Fewer rows can prove hardly any split, so a split is charged only this share of its bits.
const ROWS_FOR_FULL_CHARGE: f64 = 2_000.0;

pub(super) fn pruned(tree: &Tree, examples: &Examples) -> Tree {
    let charge = (tree.nodes[0].rows() as f64 / ROWS_FOR_FULL_CHARGE).min(1.0);
    // For each node, its fewest bits, and its class if it is best as a leaf.
    let mut best = vec![(0.0, None); tree.nodes.len()];
    for (place, node) in tree.nodes.iter().enumerate().rev() {
        best[place] = (class_bits(node), Some(node.class()));
        if let Some(split) = &node.split {
            let [(left_bits, left), (right_bits, right)] = split.children.map(|child| best[child]);
            let bits = charge * split_bits(node, split, examples) + left_bits + right_bits;
            // Two leaves of one class tell no more than their parent. Their bits still count
            // towards the splits above, which may have been made to reach them.
            if bits < best[place].0 {
                best[place] = (bits, left.filter(|_| left == right));
            }
        }
    }
    let mut kept = vec![0];
    let mut nodes = Vec::new();
    while let Some(&place) = kept.get(nodes.len()) {
        let Node { counts, split } = tree.nodes[place].clone();
        let split = split.filter(|_| best[place].1.is_none()).map(|split| {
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
