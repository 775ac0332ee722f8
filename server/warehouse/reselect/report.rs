//! What a re-selection did, or would do, as the record that is kept and served.

use std::sync::Arc;

use base::clock;
use itertools::Itertools;
use router::{Habits, Requirements};
use tuning::{Decision, Plan, Planned, ViewOutcome, WorkloadQuery};
use views::View;

use super::{ReselectionRun, SelectedView};

impl ReselectionRun<'_> {
    /// For each asked aggregate, the rows that it will read on a view, or why it has none.
    pub(super) fn rows_after(&self, plan: &Plan, chosen: &[SelectedView]) -> Vec<Result<f64, String>> {
        let views = chosen.iter().map(|chosen| chosen.view.clone()).collect_vec();
        let router = self.router(&views);
        let on_views = |query: &WorkloadQuery| {
            let star = query.star().ok_or_else(|| query.routed.route.reason.clone().unwrap_or_default())?;
            router.rows_on_best_view(star, &query.filter).map(|rows| rows as f64).ok_or_else(|| {
                let impossible = Requirements::of(star, router, Habits::default()).err();
                impossible.unwrap_or_else(|| {
                    "a view for it would not fit the limits, or not save enough rows to pay for itself".to_owned()
                })
            })
        };
        let mut after = self.asked.iter().map(on_views).collect_vec();
        let estimated = chosen
            .iter()
            .filter(|chosen| self.request.dry_run && (chosen.view.contents.is_err() || chosen.spec.is_some()));
        for &(query, rows) in estimated.filter_map(|chosen| chosen.step).flat_map(|step| &plan.views[step].serves) {
            after[query] = Ok(after[query].as_ref().map_or(rows, |known| known.min(rows)));
        }
        after
    }

    pub(super) fn decision(&self, plan: &Plan, chosen: &[SelectedView]) -> Decision {
        let was_there = |chosen: &&SelectedView| self.snapshot.view_by_id(chosen.view.id).is_some();
        let ids = |wanted: &dyn Fn(&&SelectedView) -> bool| {
            chosen.iter().filter(wanted).map(|chosen| chosen.view.id).sorted().map(|id| id.to_string()).collect()
        };
        let is_dropped = |view: &&Arc<View>| chosen.iter().all(|chosen| chosen.view.id != view.id);
        let step = |(step, planned): (usize, &Planned)| {
            let mut outcome = planned.step.clone();
            outcome.view =
                chosen.iter().find(|chosen| chosen.step == Some(step)).map(|chosen| chosen.view.id.to_string());
            outcome
        };
        Decision {
            time: clock::iso((self.warehouse.config.clock)()),
            trigger: self.request.trigger.clone().unwrap_or_else(|| "an administrator asked".to_owned()),
            dry_run: self.request.dry_run,
            added: ids(&|chosen| !was_there(chosen)),
            kept: ids(&was_there),
            recut: ids(&|chosen| was_there(chosen) && chosen.spec.is_some()),
            dropped: self.snapshot.views.iter().filter(is_dropped).map(|view| view.id.to_string()).collect(),
            steps: plan.views.iter().enumerate().map(step).collect(),
            views: chosen
                .iter()
                .map(|chosen| outcome(&chosen.view, chosen.step.map(|step| &plan.views[step])))
                .collect(),
            curve: plan.curve.clone(),
            warnings: self.warnings.clone(),
            ..Decision::default()
        }
    }
}

fn outcome(view: &View, planned: Option<&Planned>) -> ViewOutcome {
    let contents = view.contents.as_ref().ok();
    let estimate = |figure: fn(&Planned) -> f64| planned.map_or(0.0, figure);
    let mean_read = |planned: &Planned| {
        planned.serves.iter().map(|(_, rows)| rows).sum::<f64>() / planned.serves.len().max(1) as f64
    };
    ViewOutcome {
        id: view.id.to_string(),
        attributes: view.definition.attribute_names(),
        measures: view.definition.measure_names(),
        rows: contents.map_or(estimate(|planned| planned.rows) as u64, |contents| contents.rows()),
        bytes: contents.map_or(estimate(|planned| planned.bytes) as u64, |contents| contents.bytes()),
        estimated_rows: planned.map(|planned| planned.rows.round() as u64),
        predicates: contents.map(|contents| contents.importances.to_vec()).unwrap_or_default(),
        predicted_rows: contents.map_or(estimate(mean_read), |contents| contents.expected_rows),
        measured_rows: None,
        usage_before: view.usage.totals().into(),
    }
}
