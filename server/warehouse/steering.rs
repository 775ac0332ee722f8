//! The tuner's settings, and its record.

use base::error::Result;
use tuning::Decision;

use crate::Warehouse;

impl Warehouse {
    /// A smaller budget drops views at once.
    pub async fn set_tuning(&self, paused: Option<bool>, budget_bytes: Option<u64>) -> Result<()> {
        let writer = self.catalog.writer().await;
        let mut draft = writer.draft();
        draft.settings.tuning_paused = paused.unwrap_or(draft.settings.tuning_paused);
        if budget_bytes.is_some() {
            (draft.settings.budget_set, draft.settings.budget_selected) = (budget_bytes, None);
            draft.fit_budget();
        }
        writer.commit(draft)
    }

    /// The newest first, each with the rows that its views' queries have read since.
    pub fn decisions(&self) -> Result<Vec<Decision>> {
        let snapshot = self.snapshot();
        let mut decisions = self.catalog.database.decisions::<Decision>()?;
        for outcome in decisions.iter_mut().flat_map(|decision| &mut decision.views) {
            let Ok((hits, rows)) = snapshot.view(&outcome.id).map(|view| view.usage.totals()) else { continue };
            let [hits_before, rows_before] = outcome.usage_before;
            outcome.measured_rows =
                (hits > hits_before).then(|| rows.saturating_sub(rows_before) as f64 / (hits - hits_before) as f64);
        }
        Ok(decisions)
    }
}
