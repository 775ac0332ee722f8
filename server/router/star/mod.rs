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

mod orient;

use base::error::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchemaRef, ScalarValue};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan};
use itertools::Itertools;
pub(crate) use orient::star_around;
use sql::{Tables, with_values};
use storage::Table;
use views::{JoinTree, canonical};

use crate::joins::{self, JoinGraph, Refusal};
use crate::predicates::tested_operand;

#[derive(Debug, Clone)]
pub struct Star {
    pub tree: JoinTree,
    /// Every column of every table, qualified by its role.
    pub schema: DFSchemaRef,
    /// All must be true.
    pub filters: Vec<Expr>,
    pub groups: Vec<Expr>,
    pub aggregates: Vec<Expr>,
    /// Whether the router added this aggregate for a view's sake. On the base tables it would not be computed.
    pub is_added: bool,
}

/// An Aggregate, or a SELECT DISTINCT, which is one without measures.
pub(crate) struct AggregateNode<'a> {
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
            LogicalPlan::Distinct(Distinct::All(input)) => {
                (input, input.schema().columns().into_iter().map(Expr::Column).collect(), &[][..])
            }
            _ => return None,
        };
        let groups = grouping_set_to_exprlist(&grouping).ok()?.into_iter().cloned().collect();
        Some(Self { input, schema: plan.schema(), grouping, groups, aggregates })
    }
}

impl AggregateNode<'_> {
    /// Takes its input into the graph, and returns its groups and its aggregates over the graph's columns.
    pub fn absorbed_by(&self, graph: &mut JoinGraph) -> Result<[Vec<Expr>; 2], Refusal> {
        let outputs = graph.absorb(self.input)?;
        let inline = |exprs: &[Expr]| -> Result<Vec<Expr>, Refusal> {
            exprs.iter().map(|expr| joins::inline(expr, self.input.schema(), &outputs)).collect()
        };
        Ok([inline(&self.groups)?, inline(self.aggregates)?])
    }
}

/// The largest stored table that the plan reads other than through an aggregate.
pub(crate) fn largest_table_read(plan: &LogicalPlan) -> Option<std::sync::Arc<Table>> {
    let mut largest = None;
    let _ = plan.apply(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            largest = largest.take().into_iter().chain(Table::scanned_by(scan)).max_by_key(|table| table.rows);
        }
        let is_aggregate = matches!(node, LogicalPlan::Aggregate(_) | LogicalPlan::Distinct(Distinct::All(_)));
        Ok(if is_aggregate { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue })
    });
    largest
}

impl Star {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.filters.iter().chain(&self.groups).chain(&self.aggregates)
    }

    /// The comparisons with constants inside its groups and its aggregates.
    pub fn inner_conditions(&self) -> Vec<&Expr> {
        self.groups.iter().chain(&self.aggregates).flat_map(conditions_in).collect()
    }

    pub(crate) fn mapped(&self, change: impl Fn(Expr) -> Result<Expr>) -> Result<Self> {
        let all = |exprs: &[Expr]| exprs.iter().cloned().map(&change).collect::<Result<Vec<_>>>();
        let Self { tree, schema, filters, groups, aggregates, is_added } = self;
        Ok(Self {
            tree: tree.clone(),
            schema: schema.clone(),
            filters: all(filters)?,
            groups: all(groups)?,
            aggregates: all(aggregates)?,
            is_added: *is_added,
        })
    }

    /// As it would have been recognised with these values for its parameters.
    pub(crate) fn with_values(&self, values: &[ScalarValue]) -> Result<Self> {
        self.mapped(|expr| Ok(canonical(with_values(expr, values)?, &self.schema)?))
    }

    pub(crate) fn recognise(node: &AggregateNode, tables: &Tables) -> Result<Self, Refusal> {
        let mut graph = JoinGraph::hoping_for_keys();
        let [groups, aggregates] = node.absorbed_by(&mut graph)?;
        let rooted = orient::orient(&graph, &aggregates)?;
        let schema = rooted.tree.schema(tables)?;
        let finish = |exprs: Vec<Expr>| -> Result<Vec<Expr>, Refusal> {
            exprs.into_iter().map(|expr| Ok(canonical(rooted.by_role(expr)?, &schema)?)).collect()
        };
        let filters = rooted.matched.iter().cloned().chain(finish(rooted.filters.clone())?).unique().collect();
        let groups = finish(groups)?;
        let aggregates = finish(aggregates)?;
        Ok(Self { tree: rooted.tree, schema: schema.into(), filters, groups, aggregates, is_added: false })
    }
}

/// The expression's comparisons of a value with constants.
pub(crate) fn conditions_in(expr: &Expr) -> Vec<&Expr> {
    let mut conditions = Vec::new();
    let _ = expr.apply(|part| {
        let has_constant = !matches!(part, Expr::IsNull(_) | Expr::IsNotNull(_)) && tested_operand(part).is_some();
        conditions.extend(has_constant.then_some(part));
        Ok(TreeNodeRecursion::Continue)
    });
    conditions
}
