//! In the replacement of `regexp_replace`, `\1` is a group, `\&` the match, `\\` a backslash, and `$` itself.
//!
//! DataFusion hands it to the `regex` crate, where `$5` is a group and `\\` two backslashes. It also takes a
//! short cut for `^…(…)….*$` with `\1` that is wrong for some such patterns (apache/datafusion#21379).

use datafusion::common::Result;
use datafusion::functions::regex;
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs, ScalarUDF};

use super::super::respell::respell_argument;
use super::{Amended, regexp_flags};

/// A group that no pattern has, and so stands for no text.
const NOTHING: &str = "${-}";

pub(super) fn regexp_replace() -> Amended {
    Amended::new(regex::regexp_replace(), invoke)
}

fn invoke(original: &ScalarUDF, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    if let [_, pattern, replacement, flags @ ..] = &mut call.args[..] {
        let may_cut_short = match pattern {
            ColumnarValue::Scalar(pattern) => pattern.try_as_str().flatten().is_none_or(spans_all_the_text),
            ColumnarValue::Array(_) => false,
        };
        respell_argument(replacement, |text| match translated(text)? {
            group if group == "${1}" && !may_cut_short => Some(group + NOTHING),
            other => Some(other),
        })?;
        regexp_flags::fill(flags.first_mut())?;
    }
    original.invoke_with_args(call)
}

/// Whether a `^` at the start and a `.*$` at the end surely mean what they seem to.
fn spans_all_the_text(pattern: &str) -> bool {
    let is_optional = ["^*", "^?", "^{"].iter().any(|start| pattern.starts_with(start));
    !is_optional && !pattern.contains(['|', '#']) && !pattern.ends_with(r"\.*$")
}

fn translated(replacement: &str) -> Option<String> {
    replacement.find(['\\', '$'])?;
    let mut result = String::new();
    let mut letters = replacement.chars().peekable();
    while let Some(letter) = letters.next() {
        match letter {
            '$' => result.push_str("$$"),
            '\\' => match letters.next_if(|next| matches!(next, '0'..='9' | '&' | '\\')) {
                Some('&') => result.push_str("${0}"),
                // DataFusion would read the backslash and a digit after it as a group.
                Some('\\') | None => result.extend(["\\", NOTHING]),
                Some(group) => result.extend(['$', '{', group, '}']),
            },
            other => result.push(other),
        }
    }
    Some(result)
}
