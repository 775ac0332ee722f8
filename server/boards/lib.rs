//! What a board is, and the SQL of its tiles. Nothing here runs a query.

mod board;
mod filter;
mod per_row;
mod period;
mod proposal;
mod queries;
mod source;

pub use board::{Board, LabelledMeasure, Measure, Sort, Tile, TileKind, check_name};
pub use filter::{Anchor, Filter, Last};
pub use per_row::PerRow;
pub use period::{Grain, Period};
pub use proposal::{Dimension, Profiled, likely_key, propose};
pub use queries::{MOST_ROWS, Totals};
pub use source::{Field, Source};
