//! Recognises an aggregate as a star query: one fact table, many-to-one joins, filters, groups
//! and measures.
//!
//! The result does not depend on aliases, on the order of the tables, or on whether a join was
//! written with JOIN or with a comma. Every join becomes a LEFT join, and an inner one adds the
//! filter that it matched.
//!
//! ```text
//! SELECT s.region, sum(x.amount) FROM shops s, sales x WHERE x.shop = s.id AND x.qty > 0 GROUP BY 1
//!
//! tree         sales LEFT JOIN shops ON shop = id
//! filters      id IS NOT NULL, qty > 0
//! groups       region
//! aggregates   sum(amount)
//! ```
//!
//! It may refuse a query that is a star. It accepts a join only once the key is known to be unique.

mod flatten;
mod orient;

use base::error::Error;
use datafusion::common::DFSchemaRef;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan};
use itertools::Itertools;
use sql::Tables;
use storage::{Key, Table};
use views::{JoinTree, canonical};

use self::flatten::JoinGraph;

#[derive(Debug, Clone)]
pub struct Star {
    pub tree: JoinTree,
    /// Every column of every table, qualified by its role.
    pub schema: DFSchemaRef,
    /// All must be true.
    pub filters: Vec<Expr>,
    pub groups: Vec<Expr>,
    pub aggregates: Vec<Expr>,
}

pub enum Refusal {
    Reason(String),
    /// Check this key, then ask again.
    Unchecked(std::sync::Arc<Table>, Key),
}

impl<E: Into<Error>> From<E> for Refusal {
    fn from(error: E) -> Self {
        Self::Reason(error.into().message)
    }
}

fn refuse<T>(reason: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal::Reason(reason.into()))
}

/// An Aggregate, or a SELECT DISTINCT, which is one without measures.
pub struct AggregateNode<'a> {
    pub input: &'a LogicalPlan,
    pub schema: &'a DFSchemaRef,
    /// As written, perhaps with grouping sets.
    pub grouping: Vec<Expr>,
    /// Each group expression once, in the order of the output.
    pub groups: Vec<Expr>,
    pub aggregates: &'a [Expr],
}

impl<'a> AggregateNode<'a> {
    pub fn of(plan: &'a LogicalPlan) -> Option<Self> {
        let (input, grouping, aggregates) = match plan {
            LogicalPlan::Aggregate(node) => (&node.input, node.group_expr.clone(), &node.aggr_expr[..]),
            LogicalPlan::Distinct(Distinct::All(input)) if !matches!(**input, LogicalPlan::Union(_)) => {
                (input, input.schema().columns().into_iter().map(Expr::Column).collect(), &[][..])
            }
            _ => return None,
        };
        let groups = grouping_set_to_exprlist(&grouping).ok()?.into_iter().cloned().collect();
        Some(Self { input, schema: plan.schema(), grouping, groups, aggregates })
    }
}

impl Star {
    pub fn recognise(node: &AggregateNode, tables: &Tables) -> Result<Self, Refusal> {
        let mut graph = JoinGraph::default();
        let outputs = graph.absorb(node.input)?;
        let inline = |exprs: &[Expr]| -> Result<Vec<Expr>, Refusal> {
            exprs.iter().map(|expr| flatten::inline(expr, node.input.schema(), &outputs)).collect()
        };
        let groups = inline(&node.groups)?;
        let aggregates = inline(node.aggregates)?;
        let rooted = orient::orient(&graph, &aggregates)?;
        let schema = rooted.tree.schema(tables)?;
        let finish = |exprs: Vec<Expr>| -> Result<Vec<Expr>, Refusal> {
            exprs.into_iter().map(|expr| Ok(canonical(rooted.by_role(expr)?, &schema)?)).collect()
        };
        let filters = rooted.matched.iter().cloned().chain(finish(rooted.filters.clone())?).unique().collect();
        let groups = finish(groups)?;
        let aggregates = finish(aggregates)?;
        Ok(Self { tree: rooted.tree, schema: schema.into(), filters, groups, aggregates })
    }
}
