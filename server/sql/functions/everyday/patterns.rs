//! Translates the patterns of SIMILAR TO and of LIKE … ESCAPE into those that DataFusion matches.

use std::str::Chars;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use super::super::kernel::{Kernel, Returns};
use super::arguments::Parameter::Text;
use super::arguments::{strictly, takes, takes_at_least, texts, texts_or};
use super::texts::text_column;

pub(super) fn kernels() -> Vec<Kernel> {
    let text = || Returns::Fixed(DataType::Utf8);
    vec![
        Kernel::new("like_escape", takes(&[Text, Text]), text(), |all| translate(all, like)),
        Kernel::new("similar_to_escape", takes_at_least(1, &[Text, Text]), text(), |all| translate(all, similar)),
    ]
}

fn translate(arguments: &[ArrayRef], one: fn(&str, Option<char>) -> Result<String>) -> Result<ArrayRef> {
    let patterns = texts(arguments, 0)?;
    let escapes = texts_or(arguments, 1, "\\")?;
    text_column(strictly(arguments, |row| {
        let mut escape = escapes.value(row).chars();
        match (escape.next(), escape.next()) {
            (escape, None) => one(patterns.value(row), escape).map(Some),
            _ => exec_err!("ESCAPE must be one character, or empty"),
        }
    }))
}

/// With `!` as the escape, `10!%\` becomes `10\%\\`.
fn like(pattern: &str, escape: Option<char>) -> Result<String> {
    let mut like = String::new();
    let mut rest = pattern.chars();
    while let Some(next) = rest.next() {
        let is_escape = Some(next) == escape;
        match if is_escape { rest.next() } else { Some(next) } {
            None => return exec_err!("a LIKE pattern must not end with its escape character"),
            Some('\\') => like.push_str("\\\\"),
            Some(wildcard @ ('%' | '_')) if is_escape => like.extend(['\\', wildcard]),
            Some(other) => like.push(other),
        }
    }
    Ok(like)
}

/// `a.(b|c)%` becomes `(?s)^(?:a\.(?:b|c).*)$`. The only group that captures is the part between
/// two escaped double quotes, which is what `substring(… SIMILAR …)` returns.
fn similar(pattern: &str, escape: Option<char>) -> Result<String> {
    let mut parts = Vec::new();
    let mut part = String::new();
    let mut rest = pattern.chars();
    while let Some(next) = rest.next() {
        match next {
            _ if Some(next) == escape => match rest.next() {
                Some('"') if parts.len() == 2 => {
                    return exec_err!("a SIMILAR TO pattern may have at most two escaped double quotes");
                }
                Some('"') => parts.push(std::mem::take(&mut part)),
                Some(escaped) => push_escaped(&mut part, escaped),
                None => {}
            },
            '%' => part.push_str(".*"),
            '_' => part.push('.'),
            '(' => part.push_str("(?:"),
            '[' => push_class(&mut part, &mut rest, escape),
            '\\' | '.' | '^' | '$' => part.extend(['\\', next]),
            // A brace that no count follows stands for itself.
            '{' if !rest.as_str().starts_with(|first: char| first.is_ascii_digit()) => part.push_str("\\{"),
            _ => part.push(next),
        }
    }
    Ok(match &parts[..] {
        [] => format!("(?s)^(?:{part})$"),
        // What comes before the quotes matches as little as it can.
        [before] => format!("(?s)^(?U:{before})({part})$"),
        [before, within, ..] => format!("(?s)^(?U:{before})({within})(?:{part})$"),
    })
}

/// A letter keeps its meaning in a regular expression, as in `\d`. Anything else stands for itself.
fn push_escaped(regex: &mut String, escaped: char) {
    if escaped.is_ascii_alphanumeric() {
        regex.extend(['\\', escaped]);
    } else {
        regex.push_str(&regex::escape(escaped.encode_utf8(&mut [0; 4])));
    }
}

/// Copies a class whose opening bracket has been read.
fn push_class(regex: &mut String, rest: &mut Chars, escape: Option<char>) {
    regex.push('[');
    if rest.as_str().starts_with('^') {
        regex.extend(rest.next());
    }
    let start = regex.len();
    while let Some(next) = rest.next() {
        match next {
            _ if Some(next) == escape => rest.next().into_iter().for_each(|escaped| push_escaped(regex, escaped)),
            ']' if regex.len() > start => return regex.push(']'),
            '[' if rest.as_str().starts_with(':') => {
                regex.push('[');
                regex.extend(rest.take_while(|inner| *inner != ']'));
                regex.push(']');
            }
            // The regex crate would read these as nested classes and as operations on sets.
            '[' | ']' | '\\' | '&' | '~' => regex.extend(['\\', next]),
            _ => regex.push(next),
        }
    }
}
