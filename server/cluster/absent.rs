//! What a binary without the `cluster` feature says.

use std::sync::Arc;

use base::error::{Kind, Result};
use sql::Cluster;

use crate::{ExecutorSettings, SchedulerSettings};

fn absent<T>() -> Result<T> {
    Err(Kind::InvalidRequest.error("this binary has no cluster support").hint("Build it with `--features cluster`."))
}

pub fn connect(_: &url::Url, _: u64, _: std::time::Duration) -> Result<Arc<dyn Cluster>> {
    absent()
}

pub async fn run_scheduler(_: SchedulerSettings, _: impl FnOnce(String) -> Result<()>) -> Result<()> {
    absent()
}

pub async fn run_executor(_: ExecutorSettings, _: impl FnOnce(String) -> Result<()>) -> Result<()> {
    absent()
}
