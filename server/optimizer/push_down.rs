//! Moves each term of each filter as near to the scans as it can go, and derives more terms on the way.
//!
//! ```text
//! a.k = b.k AND a.k < 9                              also tests     b.k < 9
//! (a.x = 1 AND b.y = 2) OR (a.x = 3 AND b.y = 4)     also tests     a.x = 1 OR a.x = 3,  and  b.y = 2 OR b.y = 4
//! a LEFT JOIN b ON … WHERE b.y > 0                   is an inner join
//! ```
//!
//! A term that can give two results for one row, as with `random()`, stays where it was written.

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::{
    conjunction, disjunction, split_binary, split_conjunction, split_conjunction_owned,
};
use datafusion::logical_expr::{self as logical, BinaryExpr, Expr};
use itertools::Itertools;

use crate::column::{ColumnId, Columns};
use crate::expressions::{columns_of, may_fail, rejects_nulls, revealed, simplified, size, slots_in, substituted};
use crate::parameters::has_parameter;
use crate::plan::{Aggregate, Join, JoinKind, Node, Operator, Plan};

/// A term takes in the expressions of the projections that it passes, and could double at each.
const LARGEST_TERM: usize = 400;

pub(crate) fn push_down_filters(plan: &mut Plan, constants: &SimplifyContext) -> Result<()> {
    let order = plan.needed_subplans();
    let outputs = plan.subplans.iter().map(|subplan| subplan.outputs.clone()).collect_vec();
    let mut pusher = Pusher { columns: &plan.columns, constants, wanted: vec![Vec::new(); outputs.len()], outputs };
    for subplan in order {
        // Shared rows need hold only what some reader keeps.
        let readers = std::mem::take(&mut pusher.wanted[subplan]);
        let readers = readers.iter().map(|terms| terms.iter().collect_vec()).collect_vec();
        let read = readers.iter().take(1).flatten().flat_map(|term| columns_of(term)).unique();
        let terms = read.filter_map(|column| pusher.implied_by_each(&readers, &[column])).collect();
        let root = &mut plan.subplans[subplan].root;
        *root = pusher.push(std::mem::take(root), terms)?;
    }
    Ok(())
}

struct Pusher<'a> {
    columns: &'a Columns,
    constants: &'a SimplifyContext,
    /// By subplan.
    outputs: Vec<Vec<ColumnId>>,
    /// By subplan, the terms that each of its readers tests.
    wanted: Vec<Vec<Vec<Expr>>>,
}

fn reads_only(term: &Expr, columns: &[ColumnId]) -> bool {
    columns_of(term).iter().all(|column| columns.contains(column))
}

/// Takes out the terms that pass the test.
fn take(terms: &mut Vec<Expr>, test: impl Fn(&Expr) -> bool) -> Vec<Expr> {
    terms.extract_if(.., |term| test(term)).collect()
}

fn renamed(terms: &[Expr], name: impl Fn(ColumnId) -> Option<ColumnId>) -> Result<Vec<Expr>> {
    terms.iter().map(|term| substituted(term.clone(), |column| name(column).map(ColumnId::expr))).collect()
}

fn padded_inputs(node: &Node) -> &[Node] {
    match node.operator {
        Operator::Join(Join { kind: JoinKind::Left, .. }) => &node.inputs[1..],
        Operator::Join(Join { kind: JoinKind::Full, .. }) => &node.inputs,
        _ => &[],
    }
}

fn is_empty(node: &Node) -> bool {
    matches!(node.operator, Operator::Empty)
}

