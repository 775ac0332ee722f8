//! The time that tuning goes by. It is passed in, so that tests can move it instead of sleeping.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

/// Seconds since 1970.
pub type Clock = Arc<dyn Fn() -> f64 + Send + Sync>;

pub fn system() -> Clock {
    Arc::new(|| SystemTime::now().duration_since(UNIX_EPOCH).map_or(0.0, |since| since.as_secs_f64()))
}

/// What is left of a count after this long. The tuner's memory of queries and of changes fades alike.
pub fn share_left_after(seconds: f64) -> f64 {
    const HALF_LIFE_SECONDS: f64 = 3_600.0;
    0.5f64.powf(seconds.max(0.0) / HALF_LIFE_SECONDS)
}

pub fn iso(seconds: f64) -> String {
    chrono::DateTime::from_timestamp_millis((seconds * 1_000.0) as i64)
        .unwrap_or_default()
        .to_rfc3339_opts(chrono::SecondsFormat::Millis, true)
}
