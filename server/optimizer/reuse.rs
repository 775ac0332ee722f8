//! Computes once an aggregate or a window that the plan has twice, as it has each use of a CTE.
//!
//! Two nodes are the same if they do the same to inputs that are the same, whatever their columns are called. Joins
//! and scans are left twice: their rows can be many, and each copy gains from the filters above it.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{BinaryExpr, Expr, TableType, binary_expr, col};
use foldhash::HashMap;
use itertools::Itertools;

use crate::column::{ColumnId, Columns};
use crate::expressions::slot_of;
use crate::plan::{Node, Operator, Plan, Subplan};

pub(crate) fn compute_repeats_once(plan: &mut Plan) -> Result<()> {
    let candidates = plan.subplans.iter().flat_map(|subplan| subplan.root.walk()).filter_map(candidate);
    if candidates.take(2).count() < 2 {
        return Ok(());
    }
    let mut shapes = Shapes::default();
    for subplan in &plan.subplans {
        let root = shapes.number(&subplan.root, &plan.columns)?;
        let places = subplan.outputs.iter().map(|output| subplan.root.columns.iter().position(|own| own == output));
        let shape = Shape { settings: format!("{:?}", places.collect_vec()), inputs: vec![root], ..Shape::default() };
        let number = shapes.intern(shape);
        shapes.of_subplans.push(number);
    }
    let mut copies = HashMap::default();
    plan.subplans.iter().for_each(|subplan| count(&subplan.root, &shapes, &mut copies));
    let Some(mut query) = plan.subplans.pop() else { return Ok(()) };
    let mut sharer = Sharer { shapes, copies, first: plan.subplans.len(), made: Vec::new(), found: HashMap::default() };
    plan.subplans.iter_mut().chain([&mut query]).for_each(|subplan| sharer.share(&mut subplan.root));
    plan.subplans.extend(sharer.made.into_iter().chain([query]));
    Ok(())
}

/// A column that only this node makes, if the node is worth keeping.
fn candidate(node: &Node) -> Option<ColumnId> {
    matches!(node.operator, Operator::Aggregate(_) | Operator::Window(_)).then(|| node.operator.defines().pop())?
}

/// What a node does, with each column that it reads named by its place in the inputs.
#[derive(Default, PartialEq, Eq, Hash)]
struct Shape {
    settings: String,
    exprs: Vec<Expr>,
    types: Vec<DataType>,
    inputs: Vec<usize>,
}

#[derive(Default)]
struct Shapes {
    numbers: HashMap<Shape, usize>,
    of_candidates: HashMap<ColumnId, usize>,
    of_subplans: Vec<usize>,
}

impl Shapes {
    fn intern(&mut self, shape: Shape) -> usize {
        let next = self.numbers.len();
        *self.numbers.entry(shape).or_insert(next)
    }

    #[recursive::recursive]
    fn number(&mut self, node: &Node, columns: &Columns) -> Result<usize> {
        let inputs = node.inputs.iter().map(|input| self.number(input, columns)).try_collect()?;
        let place = |column| node.inputs.iter().flat_map(|input| &input.columns).position(|own| *own == column);
        let by_place = |part: Expr| match (ColumnId::of(&part), slot_of(&part)) {
            (Some(column), _) => Ok(Transformed::yes(ColumnId(place(column).unwrap_or(0) as u32).expr())),
            (_, Some(slot)) => Ok(Transformed::yes(col(format!("subquery_{}", self.of_subplans[slot])))),
            // The simplifier orders two columns by their names.
            _ if let Expr::BinaryExpr(BinaryExpr { left, op, right }) = &part
                && let Some(swapped) = op.swap()
                && ColumnId::of(left).zip(ColumnId::of(right)).is_some_and(|(left, right)| left > right) =>
            {
                Ok(Transformed::yes(binary_expr(*right.clone(), swapped, *left.clone())))
            }
            _ => Ok(Transformed::no(part)),
        };
        let own = node.operator.exprs();
        let is_volatile = own.iter().any(|expr| expr.is_volatile());
        let read = own.into_iter().cloned().chain(node.operator.bare_reads().into_iter().map(ColumnId::expr));
        let exprs = read.map(|expr| expr.transform_up(by_place).map(|expr| expr.data)).try_collect()?;
        let settings = settings(&node.operator).filter(|_| !is_volatile);
        let settings = settings.unwrap_or_else(|| format!("only {}", self.numbers.len()));
        let is_table = matches!(node.operator, Operator::Scan(_));
        let made = if is_table { Vec::new() } else { node.operator.defines() };
        let types = made.into_iter().map(|column| columns.data_type(column).clone()).collect();
        let number = self.intern(Shape { settings, exprs, types, inputs });
        self.of_candidates.extend(candidate(node).map(|column| (column, number)));
        Ok(number)
    }

