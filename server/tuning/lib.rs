//! Decides which views the workload should have. The `advisor` crate does the choosing; this
//! one describes the workload and the data to it, and explains what came out.

mod boards;
mod changes;
mod decision;
mod lattice;
mod plan;
mod sample;
mod selector;
mod top_view;
mod trigger;
mod variants;
pub mod workload;
mod workload_query;

pub use changes::{Change, Changes};
pub use decision::{Decision, ViewOutcome};
pub use plan::{Goal, Plan, Planned, Planner};
pub use top_view::{TableCutting, TableDemand, TableOutcome, demands, is_worth_logging};
pub use trigger::Triggers;
pub use workload_query::{WorkloadQuery, bind_workload, latest_samples};
