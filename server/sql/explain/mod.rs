//! EXPLAIN: reading the statement, and showing a physical plan with what each operator did.

mod plan;
mod statement;

pub use plan::ExplainedPlan;
pub use statement::Explain;
