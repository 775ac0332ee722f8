//! Rewrites a star query onto one view's rows.
//!
//! It is a [roll-up](crate::rollup) of those rows. Before that they may be [joined back](attributes) to a dimension, and
//! have the [edges](edges) of a range of time added. The whole filter is applied again, so the fragments that are read
//! may hold more than the query wants.

mod attributes;
mod edges;
mod late_joins;

use std::collections::BTreeSet;
use std::sync::Arc;

use base::error::Result;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Operator};
pub(crate) use edges::{Edges, ranged_column};
use itertools::Itertools;
use sql::{Engine, Tables};
use storage::PieceScan;
use views::{Contents, Definition, attribute_column};

use self::attributes::{JoinBack, ViewColumns};
use crate::predicates::PredicateAnalyzer;
use crate::rollup::{Missing, Rollup, RowsPerGroup, Summary};
use crate::star::{AggregateNode, Star};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Rewrite {
    pub rollup: Rollup,
    pub joins: Vec<JoinBack>,
    pub edges: Option<Edges>,
    /// The view's attributes that may differ among the rows of one of the query's groups.
    finer: Vec<usize>,
}

impl Rewrite {
    pub fn derive(star: &Star, view: &Definition, analyzer: PredicateAnalyzer) -> Result<Self, Missing> {
        Self::under(None, star, view, analyzer).or_else(|lack| {
            let mut guards = star.guards_in(view).into_iter();
            guards.find_map(|guard| Self::under(Some(guard), star, view, analyzer).ok()).ok_or(lack)
        })
    }

    /// With a [guard](crate::guard) and its place among the attributes, or with none.
    fn under(
        guard: Option<(&Expr, usize)>,
        star: &Star,
        view: &Definition,
        analyzer: PredicateAnalyzer,
    ) -> Result<Self, Missing> {
        let columns = ViewColumns::new(view, analyzer, guard.map(|(guard, _)| guard));
        let settled = guard.map(|(guard, _)| split_conjunction(guard)).unwrap_or_default();
        let mut unaligned = Vec::new();
        let filters = || {
            let mut derived = Vec::from_iter(guard.map(|(_, place)| attribute_column(place)));
            for filter in star.filters.iter().filter(|filter| !settled.contains(filter)) {
                match columns.attribute(filter) {
                    Err(lack) if ranged_column(filter, &star.schema).is_some() => unaligned.push((filter, lack)),
                    outcome => derived.push(outcome?),
                }
            }
            Ok(derived)
        };
        let rollup = Rollup::derive(&columns, &star.schema, &star.groups, filters, &star.aggregates);
        let rollup = rollup.map_err(|lack| unaligned.first().map_or(lack, |(_, earlier)| earlier.clone()))?;
        let joins = columns.joins_for(&rollup);
        let mut rewrite = Self { finer: finer_attributes(&rollup, view), rollup, joins, edges: None };
        if let Some((_, lack)) = unaligned.first() {
            let ranges = unaligned.iter().map(|(filter, _)| *filter).collect_vec();
            let edges = Edges::of(&ranges, star, view, &rewrite.columns_read(view));
            rewrite.edges = Some(edges.ok_or_else(|| lack.clone())?);
        }
        Ok(rewrite)
    }

    /// By their places in the view.
    fn columns_read(&self, view: &Definition) -> Vec<usize> {
        let keys = self.joins.iter().flat_map(|join| &join.conditions).flat_map(Expr::column_refs);
        let places =
            self.rollup.columns_read().chain(keys).filter_map(|column| view.schema.index_of(&column.name).ok());
        places.sorted_unstable().dedup().collect()
    }

    pub fn rows_per_group(&self, contents: &Contents) -> RowsPerGroup {
        match self.finer.iter().filter(|attribute| !contents.is_constant(**attribute)).at_most_one() {
            Ok(finer) if self.edges.is_none() && contents.has_each_group_once() => {
                finer.map_or(RowsPerGroup::One, |attribute| RowsPerGroup::OnePerValue(*attribute))
            }
            _ => RowsPerGroup::Many,
        }
    }

    /// `None` unless its filter can be left to the scan of the view. Its plan must take each group to have many rows.
    pub fn without_filter(&self) -> Option<Self> {
        let Self { rollup, joins, edges, finer } = self;
        (edges.is_none() && !rollup.filter.iter().any(|filter| self.reads_joins(filter))).then(|| {
            let Rollup { filter: _, groups, merges, results } = rollup;
            let rollup =
                Rollup { filter: None, groups: groups.clone(), merges: merges.clone(), results: results.clone() };
            let finer = if joins.is_empty() { Vec::new() } else { finer.clone() };
            Self { rollup, joins: joins.clone(), edges: None, finer }
        })
    }

    pub fn plan(
        &self,
        node: &AggregateNode,
        view: &Definition,
        share: RowsPerGroup,
        scan: Arc<PieceScan>,
        tables: &Tables,
    ) -> Result<LogicalPlan> {
        let mut rows = scan.plan()?;
        if let Some(edges) = &self.edges {
            rows = edges.added_to(rows, view, &self.columns_read(view), tables)?;
        }
        match self.groups_before_joins(node).filter(|_| share != RowsPerGroup::One) {
            Some(groups) => self.plan_with_late_joins(node, groups, rows, share, tables),
            None => Ok(self.rollup.plan(node, self.joined_back(rows, tables)?, share)?),
        }
    }

    fn joined_back(&self, mut rows: LogicalPlanBuilder, tables: &Tables) -> Result<LogicalPlanBuilder> {
        for join in &self.joins {
            rows = rows.join_on(join.dimension(tables)?, JoinType::Left, join.conditions.clone())?;
        }
        Ok(rows)
    }
}

/// The attributes that are neither groups, nor held to one value by the filter, nor follow from those that are.
fn finer_attributes(rollup: &Rollup, view: &Definition) -> Vec<usize> {
    let conditions = rollup.filter.iter().flat_map(split_conjunction).collect_vec();
    let is_settled = |place: &usize| {
        let column = attribute_column(*place);
        let own = view.schema.field(*place).data_type();
        let equals = |value: &Expr| {
            let other = Engine::type_of(value, &view.source).ok().filter(|_| !value.any_column_refs());
            let is_alike = |other: DataType| match own.is_string() {
                true => other.is_string(),
                false => other == *own || other.is_string() || (own.is_integer() && other.is_signed_integer()),
            };
            other.is_some_and(is_alike) && !value.is_volatile()
        };
        let fixes = |condition: &&Expr| match condition {
            Expr::BinaryExpr(test) if test.op == Operator::Eq => *test.left == column && equals(&test.right),
            flag => **flag == column,
        };
        rollup.groups.contains(&column) || conditions.iter().any(fixes)
    };
    let (settled, others): (Vec<usize>, Vec<usize>) = (0..view.attributes.len()).partition(is_settled);
    let columns: BTreeSet<_> = settled.iter().filter_map(|place| view.attributes[*place].try_as_col()).collect();
    // A dimension's row follows from the key that refers to it. Each join comes after those that it depends on.
    let mut joined = Vec::new();
    let follows = |expr: &Expr, joined: &[&views::Role]| {
        expr.column_refs().iter().all(|column| columns.contains(column) || joined.iter().any(|role| role.owns(column)))
    };
    for join in &view.tree.joins {
        if join.keys.iter().all(|(parent, _)| follows(parent, &joined)) {
            joined.push(&join.role);
        }
    }
    others.into_iter().filter(|place| !follows(&view.attributes[*place], &joined)).collect()
}
