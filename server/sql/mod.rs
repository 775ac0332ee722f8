//! SQL text to answers, through DataFusion. Nothing here knows about views.

mod bind;
mod engine;
pub mod functions;
mod guards;
mod names;
mod parse;
mod repair;
mod script;
mod types;
mod write;

pub use bind::{Bound, Tables};
pub use engine::{Effort, Engine, Now, is_constant};
pub use names::{fold_case, quote};
pub use parse::{Parsed, Sql};
pub use script::{ends_a_statement, split_script};
pub use types::type_name;
pub use write::{Create, Rewrite, Write};
