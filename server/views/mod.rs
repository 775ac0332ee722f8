//! Views: what they hold, how they are built, and how a query is rewritten onto one.

mod build;
mod compact;
mod conditions;
mod cube;
mod definition;
mod dictionary;
mod fragment_file;
mod grain;
mod maintain;
mod measure;
mod needs;
mod on_cluster;
mod prepared;
mod rewrite;
mod router;
mod scan;
mod star;
mod subtract;
mod values;
mod view;

pub use build::{Builder, Progress, Recipe};
pub use conditions::{Conditions, Demanded};
pub use definition::Definition;
pub use grain::Grain;
pub use maintain::Delta;
pub use measure::{Function, Measure};
pub use needs::Needs;
pub use prepared::{PreparedAnswer, PreparedShapes};
pub use router::{Aggregation, Route, Router};
pub use scan::reads_fragments;
pub use star::{Join, JoinTree, Relationship, Star};
pub use values::{coded_column, is_ordered};
pub use view::{Contents, FragmentSummary, ImportanceRecord, View, ViewId, ViewRecord};
