//! Says in a user's words why a view cannot serve a query, and why none did.

use base::names::shown;
use std::sync::Arc;

use datafusion::logical_expr::Expr;
use itertools::Itertools;
use views::{Measure, View};

use crate::choice::{Candidates, Choice, Unfit};
use crate::requirements::{Habits, Requirements};
use crate::rollup::Missing;
use crate::route::{Considered, Route};
use crate::router::Router;
use crate::star::Star;

impl Router<'_> {
    pub(crate) fn considered(&self, star: &Star, candidates: &Candidates, taken: &Route) -> Vec<Considered> {
        let verdict = |view: &Arc<View>| {
            let (rows, reason) = match candidates.verdicts.iter().find(|(other, _)| other.id == view.id) {
                Some(_) if taken.view == Some(view.id.to_string()) => (Some(taken.rows_scanned), None),
                Some((_, Ok(choice))) => (Some(choice.rows), None),
                Some((_, Err(unfit))) => (None, Some(format!("it {}", unfit_reason(star, view, unfit)))),
                None => (
                    None,
                    Some(format!(
                        "it is a view of {}, not of {}",
                        shown(&view.definition.tree.fact),
                        shown(&star.tree.fact)
                    )),
                ),
            };
            Considered { view: view.id.to_string(), rows, reason }
        };
        self.views.iter().map(verdict).collect()
    }

    pub(crate) fn miss_reason(&self, star: &Star, candidates: &Candidates) -> String {
        const FIX: &str = "re-select views (`tessera reselect`) or pin this query (POST /api/v1/admin/views)";
        if let Some((view, Err(unfit))) =
            candidates.verdicts.iter().find(|(_, verdict)| matches!(verdict, Err(Unfit::OutOfService(_))))
        {
            return format!("{} {}", view.id, unfit_reason(star, view, unfit));
        }
        let base_rows = self.tables[&star.tree.fact].rows;
        let able = candidates.verdicts.iter().filter_map(|(_, verdict)| verdict.as_ref().ok());
        if let Some(Choice { view, rows, .. }) = able.min_by_key(|choice| choice.rows) {
            let fact = shown(&star.tree.fact);
            return match *rows > base_rows {
                true => format!("{fact} has fewer rows than {}, which is waiting to be compacted", view.id),
                false => format!("{fact} is quicker to read than the {rows} rows of {}; {FIX}", view.id),
            };
        }
        let filled = star.with_values(self.parameters);
        let star = filled.as_ref().unwrap_or(star);
        let required = match Requirements::of(star, *self, Habits::default()) {
            Ok(required) => required,
            Err(reason) => return reason,
        };
        let brief = |expr: &Expr| star.tree.brief(expr, &star.schema);
        let attributes =
            required.attributes.iter().filter(|attribute| !star.tree.is_matched_flag(attribute)).map(brief);
        let asked = |measure: &&Measure| !required.measures.iter().any(|other| measure.is_implied_by(other));
        let measures = required.measures.iter().filter(asked).map(|measure| measure.sql(&brief(&measure.argument)));
        let wanted = attributes.chain(measures).join(", ");
        let wanted = if wanted.is_empty() { "count(*)" } else { &wanted };
        let shared = |view: &View| {
            required.attributes.iter().filter(|attribute| view.definition.attribute(attribute).is_some()).count()
        };
        let nearest = candidates
            .verdicts
            .iter()
            .filter_map(|(view, verdict)| Some((view, verdict.as_ref().err()?)))
            .max_by_key(|(view, _)| shared(view));
        let nearest =
            nearest.map(|(view, unfit)| format!(" (the nearest, {}, {})", view.id, unfit_reason(star, view, unfit)));
        format!("no view of {} has {wanted}{}; {FIX}", shown(&star.tree.fact), nearest.unwrap_or_default())
    }
}

/// What follows the view's name in a sentence.
fn unfit_reason(star: &Star, view: &View, unfit: &Unfit) -> String {
    let brief = |expr: &Expr| star.tree.brief(expr, &star.schema);
    match unfit {
        Unfit::OutOfService(reason) => format!("is out of service: {reason}"),
        Unfit::Lacks(Missing::Impossible(reason)) => format!("cannot serve: {reason}"),
        Unfit::Lacks(Missing::Measure(measure)) => {
            format!("lacks the measure {}", measure.sql(&brief(&measure.argument)))
        }
        Unfit::Lacks(Missing::Attribute(attribute)) => {
            let join = attribute.column_refs().into_iter().find_map(|column| star.tree.join_of(column));
            match join.map(|join| (view.definition.tree.join(&join.role), star.tree.join_sql(join))) {
                Some((_, join)) if star.tree.is_matched_flag(attribute) => format!("lacks the inner join to {join}"),
                Some((None, join)) => format!("lacks the join to {join}, for {}", brief(attribute)),
                _ => format!("lacks the attribute {}", brief(attribute)),
            }
        }
    }
}
