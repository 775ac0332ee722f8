//! `to_number`. As in PostgreSQL, each place of the pattern takes one character of the text, and
//! what is left over is ignored.

use std::iter::Peekable;
use std::str::Chars;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Decimal128Array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, plan_err};

use super::call::{Call, each};
use super::function::{Function, Kind, Planned};
use super::number_pattern::{Item, NumberPattern, Sign};

const PRECISION: u8 = 38;

pub fn to_number() -> Function {
    Function::new("to_number", &[&[Kind::Text, Kind::Text]], returns, run)
}

fn returns(planned: &Planned) -> Result<DataType> {
    Ok(DataType::Decimal128(PRECISION, pattern(planned.constant(1))?.fraction as i8))
}

fn pattern(format: Option<&str>) -> Result<NumberPattern> {
    let Some(format) = format else { return plan_err!("to_number needs a constant format, which sets its scale") };
    let pattern = NumberPattern::parse(format)?;
    if pattern.whole + pattern.fraction > PRECISION.into() {
        return plan_err!("the format of to_number may have at most {PRECISION} digits");
    }
    Ok(pattern)
}

fn run(call: &Call) -> Result<ArrayRef> {
    let pattern = pattern(call.constant(1))?;
    let numbers = each(call.texts(0)?, |text| {
        let format = || call.constant(1).unwrap_or_default();
        read(text, &pattern)
            .ok_or_else(|| exec_datafusion_err!("'{text}' does not fit the number format '{}'", format()))
    })?;
    Ok(Arc::new(Decimal128Array::from(numbers).with_precision_and_scale(PRECISION, pattern.fraction as i8)?))
}

/// The number, in units of the pattern's last place.
fn read(text: &str, pattern: &NumberPattern) -> Option<i128> {
    let mut reader = Reader { rest: text.chars().peekable(), digits: None, places: None, sign: None };
    let is_filler = |letter: &char| !matches!(letter, '0'..='9' | '.' | ',' | '+' | '-');
    for item in &pattern.items {
        match *item {
            Item::Digit | Item::Point => reader.place(pattern)?,
            Item::Comma => reader.skip(|letter| *letter == ','),
            Item::Sign { minus, plus } => match reader.rest.next_if(|it| *it == '-' && minus || *it == '+' && plus) {
                Some(sign) => reader.sign = Some(sign),
                None => reader.skip(is_filler),
            },
            Item::Ordinal(_) => (0..2).for_each(|_| reader.skip(is_filler)),
            Item::Literal(_) => reader.skip(|_| true),
        }
    }
    let number = reader.digits?.checked_mul(10_i128.pow((pattern.fraction - reader.places.unwrap_or(0)) as u32))?;
    let fits = number < 10_i128.pow((pattern.whole + pattern.fraction) as u32);
    fits.then_some(if matches!(reader.sign, Some('-' | '<')) { -number } else { number })
}

struct Reader<'a> {
    rest: Peekable<Chars<'a>>,
    digits: Option<i128>,
    /// How many digits were read after the point, once it was.
    places: Option<usize>,
    sign: Option<char>,
}

impl Reader<'_> {
    fn skip(&mut self, is_wanted: impl FnOnce(&char) -> bool) {
        self.rest.next_if(is_wanted);
    }

    /// Reads for one digit or the point, along with a sign next to it. `None` on overflow.
    fn place(&mut self, pattern: &NumberPattern) -> Option<()> {
        let is_sign = |letter: &char| matches!(letter, '+' | '-');
        self.skip(|letter| *letter == ' ');
        if self.sign.is_none() && self.digits.is_none() {
            self.sign = self.rest.next_if(|it| is_sign(it) || *it == '<' && pattern.sign == Sign::Brackets);
        }
        let letter = self.rest.next();
        match letter.and_then(|letter| letter.to_digit(10)) {
            Some(_) if self.places == Some(pattern.fraction) => {}
            Some(digit) => {
                self.digits = Some(self.digits.unwrap_or(0).checked_mul(10)?.checked_add(digit.into())?);
                self.places = self.places.map(|places| places + 1);
            }
            None if letter == Some('.') && pattern.has_point => self.places = self.places.or(Some(0)),
            None if pattern.has_sign_place() => self.sign = self.sign.or(letter.filter(is_sign)),
            None => {}
        }
        if self.sign.is_none() && self.digits.is_some() && matches!(pattern.sign, Sign::Leading | Sign::Trailing) {
            self.sign = self.rest.next_if(is_sign);
        }
        Some(())
    }
}
