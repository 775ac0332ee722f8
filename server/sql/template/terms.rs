//! Takes the terms out of a query's WHERE, so that the queries of one chart can share a plan whatever their filters.
//!
//! ```text
//! SELECT k, sum(x) FROM a, b WHERE a.id = b.id AND y = 5 AND z BETWEEN 1 AND 2 GROUP BY 1
//!
//! frame    SELECT k, sum(x) FROM a, b WHERE a.id = b.id GROUP BY 1
//! terms    y = 5,  z BETWEEN 1 AND 2
//! ```
//!
//! Only a term with a literal is taken out. The cut is a guess from the tokens, which [`Split::is_sound`] checks.

use std::fmt::Write;

use datafusion::sql::sqlparser::dialect::{Dialect, Precedence};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::Template;
use crate::dialect::Grammar;
use crate::settings::Settings;

pub struct Split<'a> {
    before: Template<'a>,
    kept: Vec<Template<'a>>,
    after: Template<'a>,
    pub terms: Vec<Template<'a>>,
    /// Equal for two queries exactly when their frames are, literals and all.
    pub key: String,
}

/// The keywords outside all brackets and CASEs, with their places.
fn outer_keywords(tokens: &[TokenWithSpan]) -> impl Iterator<Item = (usize, Keyword)> {
    let mut depth = 0;
    tokens.iter().enumerate().filter_map(move |(place, token)| {
        let keyword = match &token.token {
            Token::Word(word) if place == 0 || tokens[place - 1].token != Token::Period => word.keyword,
            Token::LParen | Token::LBracket | Token::LBrace => Keyword::CASE,
            Token::RParen | Token::RBracket | Token::RBrace => Keyword::END,
            // It ends the clause as any of those words does.
            Token::SemiColon => Keyword::LIMIT,
            _ => return None,
        };
        depth += i32::from(keyword == Keyword::CASE) - i32::from(keyword == Keyword::END);
        (depth == 0).then_some((place, keyword))
    })
}

impl<'a> Template<'a> {
    /// `None` unless its outermost WHERE has terms to take out.
    pub fn split(&self) -> Option<Split<'a>> {
        use Keyword::*;
        let tokens = self.tokens;
        let mut keywords = outer_keywords(tokens);
        let opening = keywords.find(|(_, keyword)| *keyword == WHERE)?.0;
        let (mut cuts, mut end, mut open_ranges) = (vec![opening], tokens.len(), 0);
        for (place, keyword) in keywords {
            match keyword {
                BETWEEN => open_ranges += 1,
                AND if open_ranges > 0 => open_ranges -= 1,
                AND => cuts.push(place),
                GROUP | HAVING | WINDOW | QUALIFY | ORDER | LIMIT | OFFSET | FETCH => {
                    end = place;
                    break;
                }
                _ => {}
            }
        }
        cuts.push(end);
        let all = cuts.windows(2).map(|pair| self.part(pair[0] + 1..pair[1]));
        let (kept, terms): (Vec<_>, Vec<_>) = all.partition(|term| term.literals.is_empty());
        let (before, after) = (self.part(0..opening), self.part(end..tokens.len()));
        let mut key = String::with_capacity(self.key.len());
        for part in [&before].into_iter().chain(&kept).chain([&after]) {
            let _ = write!(key, "{}{:?}\0", part.key, part.literals);
        }
        (!terms.is_empty()).then_some(Split { before, kept, after, terms, key })
    }
}

impl Split<'_> {
    pub fn settings(&self) -> &Settings {
        self.before.settings
    }

    /// Whether each term is one whole operand of AND.
    pub fn is_sound(&self) -> bool {
        let grammar = Grammar::of(self.settings());
        self.kept.iter().chain(&self.terms).all(|term| {
            let mut parser = Parser::new(&grammar).with_tokens_with_locations(term.tokens.to_vec());
            parser.parse_subexpr(grammar.prec_value(Precedence::And)).is_ok() && parser.peek_token() == Token::EOF
        })
    }

    /// The frame, with one of the terms or with none.
    pub fn tokens(&self, term: Option<&Template>) -> Vec<TokenWithSpan> {
        let mut tokens = self.before.tokens.to_vec();
        for (number, term) in term.into_iter().chain(&self.kept).enumerate() {
            tokens.push(TokenWithSpan::wrap(Token::make_keyword(if number == 0 { "WHERE" } else { "AND" })));
            tokens.extend_from_slice(term.tokens);
        }
        tokens.extend_from_slice(self.after.tokens);
        tokens
    }

    /// How many of the literals of [`Self::tokens`] come before the term's.
    pub fn literals_before(&self) -> usize {
        self.before.literals.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Sql;

    /// The frame's key, how many terms there are, and whether the cut is sound.
    fn cut(filter: &str, rest: &str) -> (String, usize, bool) {
        let tokens = Sql::from(&*format!("select k, sum(x) from a, b where {filter} {rest}")).tokens().unwrap();
        let settings = Settings::default();
        let split = Template::of(&tokens, &settings).unwrap().split().unwrap();
        (split.key.clone(), split.terms.len(), split.is_sound())
    }

    #[test]
    fn the_terms_with_literals_leave_the_frame() {
        let (frame, ..) = cut("a.id = b.id and y = 5", "group by 1");
        let filter = "z between 1 and 2 and a.id = b.id and (y = 1 or y = 2) and case when p and b.end then 1 end = 1";
        assert_eq!(cut(filter, "group by 1"), (frame.clone(), 3, true));
        assert_ne!(cut("a.id = b.id and y = 5", "group by 2").0, frame);
        assert_ne!(cut("a.id = b.ref and y = 5", "group by 1").0, frame);
    }

    #[test]
    fn a_cut_through_an_expression_is_not_sound() {
        for filter in ["y = 1 or y = 2 and z = 3", "y = 1 and z = 2 + offset", "y = 1 and z = 2 union select 1, 2"] {
            assert!(!cut(filter, "").2, "{filter}");
        }
    }
}
