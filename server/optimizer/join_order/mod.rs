//! Orders the joins by their estimated cost, finds their keys, and chooses the side of each that is kept in a table.
//!
//! Neighbouring inner joins are taken apart into a graph of relations. Left, semi and anti joins come along, as
//! relations that may be joined wherever what they read is there. The rows stay the same:
//!
//! ```text
//! FROM lines, orders, customers WHERE … AND orders.id IN (SELECT …)
//! runs as     lines ⋈ (customers ⋈ (orders ⋉ subquery))     if the subquery keeps few orders
//! ```

mod graph;
mod search;

use datafusion::common::Result;
use datafusion::logical_expr::{self as logical, BinaryExpr, Expr};

use self::graph::Graph;
use crate::Options;
use crate::column::ColumnId;
use crate::estimate::Estimator;
use crate::expressions::columns_of;
use crate::parameters::Filler;
use crate::plan::{Join, JoinKey, JoinKind, Node, Operator, Plan};

/// A set of relations is one word.
const MOST_RELATIONS: usize = 64;

/// It also leaves an estimate in every node.
pub(crate) fn order_joins(plan: &mut Plan, options: &Options) -> Result<()> {
    let order = plan.needed_subplans();
    let is_join = |node: &Node| matches!(node.operator, Operator::Join(_));
    let has_join = plan.nodes().any(is_join);
    let values = options.parameters.unwrap_or_default();
    let filler =
        Filler { values, clock_reads: &plan.clock_reads, columns: &plan.columns, constants: &options.constants };
    let mut estimator = Estimator::new(filler, options.sampler.filter(|_| has_join), plan.subplans.len());
    for number in order.into_iter().rev() {
        let subplan = &mut plan.subplans[number];
        subplan.root = ordered(std::mem::take(&mut subplan.root), &mut estimator);
        let facts = subplan.outputs.iter().map(|column| estimator.facts(*column)).collect();
        estimator.subplans[number] = (subplan.root.rows, facts);
    }
    Ok(())
}

/// One input of a graph of joins.
struct Relation {
    node: Node,
    /// How it is joined to the others, unless that is by inner joins.
    attached_by: Option<Join>,
}

fn can_move(node: &Node) -> bool {
    match &node.operator {
        Operator::Join(join) => join.kind != JoinKind::Full && !join.conditions.iter().any(Expr::is_volatile),
        Operator::Filter(terms) => {
            !terms.iter().any(Expr::is_volatile)
                && matches!(node.inputs[0].operator, Operator::Join(_))
                && can_move(&node.inputs[0])
        }
        _ => false,
    }
}

#[recursive::recursive]
fn ordered(mut node: Node, estimator: &mut Estimator) -> Node {
    if !can_move(&node) {
        node.inputs = node.inputs.into_iter().map(|input| ordered(input, estimator)).collect();
        let mut node = match node.operator {
            Operator::Join(join) => with_smaller_side_kept(with_keys(join, &node.inputs[1].columns), node.inputs),
            _ => node,
        };
        estimator.estimate(&mut node);
        return node;
    }
    let mut relations = Vec::new();
    let mut terms = Vec::new();
    let mut pending = vec![node];
    while let Some(mut node) = pending.pop() {
        if !can_move(&node) || relations.len() + pending.len() + 2 > MOST_RELATIONS {
            relations.push(Relation { node: ordered(node, estimator), attached_by: None });
            continue;
        }
        match node.operator {
            Operator::Filter(own) => terms.extend(own),
            Operator::Join(join) if join.kind == JoinKind::Inner => terms.extend(join.conditions),
            Operator::Join(join) => {
                let node = ordered(node.inputs.swap_remove(1), estimator);
                relations.push(Relation { attached_by: Some(with_keys(join, &node.columns)), node });
            }
            _ => {}
        }
        pending.extend(node.inputs.into_iter().rev());
    }
    let graph = Graph::new(relations, terms, estimator);
    let tree = search::cheapest(&graph);
    graph.into_node(&tree)
}

/// The two sides of an equality, and whether NULL matches NULL in it.
fn as_equality(term: &Expr) -> Option<(&Expr, &Expr, bool)> {
    use logical::Operator::{Eq, IsNotDistinctFrom};
    let Expr::BinaryExpr(BinaryExpr { left, op: op @ (Eq | IsNotDistinctFrom), right }) = term else { return None };
    (left.any_column_refs() && right.any_column_refs() && !term.is_volatile()).then_some((left, right, *op != Eq))
}

/// Makes a key of each equality between the two sides.
fn with_keys(mut join: Join, right: &[ColumnId]) -> Join {
    let is_on = |expr: &Expr, is_right: bool| columns_of(expr).iter().all(|column| right.contains(column) == is_right);
    join.conditions.retain(|term| {
        let Some((one, other, nulls_match)) = as_equality(term) else { return true };
        let sides =
            [(one, other), (other, one)].into_iter().find(|(left, right)| is_on(left, false) && is_on(right, true));
        let Some((left, right)) = sides else { return true };
        join.keys.push(JoinKey { left: left.clone(), right: right.clone(), nulls_match, publishes: None });
        false
    });
    join
}

fn with_smaller_side_kept(mut join: Join, mut inputs: Vec<Node>) -> Node {
    if inputs[1].rows > inputs[0].rows {
        inputs.swap(0, 1);
        join = join.swapped();
    }
    Node::new(Operator::Join(join), inputs)
}
