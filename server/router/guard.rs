//! Views that keep an attribute only for the rows that pass a filter, its *guard*. All other rows share one group.
//!
//! ```text
//! SELECT url, count(*) FROM hits WHERE title LIKE '%sale%' GROUP BY url
//!
//! view by    title LIKE '%sale%', CASE WHEN title LIKE '%sale%' THEN url END
//! ```
//!
//! A query that has each of the guard's terms among its filters can take the second attribute for `url`.

use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::split_conjunction;
use itertools::Itertools;
use views::Definition;

use crate::star::Star;

/// The guard and the value, if the attribute has that form.
pub(crate) fn guarded(attribute: &Expr) -> Option<(&Expr, &Expr)> {
    let Expr::Case(case) = attribute else { return None };
    let [(guard, value)] = &case.when_then_expr[..] else { return None };
    (case.expr.is_none() && case.else_expr.is_none()).then_some((guard, value))
}

impl Star {
    /// Whether the guard is true of every row that the query wants.
    pub(crate) fn passes(&self, guard: &Expr) -> bool {
        split_conjunction(guard).into_iter().all(|term| self.filters.contains(term))
    }

    /// Those of the view's guards that it passes, each with its own place among the attributes.
    pub(crate) fn guards_in<'a>(&self, view: &'a Definition) -> Vec<(&'a Expr, usize)> {
        let guards = view.attributes.iter().filter_map(guarded).map(|(guard, _)| guard).unique();
        guards.filter(|guard| self.passes(guard)).filter_map(|guard| Some((guard, view.attribute(guard)?))).collect()
    }
}
