//! What a binary without the `cluster` feature says.

use std::sync::Arc;

use super::{Executor, Scheduler};
use crate::error::{Kind, Result};
use crate::sql::Cluster;

fn absent<T>() -> Result<T> {
    Err(Kind::InvalidRequest.error("this binary has no cluster support").hint("Build it with `--features cluster`."))
}

pub fn connect(_: &url::Url, _: u64, _: std::time::Duration) -> Result<Arc<dyn Cluster>> {
    absent()
}

pub async fn run_scheduler(_: Scheduler, _: impl FnOnce(String) -> Result<()>) -> Result<()> {
    absent()
}

pub async fn run_executor(_: Executor, _: impl FnOnce(String) -> Result<()>) -> Result<()> {
    absent()
}
