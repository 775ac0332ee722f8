//! Drops every column that nothing above it reads, and the work that computes it.

use crate::column::ColumnId;
use crate::expressions::columns_of;
use crate::plan::{Node, Operator, Plan};

pub(crate) fn prune(plan: &mut Plan) {
    let outputs = plan.subplans.iter().map(|subplan| subplan.outputs.clone()).collect();
    let mut pruner = Pruner { is_read: vec![false; plan.columns.count()], outputs };
    pruner.read(plan.query().outputs.iter().copied());
    for subplan in plan.needed_subplans() {
        pruner.prune(&mut plan.subplans[subplan].root);
    }
}

struct Pruner {
    /// By a node that has been seen. A column has one maker, and all its readers are seen before that.
    is_read: Vec<bool>,
    /// By subplan.
    outputs: Vec<Vec<ColumnId>>,
}

impl Pruner {
    fn read(&mut self, columns: impl IntoIterator<Item = ColumnId>) {
        columns.into_iter().for_each(|column| self.is_read[column.index()] = true);
    }

    fn keep_read<T>(&self, pairs: &mut Vec<(ColumnId, T)>) {
        pairs.retain(|(column, _)| self.is_read[column.index()]);
    }

    #[recursive::recursive]
    fn prune(&mut self, node: &mut Node) {
        node.columns.retain(|column| self.is_read[column.index()]);
        match &mut node.operator {
            Operator::Project(exprs) | Operator::Window(exprs) => {
                self.keep_read(exprs);
                if exprs.is_empty() {
                    *node = node.inputs.swap_remove(0);
                    return self.prune(node);
                }
            }
            Operator::Aggregate(aggregate) => {
                self.keep_read(&mut aggregate.calls);
                if aggregate.keys.is_empty() && aggregate.sets.is_none() && aggregate.calls.is_empty() {
                    *node = Node::new(Operator::Values { columns: Vec::new(), rows: vec![Vec::new()] }, Vec::new());
                }
            }
            Operator::Union(columns) => self.keep_read(columns),
            Operator::Source { columns, .. } => self.keep_read(columns),
            Operator::Shared { subplan, columns } => {
                self.keep_read(columns);
                self.read(columns.iter().map(|(_, place)| self.outputs[*subplan][*place]).collect::<Vec<_>>());
            }
            _ => {}
        }
        self.read(node.operator.exprs().into_iter().flat_map(columns_of).chain(node.operator.bare_reads()));
        for subquery in node.operator.subqueries() {
            self.read([self.outputs[subquery][0]]);
        }
        if let Operator::Scan(scan) = &mut node.operator {
            self.keep_read(&mut scan.columns);
        }
        node.inputs.iter_mut().for_each(|input| self.prune(input));
    }
}
