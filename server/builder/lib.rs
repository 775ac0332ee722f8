//! Computes a view's rows, and keeps them up to date as tables change. It sees no user's query.

mod builder;
mod compact;
mod cube;
mod delta;
mod dictionary;
mod fragment_file;
mod maintain;
mod on_cluster;
mod subtract;
mod top_view;

pub use builder::{BuildSpec, Builder, Progress};
pub use compact::needs_compacting;
pub use top_view::{Attribute, Hop, TableSample};
