//! Empty flags make the pattern `(?)…`, which does not compile (apache/datafusion#24987, #25021).

use datafusion::common::Result;
use datafusion::functions::regex;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};

use super::super::respell::respell_argument;
use super::Amended;

pub(super) fn all() -> Vec<Amended> {
    vec![Amended::new(regex::regexp_like(), invoke), Amended::new(regex::regexp_match(), invoke)]
}

fn invoke(original: &ScalarUDF, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    fill(call.args.get_mut(2))?;
    original.invoke_with_args(call)
}

/// Adds `u`, for Unicode, which holds anyway. A `g` does not count, since it is taken out.
pub(super) fn fill(flags: Option<&mut ColumnarValue>) -> Result<()> {
    let filled = |flags: &str| (flags != "g" && flags.bytes().all(|flag| flag == b'g')).then(|| format!("{flags}u"));
    flags.map_or(Ok(()), |flags| respell_argument(flags, filled))
}
