//! The threads that do heavy work, apart from those that answer requests.
//!
//! A build or a long scan then never holds up a routed query or a health check.

use std::future::Future;
use std::io;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio_util::task::AbortOnDropHandle;

use crate::error::Result;
use crate::system::STACK_BYTES;

#[derive(Clone)]
pub struct Workers {
    /// For queries on the base tables, and for changes.
    pub compute: Handle,
    /// For selecting, building and compacting views.
    pub background: Handle,
}

/// `prepare` runs at the start of each thread.
pub fn runtime(name: &str, prepare: fn()) -> io::Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    builder.thread_name(name).thread_stack_size(STACK_BYTES).max_blocking_threads(64).on_thread_start(prepare);
    builder.enable_all().build()
}

impl Workers {
    /// Runs `work` on the compute threads. Dropping the returned future stops it.
    pub async fn run<T: Send + 'static>(&self, work: impl Future<Output = Result<T>> + Send + 'static) -> Result<T> {
        AbortOnDropHandle::new(self.compute.spawn(work)).await?
    }
}
