//! Arrow reads a timestamp only with its seconds, and with two digits in each field. PostgreSQL and DuckDB also take
//! `2024-1-5 9:30`, slashes, and spaces around. Arrow's date of a time with a zone is the date in UTC.

use std::sync::LazyLock;

use chrono::{NaiveDate, Utc};
use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use regex::Regex;

static FORM: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let form = r"(?xi-u) ^ (\d{4}) [-/.] (\d\d?) [-/.] (\d\d?)
        (?: (?: T | \s+ ) (\d\d?) : (\d\d?) (?: : (\d\d?) (\.\d+)? )? (?: \s* ([AP])M\b )?
            \s* (?: ([+-]) (\d\d??) (?: :? (\d\d) )? | ([A-Z][\w/+-]*) )? )? $";
    Regex::new(form).ok()
});

static OTHER_DATES: LazyLock<Option<Regex>> = LazyLock::new(|| {
    let form = r"(?xi-u) ^ (?: \d\d? / \d\d? / \d{4} | \d{8}
        | [A-Z]{3,9} \s+ \d\d? ,? \s+ \d{4} | \d\d? [\s-] [A-Z]{3,9} [\s-] \d{4} ) \b";
    Regex::new(form).ok()
});

/// With `3/5/2024`, `20240305`, `March 5, 2024` or `5 Mar 2024` at its start as `2024-03-05`.
fn year_first(text: &str) -> Option<String> {
    let written = OTHER_DATES.as_ref()?.find(text)?;
    let words = written.as_str().replace(',', "").replace('-', " ");
    let formats = ["%m/%d/%Y", "%Y%m%d", "%B %d %Y", "%d %B %Y"];
    let day = formats.into_iter().find_map(|format| NaiveDate::parse_from_str(&words, format).ok())?;
    Some(format!("{day}{}", &text[written.end()..]))
}

/// The date as it is written, whatever the time and the zone.
pub(super) fn date(text: &str) -> Option<String> {
    if has_shape(text.as_bytes(), b"0000-00-00") {
        return None;
    }
    let Written { day, time, .. } = read(text)?;
    // Only Arrow knows whether the rest is a time.
    string_to_datetime(&Utc, &format!("{day}T{time}")).ok()?;
    Some(day.to_string())
}

pub(super) fn timestamp(text: &str) -> Option<String> {
    if is_standard(text.as_bytes()) {
        return None;
    }
    let Written { day, time, is_end_of_day } = read(text)?;
    Some(format!("{}T{time}", if is_end_of_day { day.succ_opt()? } else { day }))
}

/// A zero in the shape stands for any digit.
fn has_shape(text: &[u8], shape: &[u8]) -> bool {
    let fits = |(own, wanted): (&u8, &u8)| if *wanted == b'0' { own.is_ascii_digit() } else { own == wanted };
    text.len() == shape.len() && text.iter().zip(shape).all(fits)
}

/// Spares the usual spellings the regular expression.
fn is_standard(text: &[u8]) -> bool {
    let Some((day, rest)) = text.split_at_checked(10) else { return false };
    let Some(([b' ' | b'T', time @ ..], rest)) = rest.split_at_checked(9) else {
        return rest.is_empty() && has_shape(day, b"0000-00-00");
    };
    let fraction = rest.iter().take_while(|letter| matches!(letter, b'.' | b'0'..=b'9')).count();
    let is_zone = match &rest[fraction..] {
        [b'+' | b'-', offset @ ..] => has_shape(offset, b"00:00") || has_shape(offset, b"00"),
        other => matches!(other, b"" | b"Z" | b" UTC"),
    };
    is_zone && has_shape(day, b"0000-00-00") && has_shape(time, b"00:00:00") && !time.starts_with(b"24")
}

struct Written {
    day: NaiveDate,
    /// With its zone, as Arrow spells them.
    time: String,
    /// It was 24:00, and `time` is midnight.
    is_end_of_day: bool,
}

fn read(text: &str) -> Option<Written> {
    let reordered = year_first(text.trim());
    let parts = FORM.as_ref()?.captures(reordered.as_deref().unwrap_or(text.trim()))?;
    let part = |place| parts.get(place).map_or("", |part| part.as_str());
    let number = |place| part(place).parse::<u32>().unwrap_or(0);
    let day = NaiveDate::from_ymd_opt(part(1).parse().ok()?, number(2), number(3))?;
    let minute = number(5);
    let second = number(6);
    let fraction = part(7);
    let is_end_of_day = (number(4), minute, second) == (24, 0, 0) && fraction.trim_matches(['.', '0']).is_empty();
    let hour = match (part(8), number(4)) {
        ("", hour) => {
            if is_end_of_day {
                0
            } else {
                hour
            }
        }
        (_, 13..) => return None,
        ("A" | "a", hour) => hour % 12,
        (_, hour) => hour % 12 + 12,
    };
    let zone = match (part(9), part(12)) {
        ("", "") => String::new(),
        ("", name) if name.eq_ignore_ascii_case("Z") || name.eq_ignore_ascii_case("UTC") => "Z".to_owned(),
        ("", name) => format!(" {name}"),
        (sign, _) => format!("{sign}{:02}:{:02}", number(10), number(11)),
    };
    Some(Written { day, time: format!("{hour:02}:{minute:02}:{second:02}{fraction}{zone}"), is_end_of_day })
}
