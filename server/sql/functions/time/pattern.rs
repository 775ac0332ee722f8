//! Formats of dates and times. PostgreSQL's `YYYY-MM` and DuckDB's `%Y-%m` are read into the same
//! items, which `print` and `scan` then follow.

use chrono::{Datelike, NaiveDate};
use datafusion::common::{Result, exec_err};

#[rustfmt::skip]
pub const MONTHS: [&str; 12] = [
    "January", "February", "March", "April", "May", "June", "July", "August", "September", "October", "November",
    "December",
];
pub const DAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

pub fn month_name(date: NaiveDate) -> &'static str {
    MONTHS[date.month0() as usize]
}

pub fn day_name(date: NaiveDate) -> &'static str {
    DAYS[date.weekday().num_days_from_monday() as usize]
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Era {
        dots: bool,
    },
    Century,
    /// With this many of its last digits. Four stands for all.
    Year(usize),
    YearWithComma,
    IsoYear(usize),
    Quarter,
    Month,
    MonthName {
        short: bool,
    },
    RomanMonth,
    /// The first week starts on the first day of the year.
    WeekOfYear,
    WeekOfMonth,
    IsoWeek,
    /// The days before the year's first Sunday, or Monday, are week 0.
    WeekFrom {
        monday: bool,
    },
    Day,
    DayName {
        short: bool,
    },
    DayOfYear,
    IsoDayOfYear,
    /// Counted so that Sunday has this number.
    DayOfWeek(i64),
    IsoDayOfWeek,
    Julian,
    Meridiem {
        dots: bool,
    },
    Hour12,
    Hour24,
    Minute,
    Second,
    SecondOfDay,
    /// This many digits of the second.
    Fraction(usize),
    ZoneName,
    Offset,
    OffsetHours,
    OffsetMinutes,
}

