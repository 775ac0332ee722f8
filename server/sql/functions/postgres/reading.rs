//! Reads the text that PostgreSQL writes for arrays, bytes, UUIDs and times.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BinaryArray, ListBuilder, StringViewArray, StringViewBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::{Signature, Volatility};

use crate::functions::kernel::{Kernel, Returns};

pub(super) fn kernels() -> Vec<Kernel> {
    let of_text = |name, returns, body| {
        Kernel::new(
            name,
            Signature::exact(vec![DataType::Utf8View], Volatility::Immutable),
            Returns::Fixed(returns),
            body,
        )
    };
    vec![
        of_text("without_offset", DataType::Utf8View, |all| {
            Ok(Arc::new(StringViewArray::from_iter(
                all[0].as_string_view().iter().map(|text| text.map(without_offset)),
            )))
        }),
        of_text("uuid_text", DataType::Utf8View, |all| {
            let canonical = |text: &str| uuid::Uuid::try_parse(text.trim()).ok().map(|uuid| uuid.to_string());
            Ok(Arc::new(StringViewArray::from_iter(read_each(&all[0], "UUID", canonical)?)))
        }),
        of_text("bytea_of", DataType::Binary, |all| {
            Ok(Arc::new(BinaryArray::from_iter(read_each(&all[0], "BYTEA", bytes_of)?)))
        }),
        of_text("array_of", DataType::new_list(DataType::Utf8View, true), |all| {
            let mut lists = ListBuilder::new(StringViewBuilder::new());
            lists.extend(read_each(&all[0], "an array", array_members)?);
            Ok(Arc::new(lists.finish()))
        }),
    ]
}

fn read_each<T>(texts: &ArrayRef, what: &str, read: impl Fn(&str) -> Option<T>) -> Result<Vec<Option<T>>> {
    let value = |text: &str| read(text).ok_or_else(|| exec_datafusion_err!("cannot cast '{text}' to {what}"));
    texts.as_string_view().iter().map(|text| text.map(value).transpose()).collect()
}

/// The text of a timestamp, up to its offset or its zone's name.
pub fn without_offset(text: &str) -> &str {
    let Some(clock) = text.find(':').filter(|_| text.trim_start().starts_with(|first: char| first.is_ascii_digit()))
    else {
        return text;
    };
    let mut end =
        text[clock..].find(|own: char| !matches!(own, '0'..='9' | ':' | '.')).map_or(text.len(), |own| clock + own);
    let rest = text[end..].trim_start();
    let is_half_day = |word: &str| ["am", "pm"].iter().any(|own| own.eq_ignore_ascii_case(word));
    if rest.split([' ', '+', '-']).next().is_some_and(is_half_day) {
        end = text.len() - rest.len() + 2;
    }
    if text[end..].trim().is_empty() { text } else { &text[..end] }
}

/// From hex digits after `\x`, or from text with octal escapes.
pub fn bytes_of(text: &str) -> Option<Vec<u8>> {
    let byte = |digits: &[u8], radix| u8::from_str_radix(str::from_utf8(digits).ok()?, radix).ok();
    if let Some(hex) = text.strip_prefix("\\x") {
        return hex.as_bytes().chunks(2).map(|pair| byte(pair, 16).filter(|_| pair.len() == 2)).collect();
    }
    let (mut bytes, mut rest) = (Vec::new(), text.as_bytes());
    loop {
        let (next, length) = match rest {
            [] => return Some(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', ..] => (byte(rest.get(1..4)?, 8)?, 4),
            [other, ..] => (*other, 1),
        };
        bytes.push(next);
        rest = &rest[length..];
    }
}

/// The members of an array of one dimension in text, such as `{1,"a b",NULL}`.
pub fn array_members(text: &str) -> Option<Vec<Option<String>>> {
    let inside = text.trim().strip_prefix('{')?.strip_suffix('}')?;
    let mut members = Vec::new();
    let mut member = String::new();
    let mut was_quoted = false;
    let mut is_quoted = false;
    let mut letters = inside.chars().chain((!inside.is_empty()).then_some(','));
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => member.push(letters.next()?),
            '"' => (was_quoted, is_quoted) = (true, !is_quoted),
            _ if letter.is_whitespace() && !is_quoted && (was_quoted || member.is_empty()) => {}
            '{' | '}' if !is_quoted => return None,
            ',' if !is_quoted => {
                let text = std::mem::take(&mut member);
                members.push(match std::mem::take(&mut was_quoted) {
                    true => Some(text),
                    false => Some(text.trim().to_owned()).filter(|text| !text.eq_ignore_ascii_case("null")),
                });
            }
            _ => member.push(letter),
        }
    }
    (!is_quoted).then_some(members)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spaces_around_an_arrays_members_are_dropped() {
        let members = array_members(r#"{ "r" , " v", a b , null}"#).unwrap();
        assert_eq!(
            members.iter().map(Option::as_deref).collect::<Vec<_>>(),
            [Some("r"), Some(" v"), Some("a b"), None]
        );
    }

    #[test]
    fn an_offset_or_a_zone_is_cut_off() {
        for (text, rest) in
            [("2024-03-05 10:00:00", "+02"), ("2024-03-05T10:00:00.5", "Z"), ("3/5/2024 1:00 PM", " EST")]
        {
            assert_eq!([text, &format!("{text}{rest}")].map(without_offset), [text; 2]);
        }
        assert_eq!(without_offset("2024-03-05"), "2024-03-05");
    }
}
