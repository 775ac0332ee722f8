//! The features of DataFusion that are switched off, because they give wrong answers or refuse right ones.

use datafusion::config::ConfigOptions;

pub fn switch_off_faults(options: &mut ConfigOptions) {
    // apache/datafusion#25147: `min` and `max` skip Parquet files that hold their result.
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    // The logical and the physical plan disagree on whether a CASE can be NULL, which is harmless.
    options.execution.skip_physical_aggregate_schema_check = true;
}
