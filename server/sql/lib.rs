//! SQL text to answers, through DataFusion. Nothing here knows about views.

mod bind;
mod cluster;
mod compiled_plan;
mod corrections;
mod decorrelate;
mod dialect;
mod engine;
mod explain;
pub mod functions;
mod kept_plan;
mod key_check;
mod operators;
mod parse;
mod plans;
mod repair;
mod script;
mod sessions;
mod shared;
mod template;
mod write;

pub use bind::{Assumptions, Bound, Destination, Tables, Unverified};
pub use cluster::{Cluster, JoinMethod};
pub use compiled_plan::CompiledPlan;
pub use corrections::switch_off_faults;
pub use decorrelate::{decorrelate, is_helper};
pub use engine::{Engine, ExecutionMode, Now, STAGES, is_constant, on_each_stream, reads_clock, varies_by_itself};
pub use exec::Reads;
pub use explain::{Explain, ExplainedPlan};
pub use kept_plan::{Cores, Inputs, KeptPlan};
pub use parse::{MAX_SQL_BYTES, Parsed, Sql, exact_parameters};
pub use repair::call;
pub use script::{ends_a_statement, spelt_tokens, split_script};
pub use sessions::session_builder;
pub use template::{Split, Template, parameters_in, with_values};
pub use write::{Create, Rewrite, Write};