impl Pusher<'_> {
    /// The node's rows for which all the terms are true.
    #[recursive::recursive]
    fn push(&mut self, node: Node, mut terms: Vec<Expr>) -> Result<Node> {
        terms.retain(|term| term.as_literal() != Some(&ScalarValue::Boolean(Some(true))));
        let Node { mut operator, mut inputs, columns, .. } = node;
        if matches!(operator, Operator::Empty) || terms.iter().any(|term| term.as_literal().is_some()) {
            return Ok(Node::empty(columns));
        }
        let mut below = vec![Vec::new(); inputs.len()];
        match &mut operator {
            Operator::Filter(own) => {
                let fixed = take(own, Expr::is_volatile);
                let input = self.push(inputs.swap_remove(0), own.drain(..).chain(terms).unique().collect())?;
                return Ok(input.filtered(fixed));
            }
            Operator::Scan(scan) => scan.filters = scan.filters.drain(..).chain(terms.drain(..)).unique().collect(),
            Operator::Shared { subplan, columns } => {
                let output = |column| Some(self.outputs[*subplan][columns.iter().find(|own| own.0 == column)?.1]);
                let wanted = renamed(&terms, output)?;
                self.wanted[*subplan].push(wanted);
            }
            Operator::Project(exprs) => below[0] = self.through_projection(exprs, &mut terms)?,
            Operator::Join(join) => below = self.through_join(join, &mut inputs, &mut terms)?.into(),
            Operator::Aggregate(aggregate) => below[0] = through_aggregate(aggregate, &mut terms)?,
            Operator::Window(calls) => {
                let is_key_of = |column: &ColumnId, call: &Expr| matches!(call, Expr::WindowFunction(call) if call.params.partition_by.contains(&column.expr()));
                let is_key = |column: &ColumnId| calls.iter().all(|(_, call)| is_key_of(column, call));
                below[0] = take(&mut terms, |term| columns_of(term).iter().all(is_key));
            }
            Operator::Sort { fetch: None, .. } | Operator::Unnest { .. } => {
                below[0] = take(&mut terms, |term| reads_only(term, &inputs[0].columns));
            }
            Operator::Union(columns) => {
                for (branch, below) in below.iter_mut().enumerate() {
                    *below = renamed(&terms, |column| Some(columns.iter().find(|own| own.0 == column)?.1[branch]))?;
                }
                terms.clear();
            }
            _ => {}
        }
        let inputs = inputs.into_iter().zip(below).map(|(input, terms)| self.push(input, terms)).try_collect()?;
        Ok(without_empty_inputs(operator, inputs).filtered(terms))
    }

    fn through_projection(&self, exprs: &[(ColumnId, Expr)], terms: &mut Vec<Expr>) -> Result<Vec<Expr>> {
        let value_of = |column| exprs.iter().find(|(own, _)| *own == column).map(|(_, value)| value.clone());
        let mut below = Vec::new();
        for term in std::mem::take(terms) {
            let inlined = substituted(term.clone(), value_of)?;
            if inlined == term {
                below.push(term);
            } else if inlined.is_volatile() || size(&inlined) > LARGEST_TERM {
                terms.push(term);
            } else {
                below.extend(split_conjunction_owned(self.with_constants_folded(inlined)?));
            }
        }
        Ok(below)
    }

    /// The simplifier is not shown the term again, since what was hidden from its faulty rules no longer is.
    #[recursive::recursive]
    fn with_constants_folded(&self, term: Expr) -> Result<Expr> {
        use logical::Operator::{And, Or};
        match term {
            _ if columns_of(&term).is_empty() && slots_in(&term).is_empty() && !has_parameter(&term) => {
                Ok(simplified(term.clone(), self.columns, self.constants).and_then(revealed).unwrap_or(term))
            }
            Expr::BinaryExpr(BinaryExpr { left, op: op @ (And | Or), right }) => {
                let [left, right] = [self.with_constants_folded(*left)?, self.with_constants_folded(*right)?];
                let is = |side: &Expr, truth| side.as_literal() == Some(&ScalarValue::Boolean(Some(truth)));
                Ok(match () {
                    () if is(&left, op == Or) || is(&right, op == And) => left,
                    () if is(&right, op == Or) || is(&left, op == And) => right,
                    () => logical::binary_expr(left, op, right),
                })
            }
            other => Ok(other),
        }
    }

    /// The terms for each input. Those that must wait for the join are left in `terms`.
    fn through_join(&self, join: &mut Join, inputs: &mut [Node], terms: &mut Vec<Expr>) -> Result<[Vec<Expr>; 2]> {
        let needs = |side: &Node| terms.iter().any(|term| rejects_nulls(term, &side.columns));
        join.kind = match join.kind {
            JoinKind::Left if needs(&inputs[1]) => JoinKind::Inner,
            JoinKind::Full => match (needs(&inputs[0]), needs(&inputs[1])) {
                (true, true) => JoinKind::Inner,
                (true, false) => JoinKind::Left,
                (false, true) => {
                    inputs.swap(0, 1);
                    JoinKind::Left
                }
                (false, false) => return Ok(Default::default()),
            },
            other => other,
        };
        let [left, right] = [&inputs[0].columns, &inputs[1].columns];
        let fixed = take(&mut join.conditions, Expr::is_volatile);
        let mut to_left = take(terms, |term| reads_only(term, left));
        let mut to_right = Vec::new();
        if join.kind == JoinKind::Inner {
            to_right = take(terms, |term| reads_only(term, right));
            join.conditions.append(terms);
        }
        // A left row is dropped by a condition only where it must have a match.
        let filters_left = !join.kind.keeps_lone_left();
        if filters_left {
            to_left.extend(take(&mut join.conditions, |term| reads_only(term, left)));
            to_left.extend(join.conditions.iter().filter_map(|term| self.implied(term, left)));
        }
        to_right.extend(take(&mut join.conditions, |term| reads_only(term, right)));
        to_right.extend(join.conditions.iter().filter_map(|term| self.implied(term, right)));
        to_left.extend(terms.iter().filter_map(|term| self.implied(term, left)));
        for (own, other) in join.conditions.iter().filter_map(|term| self.equated(term, left, right)) {
            copy_tests(&to_left, own, &mut to_right, other)?;
            if filters_left {
                copy_tests(&to_right, other, &mut to_left, own)?;
            }
        }
        // An outer join further down need not pad rows that this one will drop.
        for (side, below) in
            [(0, &mut to_left), (1, &mut to_right)].into_iter().filter(|(side, _)| filters_left || *side == 1)
        {
            for padded in inputs[side].walk().flat_map(padded_inputs) {
                let is_needed =
                    |column: &&ColumnId| join.conditions.iter().any(|term| rejects_nulls(term, &[**column]));
                below.extend(padded.columns.iter().find(is_needed).map(|column| column.expr().is_not_null()));
            }
        }
        join.conditions.extend(fixed);
        Ok([to_left, to_right])
    }

    /// The left and the right column that the term says are equal.
    fn equated(&self, term: &Expr, left: &[ColumnId], right: &[ColumnId]) -> Option<(ColumnId, ColumnId)> {
        let Expr::BinaryExpr(BinaryExpr { left: one, op: logical::Operator::Eq, right: other }) = term else {
            return None;
        };
        let (one, other) = ColumnId::of(one).zip(ColumnId::of(other))?;
        let pair =
            [(one, other), (other, one)].into_iter().find(|(one, other)| left.contains(one) && right.contains(other));
        pair.filter(|_| self.columns.data_type(one) == self.columns.data_type(other))
    }

    /// What an OR says of these columns alone.
    fn implied(&self, term: &Expr, columns: &[ColumnId]) -> Option<Expr> {
        let branches = split_binary(term, logical::Operator::Or);
        (branches.len() > 1)
            .then(|| self.implied_by_each(&branches.into_iter().map(split_conjunction).collect_vec(), columns))?
    }

    /// A test of these columns that holds wherever all the terms of some branch do.
    fn implied_by_each(&self, branches: &[Vec<&Expr>], columns: &[ColumnId]) -> Option<Expr> {
        let is_usable = |term: &&&Expr| {
            term.any_column_refs()
                && reads_only(term, columns)
                && !may_fail(term, self.columns)
                && slots_in(term).is_empty()
        };
        let parts = branches.iter().map(|terms| conjunction(terms.iter().filter(is_usable).copied().cloned()));
        disjunction(parts.collect::<Option<Vec<_>>>()?.into_iter().unique())
    }
}

