//! Corrections to DataFusion's optimizer and operators. Each file names what it corrects, so that it can go
//! when that is fixed upstream.

mod calls;
mod casts;
mod grouping_sets;
mod guards;
mod in_lists;
mod regexes;
mod switches;
mod text_casts;
mod wide_decimals;

use std::sync::Arc;

use datafusion::optimizer::Analyzer;
pub(super) use guards::ExactnessGuards;
pub use switches::switch_off_faults;
pub(super) use text_casts::cast_literal;

/// DataFusion's analyzer, and after it the corrections, which need coerced types.
pub(super) fn analyzer() -> Analyzer {
    let mut analyzer = Analyzer::new();
    analyzer.rules.push(Arc::new(ExactnessGuards));
    analyzer.rules.push(Arc::new(grouping_sets::HideKeys));
    analyzer
}
