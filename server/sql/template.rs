//! Takes the literals out of a query's WHERE, so that queries of one shape share one plan.
//!
//! ```text
//! SELECT sum(x) * 2 FROM t WHERE y = 5 AND z = 'a'     is     SELECT sum(x) * 2 FROM t WHERE y = $1 AND z = $2
//! ```
//!
//! A literal stays wherever its value could decide a type or a name.

use std::fmt::Write;

use base::error::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::bind::{has_nanoseconds, number_literal, with_literals_folded};
use crate::parse::{Parsed, cast_typed_parameters, parameter_place};

/// A longer statement is rarely asked twice, and would crowd the others out of the cache.
const MAX_TOKENS: usize = 2_048;

const AFTER_WHERE: &[Keyword] = {
    use Keyword::*;
    &[GROUP, HAVING, WINDOW, QUALIFY, ORDER, LIMIT, OFFSET, FETCH]
};

pub struct Template<'a> {
    tokens: &'a [TokenWithSpan],
    /// The places in `tokens` of the literals that were taken out.
    slots: Vec<usize>,
    /// What the binder would make of each of them.
    literals: Vec<ScalarValue>,
    /// Equal for two queries exactly when they differ in nothing but the values of those literals.
    pub key: String,
}

fn literal(token: &Token) -> Option<ScalarValue> {
    match token {
        Token::SingleQuotedString(text) if !has_nanoseconds(text) => Some(text.as_str().into()),
        Token::Number(digits, false) => number_literal(digits),
        _ => None,
    }
}

/// Whether a parenthesis after this token holds a function's arguments. Their values can decide its type.
fn takes_arguments(token: &Token) -> bool {
    use Keyword::*;
    matches!(token, Token::Word(word) if !matches!(word.keyword, WHERE | AND | OR | NOT | IN | BETWEEN | LIKE | CAST))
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
        // For each open parenthesis, whether it is a call's.
        let mut open = Vec::new();
        let mut in_where = false;
        for (place, TokenWithSpan { token, .. }) in tokens.iter().enumerate().skip(1) {
            match token {
                Token::LParen => open.push(takes_arguments(&tokens[place - 1].token)),
                Token::RParen => drop(open.pop()),
                _ => {}
            }
            match (keyword(place), open.len()) {
                (Some(Keyword::SELECT), _) => return None,
                (Some(Keyword::WHERE), 0) => in_where = true,
                (Some(clause), 0) if AFTER_WHERE.contains(&clause) => in_where = false,
                _ => {}
            }
            // The value of an interval decides whether a date stays one.
            let is_syntax = matches!(keyword(place - 1), Some(Keyword::INTERVAL | Keyword::ESCAPE))
                || (keyword(place + 2) == Some(Keyword::INTERVAL)
                    && (keyword(place + 1) == Some(Keyword::AS) || tokens[place + 1].token == Token::DoubleColon))
                || open.contains(&true);
            // Each part has its kind or its length in front, so that no text can imitate a sequence of tokens.
            let _ = match (token, literal(token).filter(|_| in_where && !is_syntax)) {
                (_, Some(value)) => {
                    template.slots.push(place);
                    let data_type = value.data_type();
                    template.literals.push(value);
                    write!(template.key, "?{data_type} ")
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
        let parameter_types = self.literals.iter().map(ScalarValue::data_type).collect();
        Ok(Parsed { parameter_types, ..Parsed::from_tokens(cast_typed_parameters(tokens))? })
    }

    /// The statement as it was sent.
    pub fn parse_with_literals(&self) -> Result<Parsed> {
        Parsed::from_tokens(self.tokens.to_vec())
    }

    /// Puts this query's literals into an expression that was bound from [`Self::parse`].
    pub fn fill(&self, expr: Expr) -> Result<Expr> {
        let filled = expr.transform_up(|part| match &part {
            Expr::Placeholder(parameter) => {
                match parameter_place(&parameter.id).and_then(|place| self.literals.get(place)) {
                    Some(value) => Ok(Transformed::yes(lit(value.clone()))),
                    None => plan_err!("{} has no value", parameter.id),
                }
            }
            _ => Ok(Transformed::no(part)),
        });
        Ok(with_literals_folded(filled?.data)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Sql;

    fn key(sql: &str) -> Option<String> {
        Template::of(&Sql::from(sql).tokens().unwrap()).map(|template| template.key)
    }

    #[test]
    fn only_the_literals_of_where_are_left_out() {
        let shape = key("select sum(a * 2) from t where b = 1 and c > now() - interval '1 day' limit 5");
        assert_eq!(shape, key("select sum(a*2) from t where b = 77 and c > now() - interval '1 day' limit 5"));
        for other in [
            "select sum(a * 2) from t where b = 1.5 and c > now() - interval '1 day' limit 5",
            "select sum(a * 3) from t where b = 1 and c > now() - interval '1 day' limit 5",
            "select sum(a * 2) from t where b = 1 and c > now() - interval '2 day' limit 5",
            "select sum(a * 2) from t where b = 1 and c > now() - interval '1 day' limit 6",
        ] {
            assert_ne!(shape, key(other));
        }
        assert_eq!(key("select (select 1) from t"), None);
    }
}
