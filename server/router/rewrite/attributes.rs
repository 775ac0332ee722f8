//! Computes an expression from a view's attributes.
//!
//! A dimension's column that the view lacks is had by *joining back*, if the view has the key that refers to it:
//!
//! ```text
//! view by (shop);  GROUP BY region     is     view LEFT JOIN shops ON a0 = id  GROUP BY region
//! ```

use std::cell::RefCell;

use base::error::Result;
use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, ident};
use sql::Tables;
use views::{Definition, Function, Grain, ROW_COUNT, Role, attribute_column, measure_column};

use crate::guard::guarded;
use crate::predicates::PredicateAnalyzer;
use crate::rollup::{Missing, Rollup, Summary};

pub(super) struct ViewColumns<'a> {
    view: &'a Definition,
    analyzer: PredicateAnalyzer<'a>,
    /// One that all the rows which are read pass.
    guard: Option<&'a Expr>,
    /// Each comes after those that it depends on.
    joins: RefCell<Vec<(Role, JoinBack)>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct JoinBack {
    pub table: String,
    /// Its columns go by this and then their own names.
    prefix: String,
    pub conditions: Vec<Expr>,
}

impl JoinBack {
    pub(super) fn owns(&self, column: &Column) -> bool {
        column.name.starts_with(&self.prefix)
    }

    pub(super) fn dimension(&self, tables: &Tables) -> Result<LogicalPlan> {
        let table = &tables[&self.table];
        let named =
            table.schema.fields().iter().map(|own| ident(own.name()).alias(format!("{}{}", self.prefix, own.name())));
        Ok(table.plan(&self.table)?.project(named)?.build()?)
    }
}

impl Summary for ViewColumns<'_> {
    fn attribute(&self, expr: &Expr) -> Result<Expr, Missing> {
        let mut missing = None;
        let derived = expr.clone().transform_down(|part| {
            let found = match self.view.attribute(&part).or_else(|| self.under_guard(&part)) {
                Some(index) => Ok(attribute_column(index)),
                None if part.try_as_col().is_some() || self.analyzer.tree.is_matched_flag(&part) => self.leaf(&part),
                None => match self.over_time_grain(&part) {
                    Some(found) => found,
                    None => return Ok(Transformed::no(part)),
                },
            };
            Ok(match found.or_else(|lack| self.joined_back(&part).ok_or(lack)) {
                Ok(derived) => Transformed::new(derived, true, TreeNodeRecursion::Jump),
                Err(lack) => {
                    missing = Some(lack);
                    Transformed::new(part, false, TreeNodeRecursion::Stop)
                }
            })
        });
        let derived = derived.map_err(|error| Missing::Impossible(error.to_string()))?;
        missing.map_or(Ok(derived.data), Err)
    }

    fn at_hand(&self, expr: &Expr) -> Option<Expr> {
        self.attribute(expr).ok()
    }

    fn measure(&self, function: Function, argument: &Expr) -> Option<Expr> {
        self.view.measure(function, argument).map(measure_column)
    }

    fn row_count(&self) -> Expr {
        ident(ROW_COUNT)
    }

    fn may_overflow(&self, argument: &Expr) -> bool {
        self.analyzer.tree.may_overflow(argument, self.analyzer.tables)
    }

    fn is_never_null(&self, column: &Column) -> bool {
        self.view.tree.fact_role().owns(column) && !self.analyzer.tables[&self.view.tree.fact].has_nulls(&column.name)
    }
}

impl<'a> ViewColumns<'a> {
    pub fn new(view: &'a Definition, analyzer: PredicateAnalyzer<'a>, guard: Option<&'a Expr>) -> Self {
        Self { view, analyzer, guard, joins: RefCell::default() }
    }

    fn under_guard(&self, part: &Expr) -> Option<usize> {
        let wanted = Some((self.guard?, part));
        self.view.attributes.iter().position(|attribute| guarded(attribute) == wanted)
    }

    /// The joins that the roll-up reads, with those that lead to them.
    pub fn joins_for(self, rollup: &Rollup) -> Vec<JoinBack> {
        let mut joins: Vec<JoinBack> = Vec::new();
        for (_, join) in self.joins.into_inner().into_iter().rev() {
            let later = joins.iter().flat_map(|later| &later.conditions).flat_map(Expr::column_refs);
            if rollup.columns_read().chain(later).any(|column| join.owns(column)) {
                joins.insert(0, join);
            }
        }
        joins
    }

    /// A join's flag follows from its key, and a column follows from nothing.
    fn leaf(&self, part: &Expr) -> Result<Expr, Missing> {
        let key = if let Expr::IsNotNull(key) = part { self.view.attribute(key) } else { None };
        key.map(|index| attribute_column(index).is_not_null()).ok_or_else(|| Missing::Attribute(part.clone().into()))
    }

    /// For a part that reads one column.
    fn joined_back(&self, part: &Expr) -> Option<Expr> {
        let column = part.column_refs().into_iter().next()?;
        let join = self.analyzer.tree.join_of(column)?;
        let known = self.joins.borrow().iter().find(|(role, _)| *role == join.role).map(|(_, own)| own.prefix.clone());
        let prefix = match known {
            Some(prefix) => prefix,
            None => {
                let parents: Vec<Expr> =
                    join.keys.iter().map(|(parent, _)| self.at_hand(parent)).collect::<Option<_>>()?;
                let prefix = format!("j{}_", self.joins.borrow().len());
                let equal = |(parent, (_, key)): (Expr, &(Expr, String))| parent.eq(ident(format!("{prefix}{key}")));
                let conditions = parents.into_iter().zip(&join.keys).map(equal).collect();
                let back = JoinBack { table: join.table.clone(), prefix: prefix.clone(), conditions };
                self.joins.borrow_mut().push((join.role.clone(), back));
                prefix
            }
        };
        with_column(part, ident(format!("{prefix}{}", column.name))).ok()
    }

    /// `None` unless `part` is about a time column that the view keeps only at a coarser grain.
    fn over_time_grain(&self, part: &Expr) -> Option<Result<Expr, Missing>> {
        let schema = self.analyzer.schema;
        let is_coarsened = |column: &Column| {
            self.view.keeps_time(column) && self.view.attribute(&Expr::Column(column.clone())).is_none()
        };
        if !self.view.has_times() || !part.column_refs().into_iter().any(is_coarsened) {
            return None;
        }
        let required = Grain::required_by(part, schema).map(|(column, grain)| (column.clone(), grain));
        let (column, grain) =
            required.or_else(|| self.analyzer.tested_grain(part)).or_else(|| self.analyzer.local_grain(part))?;
        let Some(index) = self.view.time_attribute(&column, grain) else {
            // A part of it may still be an attribute, such as the hour inside `hour(ts) + 1`.
            let bare = part.exists(|inner| Ok(self.view.attribute(inner).is_some())).is_ok_and(|found| !found);
            return bare.then(|| Err(Missing::Attribute(grain.attribute(&column, schema).into())));
        };
        Some(with_column(part, attribute_column(index)).map_err(|error| Missing::Impossible(error.message)))
    }
}

/// The part with this in the place of its one column.
pub(super) fn with_column(part: &Expr, column: Expr) -> Result<Expr> {
    let replaced = part.clone().transform_up(|inner| match inner {
        Expr::Column(_) => Ok(Transformed::yes(column.clone())),
        other => Ok(Transformed::no(other)),
    });
    Ok(replaced?.data)
}
