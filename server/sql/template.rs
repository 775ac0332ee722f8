//! Takes the literals out of a query's WHERE, so that queries of one shape share one plan.

use std::fmt::Write;

use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::parse::{Parsed, cast_typed_parameters};
use crate::error::Result;

/// A longer statement is rarely asked twice, and would crowd the others out of the cache.
const MAX_TOKENS: usize = 2_048;

pub struct Template<'a> {
    tokens: &'a [TokenWithSpan],
    /// The places in `tokens` of the literals that were taken out.
    slots: Vec<usize>,
    /// What the planner would make of each of them.
    pub literals: Vec<Expr>,
    /// Equal for two queries exactly when they differ in nothing but those literals.
    pub key: String,
}

fn literal(token: &Token) -> Option<Expr> {
    match token {
        Token::SingleQuotedString(text) => Some(lit(text.as_str())),
        Token::Number(digits, false) if digits.contains('.') => digits.parse::<f64>().ok().map(lit),
        Token::Number(digits, false) => digits.parse::<i64>().ok().map(lit),
        _ => None,
    }
}

impl<'a> Template<'a> {
    /// `None` unless the statement is one SELECT without subqueries.
    pub fn of(tokens: &'a [TokenWithSpan]) -> Option<Self> {
        let keyword = |place: usize| match &tokens.get(place)?.token {
            Token::Word(word) => Some(word.keyword),
            _ => None,
        };
        if keyword(0)? != Keyword::SELECT || tokens.len() > MAX_TOKENS {
            return None;
        }
        let mut template = Self { tokens, slots: Vec::new(), literals: Vec::new(), key: String::new() };
        let (mut depth, mut in_where) = (0, false);
        for (place, TokenWithSpan { token, .. }) in tokens.iter().enumerate().skip(1) {
            depth += i32::from(*token == Token::LParen) - i32::from(*token == Token::RParen);
            match (keyword(place), depth) {
                (Some(Keyword::SELECT), _) => return None,
                (Some(Keyword::WHERE), 0) => in_where = true,
                (Some(Keyword::GROUP | Keyword::HAVING | Keyword::ORDER | Keyword::LIMIT | Keyword::OFFSET), 0) => {
                    in_where = false
                }
                _ => {}
            }
            let is_syntax = matches!(keyword(place - 1), Some(Keyword::INTERVAL | Keyword::ESCAPE));
            // Each part has its kind or its length in front, so that no text can imitate a sequence of tokens.
            let _ = match (token, literal(token).filter(|_| in_where && !is_syntax)) {
                (_, Some(value)) => {
                    template.slots.push(place);
                    template.literals.push(value);
                    template.key.write_char('?')
                }
                (Token::Word(word), _) => {
                    write!(template.key, "w{}{}{}", word.value.len(), word.quote_style.unwrap_or(' '), word.value)
                }
                (other, _) => write!(template.key, "{other:?} "),
            };
        }
        Some(template)
    }

    /// The statement, with `$1`, `$2`, … in place of the literals.
    pub fn parse(&self) -> Result<Parsed> {
        let mut tokens = self.tokens.to_vec();
        for (number, &place) in (1..).zip(&self.slots) {
            tokens[place].token = Token::Placeholder(format!("${number}"));
        }
        Parsed::from_tokens(cast_typed_parameters(tokens))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sql::Sql;

    fn key(sql: &str) -> Option<String> {
        Template::of(&Sql::from(sql).tokens().unwrap()).map(|template| template.key)
    }

    #[test]
    fn only_the_literals_of_where_are_left_out() {
        let shape = key("select sum(a * 2) from t where b = 1 and c > now() - interval '1 day' limit 5");
        assert_eq!(shape, key("select sum(a*2) from t where b = 'x' and c > now() - interval '1 day' limit 5"));
        for other in [
            "select sum(a * 3) from t where b = 1 and c > now() - interval '1 day' limit 5",
            "select sum(a * 2) from t where b = 1 and c > now() - interval '2 day' limit 5",
            "select sum(a * 2) from t where b = 1 and c > now() - interval '1 day' limit 6",
        ] {
            assert_ne!(shape, key(other));
        }
        assert_eq!(key("select (select 1) from t"), None);
    }
}
