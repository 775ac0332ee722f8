//! Decides when a statement may have a lane. First come, first served, but never behind a long one.

use std::num::NonZeroUsize;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A statement keeps its lane while its result is read, however slowly.
const LANES: usize = 512;
/// Even a statement that keeps no rows has batches and decoded pages in hand.
const BYTES_PER_STATEMENT: u64 = 16 << 20;

pub struct Queue {
    lanes: Arc<Semaphore>,
    /// Writes may wait for each other, so they cannot take the places of reads.
    reads: Arc<Semaphore>,
    writes: Arc<Semaphore>,
    /// A few for each core. More short statements at once would only all end later.
    short: Arc<Semaphore>,
}

pub struct Turn {
    _lane: OwnedSemaphorePermit,
    computing: Option<OwnedSemaphorePermit>,
    short: Option<OwnedSemaphorePermit>,
}

impl Queue {
    pub fn new(memory: u64) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let at_once = (memory / BYTES_PER_STATEMENT).clamp(16, 64) as usize;
        let places = |count| Arc::new(Semaphore::new(count));
        Self { lanes: places(LANES), reads: places(at_once), writes: places(at_once), short: places(2 * cores.max(2)) }
    }

    /// `None` never happens, since no semaphore is closed.
    pub async fn wait(&self, is_write: bool) -> Option<Turn> {
        let take = async |places: &Arc<Semaphore>| places.clone().acquire_owned().await.ok();
        let computing = take(if is_write { &self.writes } else { &self.reads }).await;
        Some(Turn { _lane: take(&self.lanes).await?, computing, short: take(&self.short).await })
    }
}

impl Turn {
    /// Lets the next statement start beside this one.
    pub fn note_long(&mut self) {
        self.short = None;
    }

    /// The result has begun, and goes on at its reader's pace.
    pub fn note_streaming(&mut self) {
        (self.computing, self.short) = (None, None);
    }
}