/// Adds to `target` each comparison of `from` with constants, as one of `to`.
fn copy_tests(source: &[Expr], from: ColumnId, target: &mut Vec<Expr>, to: ColumnId) -> Result<()> {
    for test in source.iter().filter(|term| compares_with_constants(term, from)) {
        let copy = substituted(test.clone(), |_| Some(to.expr()))?;
        if !target.contains(&copy) {
            target.push(copy);
        }
    }
    Ok(())
}

#[recursive::recursive]
fn compares_with_constants(term: &Expr, column: ColumnId) -> bool {
    let is_constant = |expr: &Expr| matches!(expr, Expr::Literal(..) | Expr::Placeholder(_));
    match term {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if op.is_logic_operator() => {
            compares_with_constants(left, column) && compares_with_constants(right, column)
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            op.swap().is_some() && ColumnId::of(left) == Some(column) && is_constant(right)
        }
        Expr::InList(within) => ColumnId::of(&within.expr) == Some(column) && within.list.iter().all(is_constant),
        _ => false,
    }
}

/// A term may go below if it reads only keys that every group has. A total has its row whatever it reads.
fn through_aggregate(aggregate: &Aggregate, terms: &mut Vec<Expr>) -> Result<Vec<Expr>> {
    let is_in_all = |place: &usize| aggregate.sets.iter().flat_map(|own| &own.sets).all(|set| set.contains(place));
    let keys = (0..aggregate.keys.len()).filter(is_in_all).map(|place| aggregate.keys[place].0).collect_vec();
    let below = take(terms, |term| !keys.is_empty() && reads_only(term, &keys));
    renamed(&below, |column| Some(aggregate.keys.iter().find(|key| key.0 == column)?.1))
}

fn without_empty_inputs(mut operator: Operator, mut inputs: Vec<Node>) -> Node {
    if let Operator::Union(columns) = &mut operator {
        for branch in (0..inputs.len()).rev() {
            if is_empty(&inputs[branch]) && inputs.len() > 1 {
                inputs.remove(branch);
                columns.iter_mut().for_each(|(_, read)| _ = read.remove(branch));
            }
        }
    }
    let has_no_rows = match &operator {
        Operator::Join(Join { kind, .. }) => {
            (is_empty(&inputs[0]) && !kind.keeps_lone_right()) || (is_empty(&inputs[1]) && !kind.keeps_lone_left())
        }
        Operator::Aggregate(own) => own.sets.is_none() && !own.keys.is_empty() && is_empty(&inputs[0]),
        Operator::Union(_) => inputs.iter().all(is_empty),
        _ => inputs.first().is_some_and(is_empty),
    };
    let node = Node::new(operator, inputs);
    if has_no_rows { Node::empty(node.columns) } else { node }
}
