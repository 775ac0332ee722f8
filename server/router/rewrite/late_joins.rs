//! Joins back after the roll-up, where a dimension only labels groups that its key has already told apart.
//!
//! ```text
//! GROUP BY shop, city     is     (view GROUP BY a0) LEFT JOIN shops ON a0 = id
//! ```

use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ident};
use itertools::Itertools;
use sql::Tables;
use views::attribute_column;

use super::Rewrite;
use crate::rollup::{Rollup, RowsPerGroup};
use crate::star::AggregateNode;

impl Rewrite {
    fn is_joined(&self, column: &Column) -> bool {
        self.joins.iter().any(|join| join.owns(column))
    }

    pub(super) fn reads_joins(&self, expr: &Expr) -> bool {
        expr.column_refs().into_iter().any(|column| self.is_joined(column))
    }

    /// What to group by before the joins. `None` unless that makes the query's very groups.
    pub(super) fn groups_before_joins(&self, node: &AggregateNode) -> Option<Vec<Expr>> {
        let Rollup { filter, groups, merges, results } = &self.rollup;
        let (late, early): (Vec<&Expr>, Vec<&Expr>) = groups.iter().partition(|group| self.reads_joins(group));
        let read = late.iter().copied().chain(self.joins.iter().flat_map(|join| &join.conditions));
        let carried = read.flat_map(Expr::column_refs).filter(|column| !self.is_joined(column)).sorted();
        let carried = carried.cloned().map(Expr::Column).collect_vec();
        let is_possible = !late.is_empty()
            && node.grouping == node.groups
            && results.iter().all(Option::is_some)
            && !filter.iter().chain(merges).any(|own| self.reads_joins(own))
            && !self.finer.iter().any(|place| carried.contains(&attribute_column(*place)));
        is_possible.then(|| early.into_iter().cloned().chain(carried).unique().collect())
    }

    pub(super) fn plan_with_late_joins(
        &self,
        node: &AggregateNode,
        groups: Vec<Expr>,
        rows: LogicalPlanBuilder,
        share: RowsPerGroup,
        tables: &Tables,
    ) -> Result<LogicalPlan> {
        // A column keeps its name, by which the joins know it.
        let name =
            |(place, group): (usize, &Expr)| group.try_as_col().map_or(format!("k{place}"), |own| own.name.clone());
        let keys = groups.iter().enumerate().map(name).collect_vec();
        let values = (0..node.aggregates.len()).map(|place| format!("v{place}")).collect_vec();
        let fields = keys.iter().chain(&values).map(|name| Field::new(name, DataType::Null, true)).collect();
        let schema = &Arc::new(DFSchema::from_unqualified_fields(fields, Default::default())?);
        let inner = AggregateNode { schema, grouping: groups.clone(), groups: groups.clone(), ..*node };
        let grouped = Rollup { groups: groups.clone(), ..self.rollup.clone() }.plan(&inner, rows, share)?;

        let output = |group: &Expr| match groups.iter().position(|own| own == group) {
            Some(place) => ident(&keys[place]),
            None => group.clone(),
        };
        let outputs = self.rollup.groups.iter().map(output).chain(values.iter().map(ident)).zip(node.schema.iter());
        let named = outputs.map(|(output, (table, field))| output.alias_qualified(table.cloned(), field.name()));
        Ok(self.joined_back(grouped.into(), tables)?.project(named)?.build()?)
    }
}
