//! Dates and times as people write them: `2024-03-05`, `5/3/24`, `Mar 5, 2024 2:30 PM`, `…T14:30Z`.

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};

use super::options::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// Two-digit years from here on are in the twentieth century, as in POSIX.
const CENTURY_PIVOT: u32 = 69;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Moment {
    /// The date if the day comes first, and if the month does. They are equal where order is no question.
    day_first: Option<NaiveDate>,
    month_first: Option<NaiveDate>,
    pub time: Option<NaiveTime>,
    /// Seconds east of UTC.
    pub offset: Option<i32>,
    pub has_short_year: bool,
    /// Written as 5.3.2024, which is day-first wherever it is used.
    pub is_dotted: bool,
    pub is_iso: bool,
}

impl Moment {
    pub fn date(&self, order: DateOrder) -> Option<NaiveDate> {
        if order == DateOrder::Dmy { self.day_first } else { self.month_first }
    }

    /// In UTC, if it has an offset.
    pub fn instant(&self, order: DateOrder) -> Option<NaiveDateTime> {
        let local = self.date(order)?.and_time(self.time.unwrap_or(NaiveTime::MIN));
        local.checked_sub_signed(TimeDelta::seconds(self.offset.unwrap_or(0).into()))
    }
}

/// A date or a time as programs write it: `2024-03-05`, and perhaps ` 14:30:00`, up to six decimals and `Z`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Iso {
    /// Since 1970.
    pub days: i32,
    pub micros_of_day: Option<i64>,
    is_utc: bool,
    is_far: bool,
}

impl Iso {
    pub const SHAPES: usize = 8;

    #[inline]
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let number = |digits: &[u8]| {
            digits.iter().try_fold(0, |n, digit| digit.is_ascii_digit().then(|| n * 10 + u32::from(digit - b'0')))
        };
        let (&[a, b, c, d, b'-', e, f, b'-', g, h], clock) = bytes.split_first_chunk::<10>()? else { return None };
        let year = number(&[a, b, c, d])? as i32;
        let days = NaiveDate::from_ymd_opt(year, number(&[e, f])?, number(&[g, h])?)?.to_epoch_days();
        let micros_of_day = match *clock.strip_suffix(b"Z").filter(|rest| !rest.is_empty()).unwrap_or(clock) {
            [] => None,
            [b'T' | b' ', a, b, b':', c, d, b':', e, f, ref fraction @ ..] => {
                let micros = match fraction {
                    [] => 0,
                    [b'.', digits @ ..] if (1..=6).contains(&digits.len()) => {
                        number(digits)? * 10u32.pow(6 - digits.len() as u32)
                    }
                    _ => return None,
                };
                let time = NaiveTime::from_hms_opt(number(&[a, b])?, number(&[c, d])?, number(&[e, f])?)?;
                Some(i64::from(time.num_seconds_from_midnight()) * 1_000_000 + i64::from(micros))
            }
            _ => return None,
        };
        Some(Self { days, micros_of_day, is_utc: clock.ends_with(b"Z"), is_far: is_far(year) })
    }

    /// Dates of one shape are alike to every rule that settles a column's type.
    pub fn shape(self) -> usize {
        usize::from(self.micros_of_day.is_some()) * 4 + usize::from(self.is_utc) * 2 + usize::from(self.is_far)
    }

    pub fn micros(self) -> i64 {
        i64::from(self.days) * 86_400_000_000 + self.micros_of_day.unwrap_or(0)
    }
}

/// Beyond what 64 bits of nanoseconds reach.
pub(super) fn is_far(year: i32) -> bool {
    !(1678..2262).contains(&year)
}

/// Oracle writes `05-MAR-24 02.30.00.000000 PM`.
fn with_colons(text: &str) -> Option<String> {
    let (date, clock) = text.split_once(' ')?;
    let is_dotted = matches!(clock.as_bytes(), [_, _, b'.', _, _, b'.', _, _, ..]);
    is_dotted.then(|| format!("{date} {}", clock.replacen('.', ":", 2)))
}

/// `text` is trimmed.
pub(super) fn parse(text: &str) -> Option<Moment> {
    parse_usual(text).or_else(|| parse_usual(&with_colons(text)?))
}

fn parse_usual(text: &str) -> Option<Moment> {
    if !(6..=48).contains(&text.len()) {
        return None;
    }
    let (date, clock) = match text.find(':') {
        Some(colon) => {
            let (date, clock) =
                text.split_at(text[..colon].trim_end_matches(|letter: char| letter.is_ascii_digit()).len());
            (date.strip_suffix(['T', ' '])?.trim_end_matches([' ', ',']), Some(parse_clock(clock)?))
        }
        None => (text, None),
    };
    let is_separator = |letter: char| matches!(letter, '-' | '/' | '.' | ' ' | ',');
    let mut parts = date.split(is_separator).filter(|part| !part.is_empty()).peekable();
    parts.next_if(|part| position_of(part, &WEEKDAYS).is_some());
    let ([Some(a), Some(b), Some(c)], None) = ([parts.next(), parts.next(), parts.next()], parts.next()) else {
        return None;
    };

    let (year, orders) = match (position_of(a, &MONTHS), position_of(b, &MONTHS)) {
        (Some(month), None) => (c, [(day(b)?, month); 2]),
        (None, Some(month)) if a.len() == 4 => (a, [(day(c)?, month); 2]),
        (None, Some(month)) => (c, [(day(a)?, month); 2]),
        _ => {
            let separator = date.strip_prefix(a)?.chars().next().filter(|letter| matches!(letter, '-' | '/' | '.'))?;
            // 1.2.10 is a version, and 1-2-10 a score.
            let is_terse = c.len() == 2 && a.len() + b.len() < 4 && separator != '/';
            // Hungarians end a date with a dot.
            let date = date.strip_suffix('.').filter(|_| separator == '.' && a.len() == 4).unwrap_or(date);
            if date.split(separator).map(str::trim).ne([a, b, c]) || is_terse {
                return None;
            }
            if a.len() == 4 {
                (a, [(small(c)?, small(b)?); 2])
            } else {
                (c, [(small(a)?, small(b)?), (small(b)?, small(a)?)])
            }
        }
    };
    let full_year = match (year.len(), digits(year)?) {
        (4, year) => year,
        (2, year) => year + if year >= CENTURY_PIVOT { 1900 } else { 2000 },
        _ => return None,
    };
    let [day_first, month_first] = orders.map(|(day, month)| NaiveDate::from_ymd_opt(full_year as i32, month, day));
    day_first.or(month_first)?;
    Some(Moment {
        day_first,
        month_first,
        time: clock.map(|(time, _)| time),
        offset: clock.and_then(|(_, offset)| offset),
        has_short_year: year.len() == 2,
        is_dotted: date.contains('.'),
        is_iso: date.len() == 10 && a.len() == 4 && date.as_bytes()[4] == b'-',
    })
}

