//! What a view is: its definition, its fragments, and how they are read.
//!
//! `builder` computes a view's rows, and `router` sends queries to them.

mod basis;
mod definition;
mod expressions;
mod filter;
pub mod grain;
mod join_tree;
mod measure;
mod out_of_service;
mod role;
mod scan;
mod view;

pub use basis::DeleteMarks;
pub use definition::{Definition, ROW_COUNT, attribute_column, measure_column};
pub use expressions::{canonical, is_timeless};
pub use filter::QueryFilter;
pub use grain::Grain;
pub use join_tree::{Join, JoinTree, Relationship};
pub use measure::{Function, Measure, only_where, spread_of_parts};
pub use out_of_service::OutOfService;
pub use role::Role;
pub use view::{Contents, FragmentSummary, ImportanceRecord, View, ViewId, ViewRecord, no_hits};
