//! Corrections to DataFusion's optimizer and operators. Each file names what it corrects, so that it can go
//! when that is fixed upstream.

mod casts;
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

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{Analyzer, Optimizer, OptimizerConfig, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
pub(super) use guards::ExactnessGuards;
pub use switches::switch_off_faults;

/// DataFusion's analyzer, and after it the guards, which need coerced types.
pub(super) fn analyzer() -> Analyzer {
    let mut analyzer = Analyzer::new();
    analyzer.rules.push(Arc::new(ExactnessGuards));
    analyzer
}

/// Optimizes an analyzed plan by these rules, each as it is or corrected.
pub(super) fn optimize(plan: LogicalPlan, optimizer: &Optimizer, config: &dyn OptimizerConfig) -> Result<LogicalPlan> {
    let corrected = |rule: &Arc<dyn OptimizerRule + Send + Sync>| -> Arc<dyn OptimizerRule + Send + Sync> {
        match rule.name() {
            "push_down_filter" => Arc::new(filters::PushDownSafeFilters),
            "extract_equijoin_predicate" => Arc::new(null_keys::ExtractStrictKeys),
            _ => rule.clone(),
        }
    };
    let rules = optimizer.rules.iter().filter(|rule| !switches::DROPPED_RULES.contains(&rule.name())).map(corrected);
    let plan = dependencies::hide(grouping_sets::hide_keys(plan)?)?;
    let plan = Optimizer::with_rules(rules.collect()).optimize(plan, config, |_, _| {})?;
    orderings::hide(short_circuits::protect(null_keys::extract(plan, config)?)?)
}

pub(super) fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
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
        for name in switches::DROPPED_RULES.iter().chain(&["push_down_filter", "extract_equijoin_predicate"]) {
            assert!(known.iter().any(|rule| rule.name() == *name), "{name}");
        }
        assert!(format!("{:?}", physical_rules()).contains("WholeTableStatistics"));
    }
}
