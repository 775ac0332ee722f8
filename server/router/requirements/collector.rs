//! Gathers the attributes and measures that each part of a query asks of a view.

use std::cell::RefCell;

use advisor::Value;
use base::values::is_ordered;
use datafusion::common::Column;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, ExprSchemable, Operator};
use itertools::Itertools;
use sql::{Engine, is_constant};
use views::grain::{ticks_per_day, unit_call};
use views::{Function, Grain, Measure, is_timeless};

use super::Habits;
use crate::predicates::PredicateAnalyzer;
use crate::rewrite::ranged_column;
use crate::rollup::{Missing, Summary};
use crate::star::{Star, conditions_in};

/// A shorter range is mostly edges, for a view by day.
const FEWEST_DAYS: i128 = 3;
const SPARSE_SPAN: u64 = 1 << 48;

pub(super) struct Collector<'a> {
    analyzer: PredicateAnalyzer<'a>,
    habits: Habits<'a>,
    pub attributes: RefCell<Vec<Expr>>,
    pub measures: RefCell<Vec<Measure>>,
}

impl<'a> Collector<'a> {
    pub fn new(analyzer: PredicateAnalyzer<'a>, habits: Habits<'a>) -> Self {
        Self { analyzer, habits, attributes: RefCell::default(), measures: RefCell::default() }
    }

    pub fn add(&self, attribute: &Expr) {
        let mut attributes = self.attributes.borrow_mut();
        if !attributes.contains(attribute) {
            attributes.push(attribute.clone());
        }
    }

    /// A view's definition is kept as SQL, so an expression must also read back as itself.
    fn is_storable(&self, expr: &Expr) -> bool {
        let PredicateAnalyzer { tree, engine, tables, .. } = self.analyzer;
        let reads_back =
            || tree.parse(&tree.sql(expr), &tree.aliases(), tables, engine).is_ok_and(|read| read == *expr);
        let changes = || conditions_in(expr).iter().any(|condition| self.habits.changing.contains(condition));
        !self.habits.failing.contains(expr)
            && (expr.try_as_col().is_some() || (is_timeless(expr) && !changes() && reads_back()))
    }

    pub fn can_be_attribute(&self, expr: &Expr) -> bool {
        Engine::type_of(expr, self.analyzer.schema).is_ok_and(|data_type| is_ordered(&data_type))
            && self.is_storable(expr)
    }

    /// The attribute for a function of a time column.
    fn time_attribute(&self, expr: &Expr) -> Option<Expr> {
        let (column, grain) = Grain::required_by(expr, self.analyzer.schema)?;
        // The hour of the day has 24 values, and the hours of a year 8,760.
        let is_cyclic = grain < Grain::Month && unit_call(expr, "date_part").is_some();
        Some(if is_cyclic { expr.clone() } else { grain.attribute(column, self.analyzer.schema) })
    }

    pub fn group(&self, expr: &Expr) {
        let attribute = self.time_attribute(expr).unwrap_or_else(|| expr.clone());
        if !is_constant(expr) && self.can_be_attribute(&attribute) { self.add(&attribute) } else { self.filter(expr) }
    }

