//! The features of DataFusion that are switched off, because they give wrong answers, refuse right ones, or undo
//! the choices of the optimizer.

use datafusion::config::ConfigOptions;

pub fn switch_off_faults(options: &mut ConfigOptions) {
    // It takes a join to give no more rows than its smaller side, and would then build the next on the fact rows.
    options.optimizer.join_reordering = false;
    // `min` and `max` skip Parquet files that hold their result (apache/datafusion#25147).
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    // A LIMIT cuts off rows that a window beneath it needs (apache/datafusion#25472).
    options.optimizer.enable_window_limits = false;
    // ORDER BY with LIMIT drops groups that a window above them needs.
    options.optimizer.enable_topk_aggregation = false;
    // The logical and the physical plan disagree on whether a CASE can be NULL, which is harmless.
    options.execution.skip_physical_aggregate_schema_check = true;
}
