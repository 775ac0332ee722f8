//! Lets a join or a top-N tell the scans below it which values it can use.
//!
//! A join builds its table before its other input starts. So the scans of that input can drop each row whose key the
//! table lacks, before they read its other columns, and also where an aggregate or more joins lie between:
//!
//! ```text
//! parts JOIN (SELECT part, avg(quantity) FROM lines GROUP BY part) ON id = part WHERE brand = 'x'
//! ```
//!
//! Here only the lines of that brand are averaged.

use vector::is_integer_like;

use crate::column::{ColumnId, Columns};
use crate::expressions::{unscaled, unwidened};
use crate::plan::{FilterId, JoinKind, Node, Operator, Plan};

pub(crate) fn pass_keys_to_scans(plan: &mut Plan) {
    let order = plan.needed_subplans();
    let mut passer = Passer { columns: &plan.columns, filters: 0 };
    order.into_iter().for_each(|subplan| passer.visit(&mut plan.subplans[subplan].root));
    plan.key_filters = passer.filters;
}

struct Passer<'a> {
    columns: &'a Columns,
    filters: usize,
}

impl Passer<'_> {
    #[recursive::recursive]
    fn visit(&mut self, node: &mut Node) {
        node.inputs.iter_mut().for_each(|input| self.visit(input));
        match &mut node.operator {
            Operator::Join(join) if !join.kind.keeps_lone_left() => {
                for key in join.keys.iter_mut().filter(|key| !key.nulls_match) {
                    key.publishes =
                        unwidened(&key.left, self.columns).and_then(|column| self.offer(&mut node.inputs[0], column));
                }
            }
            Operator::Sort { keys, fetch: Some(_), publishes } => {
                *publishes = keys.first().and_then(|key| self.offer(&mut node.inputs[0], key.column));
            }
            _ => {}
        }
    }

    fn offer(&mut self, node: &mut Node, column: ColumnId) -> Option<FilterId> {
        let filter = FilterId(self.filters);
        let is_taken = is_integer_like(self.columns.data_type(column)) && self.pass(node, filter, column);
        self.filters += usize::from(is_taken);
        is_taken.then_some(filter)
    }

    /// Returns whether some scan took it.
    #[recursive::recursive]
    fn pass(&self, node: &mut Node, filter: FilterId, column: ColumnId) -> bool {
        let Node { operator, inputs, .. } = node;
        let mut targets: Vec<(usize, ColumnId)> = Vec::new();
        let owner = inputs.iter().position(|input| input.has_all(&[column]));
        match operator {
            Operator::Scan(scan) => {
                scan.key_filters.push((filter, column));
                return true;
            }
            Operator::Project(exprs) if owner.is_none() => {
                let value = exprs.iter().find(|(own, _)| *own == column);
                targets.extend(value.and_then(|(_, value)| unscaled(value, self.columns)).map(|read| (0, read)));
            }
            Operator::Filter(_)
            | Operator::Project(_)
            | Operator::Sort { fetch: None, .. }
            | Operator::Unnest { .. } => {
                targets.extend(owner.map(|_| (0, column)));
            }
            Operator::Join(join) => {
                let is_padded = |side: &usize| {
                    matches!((side, join.kind), (_, JoinKind::Full) | (0, JoinKind::Right) | (1, JoinKind::Left))
                };
                let Some(side) = owner.filter(|side| !is_padded(side)) else { return false };
                targets.push((side, column));
                // The other side's rows with that key could only match rows that are dropped.
                for key in &join.keys {
                    let sides = [&key.left, &key.right].map(|value| unwidened(value, self.columns));
                    targets
                        .extend(sides[1 - side].filter(|_| sides[side] == Some(column)).map(|equal| (1 - side, equal)));
                }
            }
            Operator::Aggregate(own) if own.sets.is_none() => {
                targets.extend(own.keys.iter().filter(|key| key.0 == column).map(|key| (0, key.1)));
            }
            Operator::Union(columns) => {
                targets.extend(
                    columns.iter().filter(|own| own.0 == column).flat_map(|own| own.1.iter().copied().enumerate()),
                );
            }
            _ => {}
        }
        targets
            .into_iter()
            .fold(false, |is_taken, (input, column)| self.pass(&mut inputs[input], filter, column) | is_taken)
    }
}
