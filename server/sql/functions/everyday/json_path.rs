//! The ways to say where a value is in a JSON document.

use std::borrow::Cow;

use datafusion::common::{Result, exec_datafusion_err, exec_err};

/// Each step reads the rest of the document again.
const MAX_STEPS: usize = 256;

/// Leads into an object by its key, or into an array by its index. A negative index counts from the end.
#[derive(Debug)]
pub(super) struct Step<'a> {
    pub key: Option<Cow<'a, str>>,
    pub index: Option<i64>,
}

impl<'a> Step<'a> {
    pub fn key(key: &'a str) -> Self {
        Self { key: Some(key.into()), index: None }
    }

    pub fn index(index: i64) -> Self {
        Self { key: None, index: Some(index) }
    }

    /// A key, which is also an index if it is a number.
    pub fn either(key: impl Into<Cow<'a, str>>) -> Self {
        let key = key.into();
        Self { index: key.parse().ok(), key: Some(key) }
    }
}

/// Reads `$.a."b c"[0][-1]`. Other text is one key, even `$ref`.
pub(super) fn key_or_path(text: &str) -> Result<Vec<Step<'_>>> {
    let Some(mut rest) = text.strip_prefix('$').filter(|rest| rest.is_empty() || rest.starts_with(['.', '['])) else {
        return Ok(vec![Step::key(text)]);
    };
    let mut steps = Vec::new();
    while !rest.is_empty() {
        let (step, after) = first_step(rest)
            .ok_or_else(|| exec_datafusion_err!("a JSON path must be keys and indexes, as in $.a.\"b c\"[0]"))?;
        push(&mut steps, step)?;
        rest = after;
    }
    Ok(steps)
}

fn first_step(path: &str) -> Option<(Step<'_>, &str)> {
    if let Some(quoted) = path.strip_prefix(".\"") {
        let (key, rest) = unquote(quoted)?;
        return Some((Step { key: Some(key.into()), index: None }, rest));
    }
    if let Some(bare) = path.strip_prefix('.') {
        let (key, rest) = bare.split_at(bare.find(['.', '[']).unwrap_or(bare.len()));
        return (!key.is_empty() && !key.starts_with('*')).then(|| (Step::key(key), rest));
    }
    let (index, rest) = path.strip_prefix('[')?.split_once(']')?;
    // DuckDB also writes the last item as `[#-1]`.
    let index = index.strip_prefix('#').filter(|back| back.starts_with('-')).unwrap_or(index);
    Some((Step::index(index.parse().ok()?), rest))
}

/// Reads the array literal `{a,"b c",0}`. One that holds a NULL leads nowhere.
pub(super) fn braced_path(text: &str) -> Result<Option<Vec<Step<'_>>>> {
    let malformed = || exec_datafusion_err!("a JSON path must be an array of text, as in {{a,\"b c\",0}}");
    let inner = text.trim_ascii().strip_prefix('{').and_then(|text| text.strip_suffix('}')).ok_or_else(malformed)?;
    let mut rest = inner.trim_ascii();
    let mut steps = Vec::new();
    while !rest.is_empty() {
        if !steps.is_empty() {
            rest = rest.strip_prefix(',').ok_or_else(malformed)?.trim_ascii();
        }
        let (key, after): (Cow<str>, _) = match rest.strip_prefix('"') {
            Some(quoted) => unquote(quoted).map(|(key, after)| (key.into(), after)).ok_or_else(malformed)?,
            None => {
                let (key, after) = rest.split_at(rest.find([',', '"', '{', '}', '\\']).unwrap_or(rest.len()));
                match key.trim_ascii() {
                    "" => return Err(malformed()),
                    null if null.eq_ignore_ascii_case("null") => return Ok(None),
                    key => (key.into(), after),
                }
            }
        };
        push(&mut steps, Step::either(key))?;
        rest = after.trim_ascii();
    }
    Ok(Some(steps))
}

/// Splits at the closing quote. A backslash makes the next character stand for itself.
fn unquote(quoted: &str) -> Option<(String, &str)> {
    let mut key = String::new();
    let mut rest = quoted.chars();
    loop {
        match rest.next()? {
            '"' => return Some((key, rest.as_str())),
            '\\' => key.push(rest.next()?),
            other => key.push(other),
        }
    }
}

fn push<'a>(steps: &mut Vec<Step<'a>>, step: Step<'a>) -> Result<()> {
    steps.push(step);
    check_length(steps.len())
}

pub(super) fn check_length(steps: usize) -> Result<()> {
    if steps > MAX_STEPS {
        return exec_err!("a JSON path may have at most {MAX_STEPS} steps");
    }
    Ok(())
}
