//! Computes an expression from a view's attributes.

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use views::{Grain, attribute_column};

use super::{Matcher, Missing};

impl Matcher<'_> {
    pub(super) fn over_attributes(&self, expr: &Expr) -> Result<Expr, Missing> {
        let mut missing = None;
        let derived = expr.clone().transform_down(|part| {
            let found = match self.view.attribute(&part) {
                Some(index) => Ok(attribute_column(index)),
                None if part.try_as_col().is_some() || self.analyzer.tree.is_matched_flag(&part) => self.leaf(&part),
                None => match self.over_time_grain(&part) {
                    Some(found) => found,
                    None => return Ok(Transformed::no(part)),
                },
            };
            Ok(match found {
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

    /// A join's flag follows from its key, and a column follows from nothing.
    fn leaf(&self, part: &Expr) -> Result<Expr, Missing> {
        let key = if let Expr::IsNotNull(key) = part { self.view.attribute(key) } else { None };
        key.map(|index| attribute_column(index).is_not_null()).ok_or_else(|| Missing::Attribute(part.clone().into()))
    }

    /// `None` unless `part` is about a time column that the view keeps only at a coarser grain.
    fn over_time_grain(&self, part: &Expr) -> Option<Result<Expr, Missing>> {
        let schema = self.analyzer.schema;
        let is_coarsened = |column: &Column| {
            self.view.keeps_time(column) && self.view.attribute(&Expr::Column(column.clone())).is_none()
        };
        if !self.view.has_times() {
            return None;
        }
        let (column, grain) = match Grain::required_by(part, schema) {
            Some((column, grain)) => (column.clone(), grain),
            None => {
                crate::predicates::tested_operand(part)?
                    .column_refs()
                    .into_iter()
                    .find(|column| is_coarsened(column))?;
                let subject = self.analyzer.condition(part)?.subject;
                Grain::of_attribute(&subject, schema).map(|(column, grain)| (column.clone(), grain))?
            }
        };
        if !is_coarsened(&column) {
            return None;
        }
        let Some(index) = self.view.time_attribute(&column, grain) else {
            // A part of it may still be an attribute, such as the hour inside `hour(ts) + 1`.
            let bare = part.exists(|inner| Ok(self.view.attribute(inner).is_some())).is_ok_and(|found| !found);
            return bare.then(|| Err(Missing::Attribute(grain.attribute(&column, schema).into())));
        };
        let replaced = part.clone().transform_up(|inner| match inner {
            Expr::Column(_) => Ok(Transformed::yes(attribute_column(index))),
            other => Ok(Transformed::no(other)),
        });
        Some(replaced.map(|replaced| replaced.data).map_err(|error| Missing::Impossible(error.to_string())))
    }
}
