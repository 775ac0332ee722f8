//! Dates, times and intervals, with PostgreSQL's meaning, or DuckDB's where only it has the function.
//!
//! Where DataFusion has a function of the same name, it does the work that it does right. It counts
//! in nanoseconds, which reach only from 1677 to 2262, so the other years are computed here.

mod bin;
mod calendar;
mod call;
mod difference;
mod function;
mod interval;
mod number_pattern;
mod part;
mod pattern;
mod print;
mod scan;
mod to_char;
mod to_number;
mod to_timestamp;
mod trunc;
mod unit;
mod zone;

use std::sync::{Arc, LazyLock};

use datafusion::logical_expr::ScalarUDF;
pub(super) use interval::scale as scale_interval;
pub use pattern::finest_unit;
pub use zone::{Zone, has_whole_hours};

/// Every function of this module, to be registered over DataFusion's.
pub fn all() -> Vec<ScalarUDF> {
    let single = [
        bin::date_bin(),
        part::date_part(),
        to_char::strftime(),
        to_char::to_char(),
        to_number::to_number(),
        trunc::date_trunc(),
        trunc::date_trunc_in_zone(),
        zone::timezone(),
        interval::length(),
        interval::times(),
        interval::divided(),
    ];
    let families = [calendar::all(), difference::all(), interval::others(), to_timestamp::all()];
    single.into_iter().chain(families.into_iter().flatten()).map(ScalarUDF::from).collect()
}

/// The binder asks for these once per expression, so each is built only once.
macro_rules! shared {
    ($(#[$doc:meta])* $name:ident = $build:path) => {
        $(#[$doc])*
        pub fn $name() -> Arc<ScalarUDF> {
            static FUNCTION: LazyLock<Arc<ScalarUDF>> = LazyLock::new(|| Arc::new($build().into()));
            Arc::clone(&FUNCTION)
        }
    };
}

shared! {
    /// `date_trunc(unit, x)`.
    date_trunc = trunc::date_trunc
}
shared! {
    /// An interval in nanoseconds, with months of 30 days and days of 24 hours. Intervals compare by it.
    interval_length = interval::length
}
shared! {
    /// `interval * number`.
    interval_times = interval::times
}
shared! {
    /// `interval / number`.
    interval_divided = interval::divided
}
