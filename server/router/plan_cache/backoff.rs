//! Puts off the next try at something that has failed, for longer each time.

#[derive(Clone, Default)]
pub(super) struct Backoff {
    to_skip: u32,
    failures: u32,
}

impl Backoff {
    /// Counts one chance to try.
    pub fn is_due(&mut self) -> bool {
        let is_due = self.to_skip == 0;
        self.to_skip = self.to_skip.saturating_sub(1);
        is_due
    }

    pub fn note_failure(&mut self) {
        self.to_skip = 4u32.saturating_pow(self.failures);
        self.failures += 1;
    }
}
