//! Rewrites a query's aggregates onto the views and fragments with the fewest rows. It writes nothing.

mod calls;
mod plan_cache;
mod predicates;
mod requirements;
mod rewrite;
mod router;
mod star;

pub use plan_cache::{CachedPlanRun, PlanCache};
pub use predicates::PredicateAnalyzer;
pub use requirements::Requirements;
pub use router::{Route, RoutedAggregate, Router};
pub use star::Star;