    /// The timestamp column, if the filter starts or ends a range of days within an hour. A view by day serves that,
    /// with its edges from the tables.
    pub fn long_range<'f>(&self, filter: &'f Expr, star: &Star) -> Option<&'f Column> {
        let column = ranged_column(filter, &star.schema)?;
        let per_day = ticks_per_day(&Expr::Column(column.clone()).get_type(&star.schema).ok()?)?;
        self.analyzer.tested_grain(filter).filter(|(_, grain)| *grain < Grain::Hour)?;
        let limits = star.filters.iter().filter(|other| ranged_column(other, &star.schema) == Some(column));
        let sets = self.analyzer.value_filter(&limits.cloned().collect_vec()).predicate.simple_predicates();
        let within = sets.into_values().reduce(|one, other| one.intersection(&other))?;
        let is_long = within.ranges().all(|range| match range.start.zip(range.end) {
            Some((Value::Int(start), Value::Int(end))) => end - start >= FEWEST_DAYS * per_day,
            _ => true,
        });
        is_long.then_some(column)
    }

    /// Whether it is a column such as a hash, whose values lie too far apart for a bitmap to pack them.
    fn is_sparse(&self, argument: &Expr) -> bool {
        let range = self.analyzer.tree.summary(argument, self.analyzer.tables).and_then(|summary| summary.range);
        range.is_some_and(|(least, greatest)| greatest.abs_diff(least) > SPARSE_SPAN)
    }

    pub fn is_steady(&self, test: &Expr) -> bool {
        self.habits.steady.contains(&test) && self.at_hand(test).is_none() && self.can_be_attribute(test)
    }

    /// Keeps the columns, so that the view serves other literals too.
    pub fn filter(&self, expr: &Expr) {
        let _ = expr.apply(|part| {
            let attribute = match part {
                Expr::Column(_) => Some(part.clone()),
                _ if self.analyzer.tree.is_matched_flag(part) || self.is_steady(part) => Some(part.clone()),
                _ => self.coarser_than_its_columns(part).filter(|attribute| self.can_be_attribute(attribute)),
            };
            Ok(attribute.map_or(TreeNodeRecursion::Continue, |attribute| {
                self.add(&attribute);
                TreeNodeRecursion::Jump
            }))
        });
    }

    fn coarser_than_its_columns(&self, part: &Expr) -> Option<Expr> {
        if let Expr::BinaryExpr(binary) = part
            && matches!(
                binary.op,
                Operator::Eq | Operator::NotEq | Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq
            )
            && binary.left.try_as_col().and(binary.right.try_as_col()).is_some()
        {
            return Some(part.clone());
        }
        let tested = || {
            let (column, grain) = self.analyzer.tested_grain(part)?;
            // A bound that follows the clock starts a month only on some days. Others start a week or a quarter by chance.
            let needed = match grain {
                _ if !is_timeless(part) => grain.min(Grain::Day),
                Grain::Week => Grain::Day,
                Grain::Quarter => Grain::Month,
                _ => grain,
            };
            Some((column, needed))
        };
        self.time_attribute(part).or_else(|| {
            let (column, grain) = tested().or_else(|| self.analyzer.local_grain(part))?;
            Some(grain.attribute(&column, self.analyzer.schema))
        })
    }
}

/// A view that is yet to be made. Only what is asked of it counts, so it answers each time with the question.
impl Summary for Collector<'_> {
    fn attribute(&self, expr: &Expr) -> Result<Expr, Missing> {
        self.filter(expr);
        Ok(expr.clone())
    }

    fn at_hand(&self, expr: &Expr) -> Option<Expr> {
        let attributes = self.attributes.borrow();
        let is_attribute = |column| attributes.iter().any(|attribute| attribute.try_as_col() == Some(column));
        expr.column_refs().into_iter().all(is_attribute).then(|| expr.clone())
    }

    fn measure(&self, _: Function, _: &Expr) -> Option<Expr> {
        None
    }

    fn new_measure(&self, function: Function, argument: &Expr) -> Option<Expr> {
        if function == Function::Distinct && self.is_sparse(argument) {
            return None;
        }
        let is_known = self.measures.borrow().iter().any(|known| known.argument == *argument);
        let family = (is_known || self.is_storable(argument)).then(|| Measure::family(function, argument))?;
        let mut measures = self.measures.borrow_mut();
        let new = family.into_iter().filter(|measure| !measures.contains(measure)).collect_vec();
        measures.extend(new);
        Some(argument.clone())
    }

    fn may_overflow(&self, argument: &Expr) -> bool {
        self.analyzer.tree.may_overflow(argument, self.analyzer.tables)
    }

    fn splits(&self, case: &Expr) -> bool {
        !self.is_storable(case)
    }

    fn row_count(&self) -> Expr {
        Expr::default()
    }
}
