//! Takes the literals out of a query, so that the queries of one shape can share one plan.
//!
//! ```text
//! SELECT sum(x) * 2 FROM t WHERE y = 5 AND z > now() - INTERVAL '7' DAY     has the literals     2, 5, 7 days
//! ```
//!
//! Any of them may be made a parameter, if the query then [binds as it did](equivalence).

mod equivalence;
mod terms;

use std::fmt::Write;
use std::ops::Range;

use base::error::Result;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

pub use self::terms::Split;
use crate::bind::{has_nanoseconds, literal_class, number_literal, with_literals_folded};
use crate::parse::{Parsed, cast_typed_parameters, parameter_place};
use crate::settings::Settings;

/// A longer statement is rarely asked twice, and would crowd the others out of the cache.
const MAX_TOKENS: usize = 4_096;

pub struct Template<'a> {
    tokens: &'a [TokenWithSpan],
    pub settings: &'a Settings,
    /// The tokens of each literal.
    slots: Vec<Range<usize>>,
    /// What the binder would make of each of them.
    pub literals: Vec<ScalarValue>,
    /// Equal for two queries exactly when they differ in nothing but the values of those literals.
    pub key: String,
}

/// The literal that starts these tokens, and how many of them it takes.
fn literal(tokens: &[TokenWithSpan]) -> Option<(ScalarValue, usize)> {
    match &tokens[0].token {
        Token::SingleQuotedString(text) if !has_nanoseconds(text) => Some((text.as_str().into(), 1)),
        Token::Number(digits, false) => Some((number_literal(digits)?, 1)),
        Token::Word(word) if word.keyword == Keyword::INTERVAL => interval(&tokens[1..]),
        _ => None,
    }
}

/// `'3' MONTH`, `3 MONTH` or `'3 months'`, after the word INTERVAL.
fn interval(tokens: &[TokenWithSpan]) -> Option<(ScalarValue, usize)> {
    let (Token::SingleQuotedString(text) | Token::Number(text, false)) = &tokens.first()?.token else { return None };
    let (count, unit, length) = match (text.split_once(' '), tokens.get(1).map(|next| &next.token)) {
        (Some((count, unit)), _) => (count, unit, 2),
        (None, Some(Token::Word(unit))) if unit.quote_style.is_none() => (text.as_str(), unit.value.as_str(), 3),
        _ => return None,
    };
    let count: i32 = count.parse().ok()?;
    let seconds = |each: i64| Some((0, 0, i64::from(count).checked_mul(each * 1_000_000_000)?));
    let unit = unit.to_ascii_lowercase();
    let (months, days, nanoseconds) = match unit.strip_suffix('s').unwrap_or(&unit) {
        "year" => (count.checked_mul(12)?, 0, 0),
        "month" => (count, 0, 0),
        "week" => (0, count.checked_mul(7)?, 0),
        "day" => (0, count, 0),
        "hour" => seconds(3_600)?,
        "minute" => seconds(60)?,
        "second" => seconds(1)?,
        _ => return None,
    };
    Some((ScalarValue::new_interval_mdn(months, days, nanoseconds), length))
}

impl<'a> Template<'a> {
    /// `None` unless the statement starts as a query does.
    pub fn of(tokens: &'a [TokenWithSpan], settings: &'a Settings) -> Option<Self> {
        let is_query = match &tokens.first()?.token {
            Token::Word(word) => matches!(word.keyword, Keyword::SELECT | Keyword::WITH),
            other => *other == Token::LParen,
        };
        (is_query && tokens.len() <= MAX_TOKENS).then(|| Self::over(tokens, settings))
    }

    fn part(&self, places: Range<usize>) -> Self {
        Self::over(&self.tokens[places], self.settings)
    }

