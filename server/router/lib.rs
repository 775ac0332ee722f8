//! Rewrites a query's aggregates onto the views and fragments with the fewest rows. It writes nothing.

mod calls;
mod choice;
mod plan_cache;
mod predicates;
mod reasons;
mod requirements;
mod rewrite;
mod route;
mod router;
mod star;

pub use plan_cache::{CachedPlanRun, PlanCache};
pub use predicates::PredicateAnalyzer;
pub use requirements::Requirements;
pub use route::{Route, RoutedAggregate};
pub use router::Router;
pub use star::Star;
