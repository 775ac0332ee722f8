//! Chooses cube views, cuts them into fragments, and routes queries to the fewest rows.
//!
//! The method is C. I. Ezeife's, "Optimizing Partition-Selection Scheme for Warehouse Aggregate
//! Views", on top of Harinarayan, Rajaraman and Ullman's greedy selection. The crate does no I/O
//! and reads no clock: it takes plain data and returns decisions.
//!
//! It serves the `tessera` server alone, and its items are not a supported interface.
#![doc(hidden)]

mod bounds;
mod bytes;
mod coarse;
mod coded;
mod crossfilter;
mod cut;
mod distinct;
mod fragments;
mod generalise;
mod greedy;
mod lattice;
mod predicate;
mod route;
mod sample;
mod values;

pub use bounds::Bounds;
pub use bytes::MeasureSize;
pub use coded::{CodedColumn, CodedRows};
pub use crossfilter::{Board, crossfilter_demands};
pub use cut::{
    Cutting, Importance, Strategy, cut, cut_into_regions, cut_like, cut_region, importances, importances_of_parts,
    sort_order,
};
pub use fragments::{FragmentTree, Layout, Node, Test};
pub use generalise::{unseen_demands, widen};
pub use greedy::{Candidates, Estimator, Limits, Pick, Selection, WORTHWHILE, select};
pub use lattice::{Cuboid, Demand, IdSet};
pub use predicate::{Filter, Predicate};
pub use route::{Route, bitmap_cost, fewest_rows};
pub use sample::{FactSample, Upkeep};
pub use values::{Range, Value, ValueSet};
