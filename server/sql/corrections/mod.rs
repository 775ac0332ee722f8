//! Corrections to DataFusion's optimizer and operators. Each file names what it corrects, so that it can go
//! when that is fixed upstream.

mod calls;
mod casts;
mod computed_lists;
mod dependencies;
mod filters;
mod floats;
mod grouping_sets;
mod guards;
mod in_lists;
mod null_keys;
mod orderings;
mod short_circuits;
mod simplifier;
mod statistics;
mod switches;
mod text_casts;
mod volatile;
mod wide_decimals;
mod window_twins;

use std::sync::{Arc, LazyLock};

use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::{Analyzer, Optimizer, OptimizerConfig, OptimizerRule};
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

/// DataFusion's rules, each as it is, corrected, or left out.
fn optimizer() -> Optimizer {
    let corrected = |rule: &Arc<dyn OptimizerRule + Send + Sync>| -> Arc<dyn OptimizerRule + Send + Sync> {
        match rule.name() {
            "push_down_filter" => Arc::new(filters::PushDownSafeFilters),
            "extract_equijoin_predicate" => Arc::new(null_keys::ExtractStrictKeys),
            "common_sub_expression_eliminate" => Arc::new(window_twins::ShareAllButWindows),
            _ => rule.clone(),
        }
    };
    let is_kept = |rule: &&Arc<dyn OptimizerRule + Send + Sync>| !switches::DROPPED_RULES.contains(&rule.name());
    Optimizer::with_rules(Optimizer::new().rules.iter().filter(is_kept).map(corrected).collect())
}

/// The plan must be analyzed.
pub(crate) fn optimize(plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<LogicalPlan> {
    static OPTIMIZER: LazyLock<Optimizer> = LazyLock::new(optimizer);
    let plan = dependencies::hide(grouping_sets::hide_keys(volatile::draw_once(plan)?)?)?;
    let plan = OPTIMIZER.optimize(plan, config, |_, _| {})?;
    let plan = computed_lists::spell_out_all(null_keys::extract(plan, config)?)?;
    orderings::hide(short_circuits::protect(plan)?)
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
    fn the_rules_that_are_dropped_or_replaced_exist() {
        let known = Optimizer::new().rules;
        for name in switches::DROPPED_RULES.iter().chain(&[
            "push_down_filter",
            "extract_equijoin_predicate",
            "common_sub_expression_eliminate",
        ]) {
            assert!(known.iter().any(|rule| rule.name() == *name), "{name}");
        }
        assert!(format!("{:?}", physical_rules()).contains("WholeTableStatistics"));
    }
}
