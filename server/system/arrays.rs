//! SQLite has no arrays, so here each is PostgreSQL's text for it: `{1,2}`, or `1 2` for a vector that counts from 0.

use itertools::Itertools;
use rusqlite::types::{Value, ValueRef};
use sql::functions::array_members;

pub(crate) type Members = Vec<Option<String>>;

pub(crate) fn members(text: &str) -> Option<Members> {
    match first_subscript(text) {
        0 => Some(text.split_whitespace().map(|member| Some(member.to_owned())).collect()),
        _ => array_members(text),
    }
}

pub(crate) fn first_subscript(text: &str) -> i64 {
    text.starts_with('{').into()
}

pub(crate) fn spelt<S: AsRef<str>>(members: impl IntoIterator<Item = Option<S>>) -> String {
    let is_plain = |text: &str| {
        !text.is_empty()
            && !text.eq_ignore_ascii_case("null")
            && text.chars().all(|own| own.is_alphanumeric() || own == '_')
    };
    let spell = |member: Option<S>| match member.as_ref().map(S::as_ref) {
        None => "NULL".to_owned(),
        Some(text) if is_plain(text) => text.to_owned(),
        Some(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
    };
    format!("{{{}}}", members.into_iter().map(spell).join(","))
}

/// A member as SQLite is to compare it.
pub(crate) fn as_value(member: Option<String>) -> Value {
    let number = member.as_ref().and_then(|text| text.parse::<i64>().ok().filter(|number| number.to_string() == *text));
    number.map_or_else(|| member.into(), Value::Integer)
}

pub(crate) fn as_text(value: ValueRef) -> Option<String> {
    match value {
        ValueRef::Null => None,
        ValueRef::Integer(number) => Some(number.to_string()),
        ValueRef::Real(number) => Some(number.to_string()),
        ValueRef::Text(bytes) | ValueRef::Blob(bytes) => Some(String::from_utf8_lossy(bytes).into_owned()),
    }
}
