//! Rewrites a star query into a filter and a second aggregation over one view's rows.
//!
//! The result has the query's names, types and rows. If the view's columns cannot yield those, the error is what it lacks.
//!
//! ```text
//! view    a0 = region, a1 = year, n = count(*), m0 = sum(amount), m1 = count(amount)
//! query   SELECT region, avg(amount), count(*) FROM … WHERE year = 2024 GROUP BY region
//! plan    SELECT a0, sum(m0) / sum(m1), sum(n) FROM view WHERE a1 = 2024 GROUP BY a0
//! ```
//!
//! The whole filter is applied again, so the fragments that are read may hold more than the query wants.

mod attributes;
mod measures;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ident};
use storage::Table;
use views::{Definition, Measure};

use crate::predicates::PredicateAnalyzer;
use crate::star::{AggregateNode, Star};

/// What a view lacks.
#[derive(Debug, Clone)]
pub enum Missing {
    Attribute(Arc<Expr>),
    Measure(Arc<Measure>),
    /// No view could have it.
    Impossible(String),
}

/// A star query in terms of one view's columns.
#[derive(Debug, Clone)]
pub struct Rollup {
    pub filter: Option<Expr>,
    pub groups: Vec<Expr>,
    /// Aggregates over the view's rows. `results` refers to them as `r0`, `r1`, ….
    pub merges: Vec<Expr>,
    /// For each of the query's aggregates, its value. `None` stands for a call of `grouping()`.
    pub results: Vec<Option<Expr>>,
}

struct Matcher<'a> {
    view: &'a Definition,
    fact: &'a Table,
    analyzer: PredicateAnalyzer<'a>,
    merges: Vec<Expr>,
}

impl Matcher<'_> {
    fn filter(&self, filters: &[Expr]) -> Result<Option<Expr>, Missing> {
        Ok(conjunction(filters.iter().map(|filter| self.over_attributes(filter)).collect::<Result<Vec<_>, _>>()?))
    }
}

fn group_column(index: usize) -> Expr {
    ident(format!("g{index}"))
}

impl Rollup {
    pub fn derive(star: &Star, view: &Definition, fact: &Table, analyzer: PredicateAnalyzer) -> Result<Self, Missing> {
        let mut matcher = Matcher { view, fact, analyzer, merges: Vec::new() };
        let groups = star.groups.iter().map(|group| matcher.over_attributes(group)).collect::<Result<_, _>>()?;
        let filter = matcher.filter(&star.filters)?;
        let results = star.aggregates.iter().map(|aggregate| matcher.aggregate(aggregate)).collect::<Result<_, _>>()?;
        Ok(Self { filter, groups, merges: matcher.merges, results })
    }

    /// The same for a query with these filters, if the view can apply them.
    pub fn refiltered(
        &self,
        filters: &[Expr],
        view: &Definition,
        fact: &Table,
        analyzer: PredicateAnalyzer,
    ) -> Result<Self, Missing> {
        let filter = Matcher { view, fact, analyzer, merges: Vec::new() }.filter(filters)?;
        Ok(Self { filter, ..self.clone() })
    }

    /// A plan over the view's rows whose output has the names of the node that it replaces.
    pub fn plan(&self, node: &AggregateNode, mut rows: LogicalPlanBuilder) -> Result<LogicalPlan> {
        if let Some(filter) = &self.filter {
            rows = rows.filter(filter.clone())?;
        }
        let read: std::collections::BTreeSet<&Column> = self.merges.iter().flat_map(Expr::column_refs).collect();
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
        let mut aggregates: Vec<Expr> =
            self.merges.iter().enumerate().map(|(index, merge)| merge.clone().alias(format!("r{index}"))).collect();
        let mut outputs: Vec<Expr> = (0..self.groups.len()).map(group_column).collect();
        for (result, original) in self.results.iter().zip(node.aggregates) {
            outputs.push(match result {
                Some(result) => result.clone(),
                None => {
                    let grouping = by_group_column(&original.clone().unalias())?;
                    aggregates.push(grouping.clone());
                    ident(grouping.schema_name().to_string())
                }
            });
        }

        // Grouping sets put an internal column between the groups and the aggregates.
        let first_aggregate = node.schema.fields().len() - node.aggregates.len();
        let names = (0..self.groups.len()).chain(first_aggregate..).map(|index| node.schema.qualified_field(index));
        let named = outputs
            .into_iter()
            .zip(names)
            .map(|(output, (table, field))| output.alias_qualified(table.cloned(), field.name()));
        let grouping: Vec<Expr> = node.grouping.iter().map(by_group_column).collect::<Result<_>>()?;
        rows.aggregate(grouping, aggregates)?.project(named)?.build()
    }
}
