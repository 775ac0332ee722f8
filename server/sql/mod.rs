//! SQL text to answers, through DataFusion. Nothing here knows about views.

mod bind;
mod cluster;
mod engine;
pub mod functions;
mod guards;
mod in_lists;
mod join_order;
mod names;
mod parse;
mod repair;
mod reusable;
mod script;
mod template;
mod types;
mod write;

pub use bind::{Bound, Tables};
pub use cluster::Cluster;
#[cfg(feature = "cluster")]
pub use engine::session_builder;
pub use engine::{Effort, Engine, Now, is_constant, on_each_stream};
pub use names::{Plain, fold_case, quote};
pub use parse::{MAX_SQL_BYTES, Parsed, Sql};
pub use repair::call;
pub use reusable::Reusable;
pub use script::{ends_a_statement, spelt_tokens, split_script};
pub use template::Template;
pub use types::{conformed, type_name};
pub use write::{Create, Rewrite, Write};
