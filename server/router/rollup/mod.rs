//! Computes an aggregate query from a *summary*: rows that each stand for a group of the rows that it reads.
//!
//! The result has the query's names, types and rows. If the summary's columns cannot yield those, the error is what it lacks.
//!
//! ```text
//! summary   a0 = region, a1 = year, n = count(*), m0 = sum(amount), m1 = count(amount)
//! query     SELECT region, avg(amount), count(*) FROM … WHERE year = 2024 GROUP BY region
//! plan      SELECT a0, sum(m0) / sum(m1), sum(n) FROM summary WHERE a1 = 2024 GROUP BY a0
//! ```
//!
//! A view is a summary, and so is an [early aggregate](crate::early).

mod merges;
mod parts;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ident};
pub(crate) use merges::{BITMAP_COUNT, Merger};
use views::{Function, Measure};

use crate::star::AggregateNode;

/// What a summary lacks.
#[derive(Debug, Clone)]
pub enum Missing {
    Attribute(Arc<Expr>),
    Measure(Arc<Measure>),
    /// No view could have it.
    Impossible(String),
}

/// Each expression that it gives is over its own columns.
pub(crate) trait Summary {
    /// An expression that is the same for all the rows of a group. A summary that is yet to be made takes it on.
    fn attribute(&self, expr: &Expr) -> Result<Expr, Missing>;

    /// The same, if that makes no more groups.
    fn at_hand(&self, expr: &Expr) -> Option<Expr>;

    fn measure(&self, function: Function, argument: &Expr) -> Option<Expr>;

    /// A measure that follows from no other.
    fn new_measure(&self, _function: Function, _argument: &Expr) -> Option<Expr> {
        None
    }

    /// Whether a CASE may be taken apart, into attributes that choose and measures that are chosen.
    fn splits(&self, _case: &Expr) -> bool {
        true
    }

    fn row_count(&self) -> Expr;

    /// Whether a sum of it is better kept as a decimal.
    fn may_overflow(&self, _argument: &Expr) -> bool {
        false
    }

    /// True only where the data, as it is now, proves it.
    fn is_never_null(&self, _column: &Column) -> bool {
        false
    }
}

/// A query in terms of a summary's columns.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Rollup {
    pub filter: Option<Expr>,
    pub groups: Vec<Expr>,
    /// Aggregates over the summary's rows. `results` refers to them as `r0`, `r1`, ….
    pub merges: Vec<Expr>,
    /// For each of the query's aggregates, its value. `None` stands for a call of `grouping()`.
    pub results: Vec<Option<Expr>>,
}

/// How many of a summary's rows fall into one of the query's groups.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RowsPerGroup {
    One,
    /// One for each value of this attribute.
    OnePerValue(usize),
    Many,
}

fn group_column(index: usize) -> Expr {
    ident(format!("g{index}"))
}

impl Rollup {
    /// `schema` has the columns that the query's expressions read. `filters` are already over the summary.
    pub fn derive(
        summary: &dyn Summary,
        schema: &DFSchema,
        groups: &[Expr],
        filters: impl FnOnce() -> Result<Vec<Expr>, Missing>,
        aggregates: &[Expr],
    ) -> Result<Self, Missing> {
        let groups = groups.iter().map(|group| summary.attribute(group)).collect::<Result<_, _>>()?;
        let filter = conjunction(filters()?);
        let mut merger = Merger::new(summary, schema);
        let results = aggregates.iter().map(|aggregate| merger.aggregate(aggregate)).collect::<Result<_, _>>()?;
        Ok(Self { filter, groups, merges: merger.merges, results })
    }

    pub fn columns_read(&self) -> impl Iterator<Item = &Column> {
        self.filter.iter().chain(&self.groups).chain(&self.merges).flat_map(Expr::column_refs)
    }

    /// A plan over the summary's rows whose output has the names of the node that it replaces.
    pub fn plan(&self, node: &AggregateNode, mut rows: LogicalPlanBuilder, share: RowsPerGroup) -> Result<LogicalPlan> {
        if let Some(filter) = &self.filter {
            rows = rows.filter(filter.clone())?;
        }
        // Grouping sets put an internal column between the groups and the aggregates.
        let first_aggregate = node.schema.fields().len() - node.aggregates.len();
        let names = (0..self.groups.len()).chain(first_aggregate..).map(|index| node.schema.qualified_field(index));
        let named = |outputs: Vec<Expr>| {
            let pairs = outputs.into_iter().zip(names);
            pairs.map(|(output, (table, field))| output.alias_qualified(table.cloned(), field.name()))
        };
        let has_sets = first_aggregate > self.groups.len();
        let is_one_row = share == RowsPerGroup::One && !has_sets;
        // Without groups, even no rows have a result.
        if let Some(results) = merges::of_one_row(self).filter(|_| is_one_row && !self.groups.is_empty()) {
            return rows.project(named([self.groups.clone(), results].concat()))?.build();
        }

        let read: BTreeSet<&Column> = self.merges.iter().flat_map(Expr::column_refs).collect();
        let groups = self.groups.iter().enumerate().map(|(index, group)| group.clone().alias(format!("g{index}")));
        let rows = rows.project(groups.chain(read.into_iter().cloned().map(Expr::Column)))?;
        let by_group_column = |expr: &Expr| {
            let renamed =
                expr.clone().transform_down(|part| match node.groups.iter().position(|group| *group == part) {
                    Some(index) => Ok(Transformed::new(group_column(index), true, TreeNodeRecursion::Jump)),
                    None => Ok(Transformed::no(part)),
                });
            renamed.map(|renamed| renamed.data)
        };
        let merge = |(index, merge): (usize, &Expr)| {
            let merge = match share {
                RowsPerGroup::One if !has_sets => merges::without_union(merge),
                RowsPerGroup::OnePerValue(attribute) if !has_sets => merges::without_distinct(merge, attribute),
                _ => merge.clone(),
            };
            merge.alias(format!("r{index}"))
        };
        let mut aggregates: Vec<Expr> = self.merges.iter().enumerate().map(merge).collect();
        let mut outputs: Vec<Expr> = (0..self.groups.len()).map(group_column).collect();
        for (result, original) in self.results.iter().zip(node.aggregates) {
            outputs.push(match result {
                Some(result) => result.clone(),
                None => {
                    let grouping = by_group_column(&original.clone().unalias())?;
                    if !aggregates.contains(&grouping) {
                        aggregates.push(grouping.clone());
                    }
                    ident(grouping.schema_name().to_string())
                }
            });
        }
        let grouping: Vec<Expr> = node.grouping.iter().map(by_group_column).collect::<Result<_>>()?;
        rows.aggregate(grouping, aggregates)?.project(named(outputs))?.build()
    }
}
