//! Corrections to DataFusion's simplifier and operators. Each file names what it corrects, so that it can go
//! when that is fixed upstream.

mod calls;
mod casts;
mod computed_lists;
mod floats;
mod grouping_sets;
mod guards;
mod in_lists;
mod orderings;
mod short_circuits;
mod simplifier;
mod statistics;
mod switches;
mod text_casts;
mod volatile;
mod wide_decimals;

use std::sync::Arc;

use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::Analyzer;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
pub use switches::switch_off_faults;
pub(crate) use text_casts::cast_literal;

use self::guards::ExactnessGuards;

/// DataFusion's analyzer, and after it the guards, which need coerced types.
pub(crate) fn analyzer() -> Analyzer {
    let mut analyzer = Analyzer::new();
    analyzer.rules.push(Arc::new(ExactnessGuards));
    analyzer
}

/// The plan must be analyzed.
pub(crate) fn for_simplifier(plan: LogicalPlan) -> Result<LogicalPlan> {
    volatile::draw_once(plan)
}

/// For an optimized plan that DataFusion's operators are to run.
pub(crate) fn for_operators(plan: LogicalPlan) -> Result<LogicalPlan> {
    orderings::hide(short_circuits::protect(computed_lists::spell_out_all(grouping_sets::hide_keys(plan)?)?)?)
}

/// For an expression that is compiled alone, and so meets no optimizer. Its types must be coerced.
pub(crate) fn corrected(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    Ok(computed_lists::spell_out(ExactnessGuards::guard(expr, schema)?.data)?.data)
}

pub(crate) fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    for rule in rules.iter_mut().filter(|rule| rule.name() == statistics::WholeTableStatistics.name()) {
        *rule = Arc::new(statistics::WholeTableStatistics);
    }
    rules
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rule_that_is_replaced_exists() {
        assert!(format!("{:?}", physical_rules()).contains("WholeTableStatistics"));
    }
}
