//! Gives a kept plan the filter that it was planned without.

use datafusion::common::{Result, not_impl_err};

use crate::expressions::substituted;
use crate::plan::{Operator, Plan};

impl Plan {
    /// `filtered` must be the plan of a filter on the one view that this plan scans.
    pub fn add_filters_of(&mut self, filtered: &Self) -> Result<()> {
        let Operator::Scan(tested) = &filtered.query().root.operator else {
            return not_impl_err!("adding a filter that is more than a scan");
        };
        let mut columns = self.columns.clone();
        self.redirect_scans(|scan| {
            if scan.view.is_none() {
                return Ok(());
            }
            let mut renamed = Vec::new();
            for &(theirs, place) in &tested.columns {
                let known = scan.columns.iter().find(|own| own.1 == place).map(|own| own.0);
                let own = known.unwrap_or_else(|| columns.add(filtered.columns.field(theirs)));
                scan.columns.extend(known.is_none().then_some((own, place)));
                renamed.push((theirs, own));
            }
            for term in &tested.filters {
                let own = |theirs| renamed.iter().find(|pair| pair.0 == theirs).map(|pair| pair.1.expr());
                scan.filters.push(substituted(term.clone(), own)?);
            }
            Ok(())
        })?;
        self.columns = columns;
        Ok(())
    }
}
