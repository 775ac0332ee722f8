//! Decides whether a column's numbers have a decimal point or a decimal comma.
//!
//! Only a value such as `1.234` or `1,234` can be read both ways, and the two readings differ a thousandfold.

use base::error::Result;

use super::cells::Origin;
use super::invalid;
use super::options::DecimalMark::{self, Comma, Point};
use super::profile::{Example, Numbers, Profile};

/// What the file as a whole shows.
pub(super) struct Marks {
    chosen: Option<DecimalMark>,
    /// The one that its other columns prove.
    shown: Option<DecimalMark>,
    /// Some column is read with a decimal point, and has decimals.
    has_points: bool,
    origin: Origin,
}

/// `3,7` may as well be a list. It takes more to prove a decimal comma, except where semicolons part the fields.
fn proves_comma(numbers: &Numbers, origin: Origin) -> bool {
    match origin {
        Origin::Delimited(b';') => true,
        Origin::Delimited(b',') | Origin::Sheet => numbers.is_grouped || numbers.unit.is_some(),
        _ => numbers.is_grouped || numbers.unit.is_some() || numbers.has_padding,
    }
}

/// 950 beside 12.500: no program writes decimals so.
fn looks_like_thousands(with_point: &Numbers) -> bool {
    with_point.has_padding && with_point.scales == 0b1001 && with_point.whole_digits <= 3
}

impl Marks {
    pub fn of<'a>(profiles: impl Iterator<Item = &'a Profile>, chosen: Option<DecimalMark>, origin: Origin) -> Self {
        let (mut point, mut comma, mut has_points) = (false, false, false);
        for profile in profiles {
            match &profile.numbers {
                [Some(_), None] => point = true,
                [None, Some(numbers)] => comma |= proves_comma(numbers, origin),
                [Some(numbers), Some(_)] => has_points |= numbers.scale > 0 && !looks_like_thousands(numbers),
                [None, None] => {}
            }
        }
        let shown = (point != comma).then_some(if point { Point } else { Comma });
        Self { chosen, shown, has_points: (point || has_points) && !comma, origin }
    }

    /// `None` if the column is no numbers. `earlier` is the mark of the file that made the table's column.
    pub fn of_column<'a>(
        &self,
        name: &str,
        profile: &'a Profile,
        earlier: Option<DecimalMark>,
        warn: &mut impl FnMut(String),
    ) -> Result<Option<(DecimalMark, &'a Numbers)>> {
        let mark = match (self.chosen, &profile.numbers, &profile.two_way_number) {
            // A sheet's number cells have a point, whatever its text has.
            (Some(Comma), [Some(_), None], _) if self.origin == Origin::Sheet => Point,
            (Some(mark), ..) => mark,
            (_, [Some(with_point), Some(_)], Some(value)) => self.of_two_way(name, with_point, value, earlier, warn)?,
            (_, [None, Some(numbers)], _) if !proves_comma(numbers, self.origin) && self.shown != Some(Comma) => {
                if self.has_points && earlier != Some(Comma) {
                    warn("its commas were not read as decimal marks, since other columns have points; the option `types` sets its type".into());
                    return Ok(None);
                }
                warn("its commas were read as decimal marks; if they part the items of a list, make it VARCHAR with the option `types`".into());
                Comma
            }
            (_, [None, _], _) => Comma,
            _ => Point,
        };
        Ok(profile.numbers[usize::from(mark == Comma)].as_ref().map(|numbers| (mark, numbers)))
    }

    fn of_two_way(
        &self,
        name: &str,
        with_point: &Numbers,
        example: &Example,
        earlier: Option<DecimalMark>,
        warn: &mut impl FnMut(String),
    ) -> Result<DecimalMark> {
        let has_comma = example.value.contains(',');
        let is_english = matches!(self.origin, Origin::Delimited(b',') | Origin::Sheet);
        let mark = match self.shown.or(earlier.filter(|_| !is_english)) {
            Some(mark) => mark,
            None if is_english => Point,
            None if has_comma || self.origin == Origin::Delimited(b';') => {
                return Err(invalid(format!(
                    "column \"{name}\" is ambiguous: {example} could have a decimal mark or a thousands separator; \
                     set the option `decimal` to point or comma"
                )));
            }
            None if looks_like_thousands(with_point) => Comma,
            None => Point,
        };
        let is_evident = mark == Point
            && !looks_like_thousands(with_point)
            && (self.shown == Some(Point) || (is_english && !has_comma));
        if !is_evident {
            let sign = if has_comma { "comma" } else { "point" };
            let role = if has_comma == (mark == Comma) { "decimal mark" } else { "thousands separator" };
            warn(format!("the {sign} in {example} was read as a {role}; the option `decimal` says otherwise"));
        }
        Ok(mark)
    }
}
