//! Keeps the whole process within `--memory`, whatever the operators' own accounts say.

mod machine;
mod watchdog;

pub use machine::available;
pub use watchdog::{check_room_for, watch};
