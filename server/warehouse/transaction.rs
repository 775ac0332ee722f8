//! The state of a client's transaction block.
//!
//! Each statement commits by itself. So a block only counts its writes, to tell when a rollback would have to undo one.

#[derive(Default)]
pub struct Transaction {
    pub is_read_only: bool,
    pub has_failed: bool,
    pub writes: usize,
    /// Each with the writes before it.
    savepoints: Vec<(String, usize)>,
}

/// The newest savepoint of some name.
#[derive(Clone, Copy)]
pub struct Savepoint(usize);

impl Transaction {
    pub fn add_savepoint(&mut self, name: &str) {
        self.savepoints.push((name.to_owned(), self.writes));
    }

    pub fn savepoint(&self, name: &str) -> Option<Savepoint> {
        self.savepoints.iter().rposition(|(own, _)| own == name).map(Savepoint)
    }

    pub fn writes_since(&self, Savepoint(place): Savepoint) -> usize {
        self.writes - self.savepoints[place].1
    }

    /// Forgets it, and those after it.
    pub fn release(&mut self, Savepoint(place): Savepoint) {
        self.savepoints.truncate(place);
    }

    /// Forgets those after it, and any failure.
    pub fn return_to(&mut self, Savepoint(place): Savepoint) {
        self.savepoints.truncate(place + 1);
        self.has_failed = false;
    }
}
