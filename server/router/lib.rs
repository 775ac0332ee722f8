//! Rewrites a query's aggregates onto the views and fragments with the fewest rows. It writes nothing.

mod calls;
mod conditions;
mod needs;
mod prepared;
mod rewrite;
mod router;
mod star;

pub use conditions::Conditions;
pub use needs::Needs;
pub use prepared::{PreparedAnswer, PreparedShapes};
pub use router::{Aggregation, Route, Router};
pub use star::Star;
