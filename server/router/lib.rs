//! Rewrites a query's aggregates onto the views and fragments with the fewest rows. It writes nothing.

mod calls;
mod choice;
mod cost;
mod early;
mod guard;
mod joins;
mod local_time;
mod plan_cache;
mod predicates;
mod reasons;
mod requirements;
mod rewrite;
mod rollup;
mod route;
mod router;
mod star;
mod walk;

pub use cost::cost_on_base;
pub use plan_cache::{PlanCache, ReadyPlan};
pub use predicates::PredicateAnalyzer;
pub use requirements::{Habits, Requirements};
pub use route::{Route, RoutedAggregate};
pub use router::Router;
pub use star::Star;
