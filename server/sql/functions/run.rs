//! What an aggregate of doubles keeps of some rows, so that a sliding frame can be put together from parts.

/// A summary of consecutive rows. The default is that of none.
pub(super) trait Run: Copy + Default + Send + Sync + 'static {
    /// From the first argument and the last.
    fn of_row(arguments: [f64; 2]) -> Self;

    fn then(self, later: Self) -> Self;
}