impl Field {
    /// How many digits a number is padded to. `None` for a field that is not just digits.
    pub fn width(self) -> Option<usize> {
        use Field::*;
        Some(match self {
            Year(digits) | IsoYear(digits) | Fraction(digits) => digits,
            Quarter | WeekOfMonth | DayOfWeek(_) | IsoDayOfWeek | Julian | SecondOfDay => 1,
            Century | Month | WeekOfYear | IsoWeek | WeekFrom { .. } | Day => 2,
            Hour12 | Hour24 | Minute | Second | OffsetMinutes => 2,
            DayOfYear | IsoDayOfYear => 3,
            _ => return None,
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Case {
    Upper,
    Lower,
    Capitalized,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot {
    pub field: Field,
    pub case: Case,
    pub is_padded: bool,
    /// The `th` of `4th`.
    pub ordinal: Option<Case>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Item {
    Slot(Slot),
    /// A space or a punctuation mark outside quotes.
    Separator(char),
    Literal(char),
    /// `FX`: from here on, scanning skips no extra spaces.
    Fixed,
}

/// A keyword comes before those that it starts with.
#[rustfmt::skip]
const KEYWORDS: [(&str, Field); 53] = {
    use Field::*;
    [
        ("A.D.", Era { dots: true }), ("B.C.", Era { dots: true }), ("AD", Era { dots: false }),
        ("BC", Era { dots: false }), ("A.M.", Meridiem { dots: true }), ("P.M.", Meridiem { dots: true }),
        ("AM", Meridiem { dots: false }), ("PM", Meridiem { dots: false }), ("CC", Century),
        ("DAY", DayName { short: false }), ("DY", DayName { short: true }), ("DDD", DayOfYear), ("DD", Day),
        ("D", DayOfWeek(1)), ("FF1", Fraction(1)), ("FF2", Fraction(2)), ("FF3", Fraction(3)), ("FF4", Fraction(4)),
        ("FF5", Fraction(5)), ("FF6", Fraction(6)), ("HH24", Hour24), ("HH12", Hour12), ("HH", Hour12),
        ("IDDD", IsoDayOfYear), ("ID", IsoDayOfWeek), ("IW", IsoWeek), ("IYYY", IsoYear(4)), ("IYY", IsoYear(3)),
        ("IY", IsoYear(2)), ("I", IsoYear(1)), ("J", Julian), ("MI", Minute), ("MM", Month),
        ("MONTH", MonthName { short: false }), ("MON", MonthName { short: true }), ("MS", Fraction(3)),
        ("OF", Offset), ("Q", Quarter), ("RM", RomanMonth), ("SSSSS", SecondOfDay), ("SSSS", SecondOfDay),
        ("SS", Second), ("TZH", OffsetHours), ("TZM", OffsetMinutes), ("TZ", ZoneName), ("US", Fraction(6)),
        ("WW", WeekOfYear), ("W", WeekOfMonth), ("Y,YYY", YearWithComma), ("YYYY", Year(4)), ("YYY", Year(3)),
        ("YY", Year(2)), ("Y", Year(1)),
    ]
};

/// Takes `keyword` off the front if it is there, all in upper or all in lower case.
pub fn take_keyword(rest: &mut &str, keyword: &str) -> Option<Case> {
    let (start, after) = rest.split_at_checked(keyword.len())?;
    let is_lower = || start.bytes().eq(keyword.bytes().map(|letter| letter.to_ascii_lowercase()));
    let case = if start == keyword { Case::Upper } else { is_lower().then_some(Case::Lower)? };
    *rest = after;
    Some(case)
}

/// Takes a quoted text off the front, or else one character.
pub fn take_literal(rest: &mut &str) -> String {
    let mut letters = rest.chars();
    let mut literal = String::new();
    match letters.next() {
        Some('"') => {
            while let Some(letter) = letters.next().filter(|letter| *letter != '"') {
                literal.push(if letter == '\\' { letters.next().unwrap_or(letter) } else { letter });
            }
        }
        Some('\\') if rest.starts_with("\\\"") => literal.extend(letters.next()),
        letter => literal.extend(letter),
    }
    *rest = letters.as_str();
    literal
}

pub fn is_separator(letter: char) -> bool {
    letter.is_ascii_punctuation() || letter.is_ascii_whitespace()
}

fn take_field(rest: &mut &str) -> Option<(Field, Case)> {
    let names = [
        ("Month", Field::MonthName { short: false }),
        ("Mon", Field::MonthName { short: true }),
        ("Day", Field::DayName { short: false }),
        ("Dy", Field::DayName { short: true }),
    ];
    if let Some((after, field)) = names.iter().find_map(|(name, field)| Some((rest.strip_prefix(name)?, *field))) {
        *rest = after;
        return Some((field, Case::Capitalized));
    }
    KEYWORDS.iter().find_map(|(keyword, field)| Some((*field, take_keyword(rest, keyword)?)))
}

/// Whatever is not a keyword stands for itself, so every text is a pattern.
pub fn postgres(mut rest: &str) -> Vec<Item> {
    let mut items = Vec::new();
    while !rest.is_empty() {
        let is_filled = take_keyword(&mut rest, "FM").is_some();
        // `TM` asks for names in the server's language, which is English, and leaves them unpadded.
        let is_translated = !is_filled && take_keyword(&mut rest, "TM").is_some();
        if take_keyword(&mut rest, "FX").is_some() {
            items.push(Item::Fixed);
        } else if let Some((field, case)) = take_field(&mut rest) {
            let is_name = matches!(field, Field::MonthName { .. } | Field::DayName { .. });
            let is_padded = !(is_filled || is_translated && is_name);
            items.push(Item::Slot(Slot { field, case, is_padded, ordinal: take_keyword(&mut rest, "TH") }));
        } else {
            let is_quoted = rest.starts_with('"');
            let item = |it| if is_separator(it) && !is_quoted { Item::Separator(it) } else { Item::Literal(it) };
            items.extend(take_literal(&mut rest).chars().map(item));
        }
    }
    items
}

pub fn duckdb(format: &str) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    let mut letters = format.chars();
    while let Some(letter) = letters.next() {
        if letter != '%' {
            items.push(Item::Literal(letter));
            continue;
        }
        let is_bare = letters.as_str().starts_with('-');
        match letters.nth(is_bare.into()) {
            Some('%') => items.push(Item::Literal('%')),
            Some('c') => items.extend(duckdb("%Y-%m-%d %H:%M:%S")?),
            Some('x' | 'F') => items.extend(duckdb("%Y-%m-%d")?),
            Some('X' | 'T') => items.extend(duckdb("%H:%M:%S")?),
            letter => {
                let Some(field) = letter.and_then(directive) else {
                    return exec_err!("the format '{format}' has an unknown directive, %{}", String::from_iter(letter));
                };
                let is_padded = !is_bare && field.width().is_some();
                items.push(Item::Slot(Slot { field, case: Case::Capitalized, is_padded, ordinal: None }));
            }
        }
    }
    Ok(items)
}

fn directive(letter: char) -> Option<Field> {
    Some(match letter {
        'a' | 'A' => Field::DayName { short: letter == 'a' },
        'b' | 'h' | 'B' => Field::MonthName { short: letter != 'B' },
        'd' => Field::Day,
        'f' => Field::Fraction(6),
        'g' => Field::Fraction(3),
        'G' => Field::IsoYear(4),
        'H' => Field::Hour24,
        'I' => Field::Hour12,
        'j' => Field::DayOfYear,
        'm' => Field::Month,
        'M' => Field::Minute,
        'n' => Field::Fraction(9),
        'p' => Field::Meridiem { dots: false },
        'S' => Field::Second,
        'u' => Field::IsoDayOfWeek,
        'U' | 'W' => Field::WeekFrom { monday: letter == 'W' },
        'V' => Field::IsoWeek,
        'w' => Field::DayOfWeek(0),
        'y' => Field::Year(2),
        'Y' => Field::Year(4),
        'z' => Field::Offset,
        'Z' => Field::ZoneName,
        _ => return None,
    })
}

/// The coarsest of year, quarter, month and day within which `to_char(x, format)` never changes.
/// `None` if it shows the time of day or the zone, or is a `%` format.
pub fn finest_unit(format: &str) -> Option<&'static str> {
    use Field::*;
    if format.contains('%') {
        return None;
    }
    let mut finest = 0;
    for item in postgres(format) {
        let Item::Slot(slot) = item else { continue };
        finest = finest.max(match slot.field {
            Era { .. } | Century | Year(_) | YearWithComma => 0,
            Quarter => 1,
            Month | MonthName { .. } | RomanMonth => 2,
            // Weeks straddle months, and so do the years that are made of them.
            IsoYear(_) | IsoWeek | WeekOfYear | WeekOfMonth => 3,
            Day | DayName { .. } | DayOfYear | IsoDayOfYear | DayOfWeek(_) | IsoDayOfWeek | Julian => 3,
            _ => return None,
        });
    }
    ["year", "quarter", "month", "day"].get(finest).copied()
}
