//! `tessera scheduler` and `tessera executor`

use std::net::SocketAddr;
use std::path::PathBuf;

use base::error::Result;
use base::system::runtime;
use clap::Args;
use cluster::{ExecutorSettings, SchedulerSettings};

use crate::flags::{parse_scheduler_url, parse_size};
use crate::{display, logging};

#[derive(Args)]
pub(crate) struct Scheduler {
    /// The address to listen on. Whoever can reach it can read the warehouse's files.
    #[arg(long, default_value = "127.0.0.1:50050", value_name = "ADDR")]
    listen: SocketAddr,
    /// The name by which other machines reach this one [default: the address listened on].
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
}

#[derive(Args)]
pub(crate) struct Executor {
    /// The scheduler to work for.
    #[arg(long, env = "TESSERA_CLUSTER", default_value = "http://127.0.0.1:50050", value_name = "URL", value_parser = parse_scheduler_url)]
    cluster: url::Url,
    /// The address on which it hands out results. Port 0 is any free one.
    #[arg(long, default_value = "127.0.0.1:0", value_name = "ADDR")]
    listen: SocketAddr,
    /// The name by which other machines reach this one [default: the address listened on].
    #[arg(long, value_name = "HOST")]
    advertise: Option<String>,
    /// How many tasks it runs at once [default: the machine's cores].
    #[arg(long, value_name = "N")]
    cores: Option<std::num::NonZeroUsize>,
    /// The most that its tasks may take [default: Ballista's share of the machine's].
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    memory: Option<u64>,
    /// Where it keeps the rows that pass between stages [default: the system's temporary folder].
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

impl Scheduler {
    pub fn run(self) -> Result<()> {
        let Self { listen, advertise } = self;
        run_until_it_ends(cluster::run_scheduler(SchedulerSettings { listen, advertise }, display::print))
    }
}

impl Executor {
    pub fn run(self) -> Result<()> {
        let Self { cluster: scheduler, listen, advertise, cores, memory, scratch } = self;
        let settings = ExecutorSettings { scheduler, listen, advertise, cores, memory, scratch };
        run_until_it_ends(cluster::run_executor(settings, display::print))
    }
}

fn run_until_it_ends(part: impl Future<Output = Result<()>>) -> Result<()> {
    logging::start();
    runtime("cluster", || ())?.block_on(part)
}
