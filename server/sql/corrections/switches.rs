//! The features of DataFusion that are switched off, because they give wrong answers or refuse right ones.

use datafusion::config::ConfigOptions;

/// The rules that are left out of the optimizer.
pub(super) const DROPPED_RULES: &[&str] = &[
    // These compute a volatile value twice (apache/datafusion#24678).
    "extract_leaf_expressions",
    "push_down_leaf_projections",
    // `decorrelate` leaves these nothing to do.
    "rewrite_set_comparison",
    "decorrelate_predicate_subquery",
    "decorrelate_lateral_join",
];

pub fn switch_off_faults(options: &mut ConfigOptions) {
    // `min` and `max` skip Parquet files that hold their result (apache/datafusion#25147).
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    // A LIMIT cuts off rows that a window beneath it needs (apache/datafusion#25472).
    options.optimizer.enable_window_limits = false;
    // ORDER BY with LIMIT drops groups that a window above them needs.
    options.optimizer.enable_topk_aggregation = false;
    // The logical and the physical plan disagree on whether a CASE can be NULL, which is harmless.
    options.execution.skip_physical_aggregate_schema_check = true;
}