    fn of(&self, node: &Node) -> Option<usize> {
        self.of_candidates.get(&candidate(node)?).copied()
    }
}

/// What tells two operators apart, beside their expressions. `None` if it is like no other.
fn settings(operator: &Operator) -> Option<String> {
    let places = |columns: &[(ColumnId, usize)]| columns.iter().map(|(_, place)| *place).collect_vec();
    Some(match operator {
        // Two scans of a view differ in their pieces only where the filters above them differ.
        Operator::Scan(scan) if scan.columns.iter().map(|(_, place)| *place).eq(0..scan.columns.len()) => {
            format!("scan {:p} {}", Arc::as_ptr(&scan.table), scan.columns.len())
        }
        // The rows of a recursive CTE's last round, among others, are not the same each time.
        Operator::Source { scan, columns } if scan.source.table_type() == TableType::Base => {
            format!("source {:p} {:?}", Arc::as_ptr(&scan.source), places(columns))
        }
        Operator::Shared { subplan, columns } => format!("shared {subplan} {:?}", places(columns)),
        Operator::Values { rows, .. } => format!("values {}", rows.len()),
        Operator::Filter(_) => "filter".to_owned(),
        Operator::Project(_) => "project".to_owned(),
        Operator::Window(_) => "window".to_owned(),
        Operator::Union(_) => "union".to_owned(),
        Operator::Join(join) => format!("join {:?}", join.kind),
        Operator::Aggregate(own) => {
            format!("aggregate {} {:?}", own.keys.len(), own.sets.as_ref().map(|own| &own.sets))
        }
        Operator::Sort { keys, fetch, .. } => {
            format!("sort {fetch:?} {:?}", keys.iter().map(|key| key.options).collect_vec())
        }
        Operator::Limit { skip, fetch } => format!("limit {skip} {fetch:?}"),
        Operator::Unnest { options, .. } => format!("unnest {options:?}"),
        _ => return None,
    })
}

/// What is inside a second copy does not count, since that copy will be gone.
#[recursive::recursive]
fn count(node: &Node, shapes: &Shapes, copies: &mut HashMap<usize, usize>) {
    let seen = shapes.of(node).map_or(1, |shape| *copies.entry(shape).and_modify(|seen| *seen += 1).or_insert(1));
    if seen == 1 {
        node.inputs.iter().for_each(|input| count(input, shapes, copies));
    }
}

struct Sharer {
    shapes: Shapes,
    copies: HashMap<usize, usize>,
    /// The number of the first subplan that is made here.
    first: usize,
    made: Vec<Subplan>,
    /// The subplan of each shape.
    found: HashMap<usize, usize>,
}

impl Sharer {
    #[recursive::recursive]
    fn share(&mut self, node: &mut Node) {
        let Some(shape) = self.shapes.of(node).filter(|shape| self.copies.get(shape).is_some_and(|seen| *seen > 1))
        else {
            return node.inputs.iter_mut().for_each(|input| self.share(input));
        };
        let mut root = std::mem::take(node);
        let columns = root.columns.iter().copied().zip(0..).collect();
        if !self.found.contains_key(&shape) {
            root.inputs.iter_mut().for_each(|input| self.share(input));
            self.found.insert(shape, self.first + self.made.len());
            self.made.push(Subplan { outputs: root.columns.clone(), root });
        }
        *node = Node::new(Operator::Shared { subplan: self.found[&shape], columns }, Vec::new());
    }
}