    fn over(tokens: &'a [TokenWithSpan], settings: &'a Settings) -> Self {
        let mut key = String::with_capacity(8 * tokens.len());
        if !settings.is_default() {
            let _ = write!(key, "{settings:?}");
        }
        let mut template = Self { tokens, settings, slots: Vec::new(), literals: Vec::new(), key };
        let mut place = 0;
        while place < tokens.len() {
            let Some((value, length)) = literal(&tokens[place..]) else {
                template.spell(&tokens[place].token);
                place += 1;
                continue;
            };
            let _ = write!(template.key, "?{}{} ", value.data_type(), literal_class(&value, settings));
            template.slots.push(place..place + length);
            template.literals.push(value);
            place += length;
        }
        template
    }

    /// Each token has its kind in front, and a mark behind that no name can hold, so none can imitate several.
    fn spell(&mut self, token: &Token) {
        match token {
            Token::Word(word) if !word.value.contains('\0') => {
                self.key.extend(['w', word.quote_style.unwrap_or(' ')]);
                self.key.extend([&word.value, "\0"]);
            }
            Token::Comma => self.key.push(','),
            Token::Period => self.key.push('.'),
            Token::LParen => self.key.push('('),
            Token::RParen => self.key.push(')'),
            other => _ = write!(self.key, "{other:?} "),
        }
    }

    /// The statement as it was sent.
    pub fn parse(&self) -> Result<Parsed> {
        Parsed::from_tokens(self.tokens.to_vec(), self.settings)
    }

    /// The statement with parameters. `places` has, for each literal that is to be one, its place among `values`.
    fn parse_with(&self, places: &[Option<usize>], values: &[ScalarValue]) -> Result<Parsed> {
        let mut tokens = self.tokens.to_vec();
        for (slot, place) in self.slots.iter().zip(places).rev() {
            if let Some(place) = place {
                tokens[slot.start].token = Token::Placeholder(format!("${}", place + 1));
                tokens.drain(slot.start + 1..slot.end);
            }
        }
        Ok(Parsed { parameters: values.to_vec(), ..Parsed::from_tokens(cast_typed_parameters(tokens), self.settings)? })
    }
}

/// The expression as it would have been bound with these values for its parameters.
pub fn with_values(expr: Expr, values: &[ScalarValue]) -> Result<Expr> {
    let filled = expr.transform_up(|part| match &part {
        Expr::Placeholder(parameter)
            if let Some(value) = parameter_place(&parameter.id).and_then(|own| values.get(own)) =>
        {
            Ok(Transformed::yes(lit(value.clone())))
        }
        _ => Ok(Transformed::no(part)),
    });
    Ok(with_literals_folded(filled?.data)?)
}

/// The places of the parameters that the expression reads.
pub fn parameters_in(expr: &Expr) -> Vec<usize> {
    let mut places = Vec::new();
    let _ = expr.exists(|part| {
        if let Expr::Placeholder(parameter) = part {
            places.extend(parameter_place(&parameter.id));
        }
        Ok(false)
    });
    places
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Sql;

    fn key(sql: &str) -> Option<String> {
        Template::of(&Sql::from(sql).tokens().unwrap(), &Settings::default()).map(|template| template.key)
    }

    #[test]
    fn only_the_values_of_literals_are_left_out() {
        let shape = key("with u as (select a * 2 from t where b = 'x' and c > now() - interval '1 day') table u");
        assert_eq!(shape, key("with u as (select a*3 from t where b = '' and c > now() - interval 2 month) table u"));
        for other in [
            "with u as (select a * 2.5 from t where b = 'x' and c > now() - interval '1 day') table u",
            "with u as (select a * 2 from t where b = 1 and c > now() - interval '1 day') table u",
            "with u as (select a * 2 from t where b = 'x' and c > now() - interval '1 hour') table u",
            "with u as (select a * 2 from t where \"b\" = 'x' and c > now() - interval '1 day') table u",
        ] {
            assert_ne!(shape, key(other));
        }
        assert_eq!(key("insert into t select 1"), None);
    }
}