/// A time of day with seconds. `12:30` alone could as well be a score or a duration.
pub(super) fn parse_time(text: &str) -> Option<NaiveTime> {
    let (time, offset) = parse_clock(text)?;
    (offset.is_none() && text.matches(':').count() == 2).then_some(time)
}

/// The number of a month or weekday, from its English name or its first letters.
fn position_of(word: &str, names: &[&str]) -> Option<u32> {
    if word.len() < 3 || !word.as_bytes()[0].is_ascii_alphabetic() {
        return None;
    }
    let starts = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    names.iter().position(starts).map(|index| index as u32 + 1)
}

fn digits(text: &str) -> Option<u32> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

fn small(text: &str) -> Option<u32> {
    digits(text).filter(|_| text.len() <= 2)
}

fn day(text: &str) -> Option<u32> {
    small(["st", "nd", "rd", "th"].iter().find_map(|suffix| text.strip_suffix(suffix)).unwrap_or(text))
}

fn parse_clock(text: &str) -> Option<(NaiveTime, Option<i32>)> {
    let (clock, rest) =
        text.split_at(text.find(|letter: char| !matches!(letter, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len()));
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, "0"));
    let mut parts = clock.split(':');
    let mut hour = small(parts.next()?)?;
    let minute = small(parts.next().filter(|minute| minute.len() == 2)?)?;
    let second = parts.next().map_or(Some(0), small).filter(|_| parts.next().is_none())?;
    let nanos = digits(fraction)? * 10u32.pow(9u32.checked_sub(fraction.len() as u32)?);

    let mut zone = rest.trim_start();
    if let Some(half) =
        zone.get(..2).and_then(|start| ["am", "pm"].iter().position(|half| start.eq_ignore_ascii_case(half)))
    {
        hour = Some(hour).filter(|hour| (1..=12).contains(hour))? % 12 + 12 * half as u32;
        zone = zone[2..].trim_start();
    }
    let offset = match zone {
        "" => None,
        "Z" | "UTC" | "GMT" => Some(0),
        _ => {
            let sign = [('+', 1), ('-', -1)].iter().find(|(letter, _)| zone.starts_with(*letter))?.1;
            let (hours, minutes) = zone[1..].split_at_checked(2)?;
            let minutes = if minutes.is_empty() { 0 } else { small(minutes.trim_start_matches(':'))? };
            Some(sign * (small(hours)? * 3600 + minutes * 60) as i32)
        }
    };
    Some((NaiveTime::from_hms_nano_opt(hour, minute, second, nanos)?, offset))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, order: DateOrder) -> Option<String> {
        Some(parse(text)?.instant(order)?.to_string())
    }

    #[test]
    fn spellings_of_one_day_agree() {
        for text in [
            "2024-03-05",
            "2024/3/5",
            "5/3/24",
            "05.03.2024",
            "5-Mar-24",
            "March 5th, 2024",
            "Tue, 5 Mar 2024",
            "2024. 03. 05.",
        ] {
            assert_eq!(read(text, DateOrder::Dmy).as_deref(), Some("2024-03-05 00:00:00"), "{text}");
        }
    }

    #[test]
    fn spellings_of_one_instant_agree() {
        for text in [
            "2024-03-05T14:30:00Z",
            "3/5/2024 2:30 PM",
            "2024-03-05 16:00:00.000+01:30",
            "2024-03-05 09:30-05",
            "05-MAR-24 02.30.00.000000 PM",
        ] {
            assert_eq!(read(text, DateOrder::Mdy).as_deref(), Some("2024-03-05 14:30:00"), "{text}");
        }
    }

    #[test]
    fn the_quick_reading_agrees_with_the_full_one() {
        for text in ["1969-12-31", "9999-12-31 23:59:59.999999", "2024-02-29T01:02:03.5Z"] {
            let full = parse(text).unwrap().instant(DateOrder::Dmy).unwrap().and_utc().timestamp_micros();
            assert_eq!(Iso::read(text.as_bytes()).map(Iso::micros), Some(full), "{text}");
        }
        for text in ["2023-02-29", "2024-03-05Z", "2024-03-05 24:00:00", "2024-03-05 10:00:00+01", "0000-00-00"] {
            assert!(Iso::read(text.as_bytes()).is_none(), "{text}");
        }
    }

    #[test]
    fn what_only_resembles_a_date_is_none() {
        for text in [
            "2024-02-30",
            "1.2.10",
            "13/13/2024",
            "10 11 2024",
            "2024-03/05",
            "2024-03-05 25:00",
            "é-1-2024",
            "20240305",
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
