//! What only C functions reach. All of the server's unsafe code is here and in `allocator`.
#![expect(unsafe_code, reason = "none of these calls has a safe wrapper")]

use std::io;
use std::os::fd::RawFd;

use tokio::runtime::{Builder, Runtime};

/// Parsing and planning recurse over a statement. This is address space, used only as needed, and
/// enough for the deepest statement that fits the limit on SQL's length.
pub const STACK_BYTES: usize = 256 << 20;

/// One thread for each core, named for their job.
pub fn threads(name: &str) -> Builder {
    let mut builder = Builder::new_multi_thread();
    builder.thread_name(name).thread_stack_size(STACK_BYTES).max_blocking_threads(64).enable_time();
    builder
}

/// Threads that can use the network too. `prepare` runs at the start of each.
pub fn runtime(name: &str, prepare: fn()) -> io::Result<Runtime> {
    threads(name).on_thread_start(prepare).enable_io().build()
}

/// Below that of requests. The numbers are the scheduler's niceness.
#[derive(Clone, Copy)]
pub enum Priority {
    LongStatement = 7,
    Background = 10,
}

/// A thread of this process, as Linux knows it. Other systems have no priority for one thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Thread(Option<libc::id_t>);

impl Thread {
    pub fn current() -> Self {
        #[cfg(target_os = "linux")]
        // SAFETY: it takes no argument, and cannot fail.
        return Self(Some(unsafe { libc::gettid() } as libc::id_t));
        #[cfg(not(target_os = "linux"))]
        Self(None)
    }

    /// Without privileges there is no way back up.
    pub fn lower_to(self, priority: Priority) {
        if let Some(id) = self.0 {
            // SAFETY: it takes no pointer, and a failure only leaves the priority as it was.
            unsafe { libc::setpriority(libc::PRIO_PROCESS, id, priority as libc::c_int) };
        }
    }
}

/// Takes all the file handles that the system allows. The usual 1,024 are too few for as many clients.
pub fn raise_open_file_limit() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls get a pointer to a live value, and a failure leaves the limit as it was.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            limit.rlim_cur = limit.rlim_max;
            libc::setrlimit(libc::RLIMIT_NOFILE, &limit);
        }
    }
}

/// Whether the other end has closed the socket, even if some of what it sent is still unread.
pub fn has_hung_up(socket: RawFd) -> bool {
    #[cfg(target_os = "linux")]
    const HUNG_UP: libc::c_short = libc::POLLRDHUP;
    #[cfg(not(target_os = "linux"))]
    const HUNG_UP: libc::c_short = libc::POLLHUP;
    let mut watched = libc::pollfd { fd: socket, events: HUNG_UP, revents: 0 };
    // SAFETY: it gets one live entry, and neither waits nor changes the socket.
    unsafe { libc::poll(&mut watched, 1, 0) > 0 }
}

/// Has Linux give this process memory in small pages only.
pub(crate) fn refuse_huge_pages() {
    // SAFETY: it takes no pointer, and a kernel that does not know it returns an error.
    #[cfg(target_os = "linux")]
    unsafe {
        libc::prctl(libc::PR_SET_THP_DISABLE, 1, 0, 0, 0);
    }
}
