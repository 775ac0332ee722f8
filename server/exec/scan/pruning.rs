//! Rules out files and row groups by the bounds of their columns, and by the classes of their keys.
//!
//! It may keep one that it could have skipped. It never skips one that has a row which passes.
//!
//! ```text
//! day >= '2024-03-01' AND city = 'Oslo'     skips a row group of February, and one with cities from 'Paris' to 'Rome'
//! ```

use std::sync::Arc;

use base::error::Result;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use itertools::Itertools;
use optimizer::{Columns, Ranges, Scan, unscaled};
use storage::{Bounds, Classes, ColumnCache, FragmentPart, RowGroup, Table};

use crate::run::FilterSlot;

/// Fewer rows of a view are tested as quickly as their bounds are found.
const FEWEST_PRUNED: usize = 2_048;

pub(super) struct Pruner {
    is_view: bool,
    table: Arc<Table>,
    test: Test,
    /// Each with its column's place in the table, and whether that has NULLs.
    key_filters: Vec<(FilterSlot, usize, bool)>,
}

enum Test {
    Unknown,
    Ints(usize, Ranges),
    Text(usize, Operator, String),
    All(Vec<Test>),
    Any(Vec<Test>),
}

impl Test {
    #[recursive::recursive]
    fn of(term: &Expr, scan: &Scan, columns: &Columns) -> Option<Self> {
        let place = |expr: &Expr| scan.place(unscaled(expr, columns)?);
        let text = |column: &Expr, op, value: &Expr| {
            Some(Self::Text(place(column)?, op, value.as_literal()?.try_as_str()??.to_owned()))
        };
        let part = |term: &Expr| Self::of(term, scan, columns).unwrap_or(Self::Unknown);
        match term {
            _ if let Some((tested, ranges)) = Ranges::of(term) => Some(Self::Ints(place(tested)?, ranges)),
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::And, right }) => {
                Some(Self::All(vec![part(left), part(right)]))
            }
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
                Some(Self::Any(vec![part(left), part(right)]))
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => text(left, *op, right),
            Expr::InList(within) if !within.negated => within
                .list
                .iter()
                .map(|item| text(&within.expr, Operator::Eq, item))
                .collect::<Option<_>>()
                .map(Self::Any),
            _ => None,
        }
    }

    #[recursive::recursive]
    fn list_numbers(&self, columns: &mut Vec<usize>) {
        match self {
            Self::Ints(column, _) => columns.push(*column),
            Self::All(tests) | Self::Any(tests) => tests.iter().for_each(|test| test.list_numbers(columns)),
            _ => {}
        }
    }

    #[recursive::recursive]
    fn may_pass<'a>(&self, bounds: &dyn Fn(usize) -> Option<&'a Bounds>) -> bool {
        match self {
            Self::Ints(column, ranges) if let Some(Bounds::Ints(min, max)) = bounds(*column) => {
                ranges.overlaps(*min, *max)
            }
            Self::Text(column, op, value) if let Some(Bounds::Text(min, max)) = bounds(*column) => match op {
                Operator::Eq => min <= value && value <= max,
                Operator::Lt | Operator::LtEq => min <= value,
                Operator::Gt | Operator::GtEq => value <= max,
                _ => true,
            },
            Self::All(tests) => tests.iter().all(|test| test.may_pass(bounds)),
            Self::Any(tests) => tests.iter().any(|test| test.may_pass(bounds)),
            _ => true,
        }
    }
}

impl Pruner {
    pub fn new(scan: &Scan, filters: &[Expr], columns: &Columns) -> Self {
        let test = Test::All(filters.iter().filter_map(|term| Test::of(term, scan, columns)).collect());
        Self { is_view: scan.view.is_some(), table: scan.table.clone(), test, key_filters: Vec::new() }
    }

    pub fn add_key_filter(&mut self, slot: FilterSlot, column: usize) {
        self.key_filters.push((slot, column, self.table.has_nulls(self.table.schema.field(column).name())));
    }

    /// Those that are not ruled out. A file that is ruled out is not opened.
    pub fn row_groups(&self) -> Result<Vec<RowGroup>> {
        let field = |column| self.table.schema.field(column);
        let wanted = self.wanted_classes();
        let has_classes = |part: &FragmentPart| {
            wanted.iter().all(|(key, wanted)| part.classes.get(*key).is_none_or(|own| own.meets(wanted)))
        };
        let mut groups = Vec::new();
        for (place, file) in self.table.files.iter().enumerate() {
            let of_file = |column| file.bounds(column, field(column).data_type());
            let has_any = file.fragments.as_ref().is_none_or(|own| own.row_groups.iter().any(has_classes));
            if has_any && self.test.may_pass(&of_file) && self.keys_may_pass(&of_file, &|_| true) {
                let is_kept = |group: &RowGroup| {
                    group.fragment().is_none_or(has_classes)
                        && self.test.may_pass(&|column| group.bounds(field(column)))
                        && self.may_have_keys(group)
                };
                groups.extend(self.table.row_groups(place)?.into_iter().filter(is_kept));
            }
        }
        Ok(groups)
    }

    /// The classes of each join's keys, with the place of their column among the cuts' keys.
    fn wanted_classes(&self) -> Vec<(usize, Classes)> {
        let of_filter = |(slot, column, _): &(FilterSlot, usize, bool)| {
            let keys = &self.table.cuts()?.keys;
            let place = keys.iter().position(|own| own.is_for(self.table.schema.field(*column)))?;
            Some((place, keys[place].classes_of(slot.read().as_ref()?.keys.as_ref()?)))
        };
        self.key_filters.iter().filter_map(of_filter).collect()
    }

    /// For so many of the group's rows, by the key filters as they are now.
    pub fn may_pass(&self, group: &RowGroup, rows: usize, cache: &ColumnCache) -> bool {
        if self.is_view { rows < FEWEST_PRUNED || self.view_may_pass(group, cache) } else { self.may_have_keys(group) }
    }

    fn may_have_keys(&self, group: &RowGroup) -> bool {
        self.keys_may_pass(&|column| group.bounds(self.table.schema.field(column)), &|_| true)
    }

    /// A view's files have no statistics, so this goes by the bounds of its numbers in the cache, its measures among them.
    fn view_may_pass(&self, group: &RowGroup, cache: &ColumnCache) -> bool {
        let mut columns = self.key_filters.iter().map(|(_, column, _)| *column).collect();
        self.test.list_numbers(&mut columns);
        let cached = |column: usize| Some((column, group.cached_bounds(self.table.schema.field(column), cache)?));
        let known: Vec<(usize, Bounds)> = columns.into_iter().unique().filter_map(cached).collect();
        let bounds = |column| known.iter().find(|(own, _)| *own == column).map(|(_, bounds)| bounds);
        let has_nulls =
            |column| !group.vector(self.table.schema.field(column), cache).is_ok_and(|own| own.nulls().is_none());
        self.test.may_pass(&bounds) && self.keys_may_pass(&bounds, &has_nulls)
    }

    /// `nulls_here` is asked only where the table may have NULLs.
    fn keys_may_pass<'a>(
        &self,
        bounds: &dyn Fn(usize) -> Option<&'a Bounds>,
        nulls_here: &dyn Fn(usize) -> bool,
    ) -> bool {
        self.key_filters.iter().all(|(slot, column, has_nulls)| match (slot.read().as_ref(), bounds(*column)) {
            (Some(filter), Some(Bounds::Ints(min, max))) => {
                filter.values.overlaps(*min, *max) || (filter.keeps_nulls && *has_nulls && nulls_here(*column))
            }
            _ => true,
        })
    }
}
