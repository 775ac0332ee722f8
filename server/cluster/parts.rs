//! Ballista's own scheduler and executor, set up to read Tessera's plans.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ballista_core::config::TaskSchedulingPolicy;
use ballista_core::extension::SessionConfigExt;
use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::SchedulerConfig;
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use base::error::{Error, Kind, Result};
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use tokio::net::TcpListener;

use crate::tables::TableCodec;
use crate::{ExecutorSettings, SchedulerSettings, session};

/// Executors ask for tasks. When they are sent them instead, the scheduler loses count of an
/// executor's free cores once another has died, and the job then waits for ever.
const POLICY: TaskSchedulingPolicy = TaskSchedulingPolicy::PullStaged;
const HEARTBEAT_SECONDS: u64 = 3;
/// After this much silence an executor's tasks go to others. So long without any, a job fails.
const SILENCE_SECONDS: u64 = 15;
const RESULTS_KEPT_SECONDS: u64 = 3_600;
const WAIT_FOR_SCHEDULER_SECONDS: u16 = 60;

fn failed(error: ballista_core::error::BallistaError) -> Error {
    Kind::Internal.error(format!("Ballista failed: {error}"))
}

async fn listen(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address)
        .await
        .map_err(|error| Kind::Conflict.error(format!("cannot listen on {address}: {error}")))
}

/// As it stands before a port.
fn host(address: IpAddr) -> String {
    if address.is_ipv6() { format!("[{address}]") } else { address.to_string() }
}

fn advertised(name: Option<String>, listen: SocketAddr) -> Result<String> {
    let own = || Some(listen.ip()).filter(|address| !address.is_unspecified()).map(host);
    name.or_else(own)
        .ok_or_else(|| Kind::InvalidRequest.error(format!("{listen} names no machine")).hint("Set --advertise."))
}

pub async fn run_scheduler(settings: SchedulerSettings, announce: impl FnOnce(String) -> Result<()>) -> Result<()> {
    let listener = listen(settings.listen).await?;
    let config = SchedulerConfig {
        bind_host: host(settings.listen.ip()),
        bind_port: listener.local_addr()?.port(),
        external_host: advertised(settings.advertise, settings.listen)?,
        scheduling_policy: POLICY,
        executor_timeout_seconds: SILENCE_SECONDS,
        no_executors_grace_period_seconds: SILENCE_SECONDS,
        expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
        override_session_builder: Some(Arc::new(session::state)),
        override_logical_codec: Some(Arc::new(TableCodec)),
        ..SchedulerConfig::default()
    };
    let url = config.scheduler_endpoint();
    let cluster = BallistaCluster::new_from_config(&config).await.map_err(failed)?;
    let scheduler =
        create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, config.into()).await.map_err(failed)?;
    announce(format!("scheduler on http://{url}"))?;
    start_grpc_service_with_listener(listener, scheduler).await.map_err(failed)
}

pub async fn run_executor(settings: ExecutorSettings, announce: impl FnOnce(String) -> Result<()>) -> Result<()> {
    // Ballista tells the scheduler the port that it was given, so a free one is found first.
    let port = listen(settings.listen).await?.local_addr()?.port();
    // Ballista removes what is old in its folder, which must therefore hold nothing else.
    let parent = settings.scratch.unwrap_or_else(std::env::temp_dir);
    std::fs::create_dir_all(&parent)?;
    let scratch = tempfile::Builder::new().prefix("tessera-executor-").tempdir_in(parent)?;
    let usual = ExecutorProcessConfig::default();
    let name = advertised(settings.advertise, settings.listen)?;
    let spills = scratch.path().to_owned();
    let config = ExecutorProcessConfig {
        bind_host: host(settings.listen.ip()),
        external_host: Some(name.clone()),
        port,
        task_scheduling_policy: POLICY,
        scheduler_host: settings.scheduler.host_str().unwrap_or_default().to_owned(),
        scheduler_port: settings.scheduler.port_or_known_default().unwrap_or_default(),
        scheduler_connect_timeout_seconds: WAIT_FOR_SCHEDULER_SECONDS,
        vcores: settings.cores.map_or(usual.vcores, usize::from),
        memory_pool_size: settings.memory,
        work_dir: Some(scratch.path().display().to_string()),
        job_data_ttl_seconds: RESULTS_KEPT_SECONDS,
        job_data_clean_up_interval_seconds: RESULTS_KEPT_SECONDS / 4,
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        override_function_registry: Some(Arc::new((&session::state(SessionConfig::new_with_ballista())?).into())),
        override_runtime_producer: Some(Arc::new(move |_| session::runtime(&spills))),
        ..usual
    };
    announce(format!("executor on {name}:{port}"))?;
    start_executor_process(config.into()).await.map_err(failed)
}
