//! The functions that the `postgres` dialect's casts and operators become.

mod numbers;
mod reading;
mod text;

use datafusion::logical_expr::ScalarUDF;
pub use reading::without_offset;
pub use reading::{array_members, bytes_of};
pub use text::{TextWriter, clock_text, text_writer};

pub(super) fn all() -> impl Iterator<Item = ScalarUDF> {
    [numbers::kernels(), reading::kernels(), text::kernels()].into_iter().flatten().map(ScalarUDF::from)
}
