//! Columns in compact forms: integers in as few bytes as their range needs, and text as codes into a dictionary.
//!
//! An Arrow array has one form for each type. A [`Vector`] has whichever its values allow, so the same column may be
//! one byte a row in one row group, and eight in the next. Anything else stays an Arrow array.

mod arrow;
mod concat;
mod ints;
mod rows;
mod vector;

pub use arrow::{is_integer_like, may_be_wide, ordered_bits, scalar_as_int};
pub use concat::concat;
pub use ints::{Ints, Packed, Word};
pub use rows::Rows;
pub use vector::{Coded, Dictionary, Vector};
