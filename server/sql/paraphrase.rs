//! Puts what the parser cannot read into tokens that it can. Each rule is for one piece of PostgreSQL's syntax.

use std::ops::Range;

use datafusion::sql::sqlparser::keywords::Keyword::{self, *};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::dialect::is_one_of;

/// The column that a branch of MERGE which does nothing is made to set. No user's name has capitals.
pub(crate) const NO_COLUMN: &str = "NO_COLUMN";
/// The type of each column in `CREATE TABLE t (a, b) AS`.
pub(crate) const NO_TYPE: &str = "NO_TYPE";

struct Tokens(Vec<TokenWithSpan>);

fn word(text: &str) -> Token {
    Token::make_word(text, None)
}

/// Names must be in lower case already.
pub(crate) fn paraphrased(tokens: Vec<TokenWithSpan>, is_postgres: bool) -> Vec<TokenWithSpan> {
    let mut tokens = Tokens(tokens);
    // From the end, so that no rule moves what is yet to be looked at.
    for place in (0..tokens.0.len()).rev() {
        if matches!(tokens.at(place), Some(Token::Word(_))) {
            tokens.drop_advice(place);
            tokens.spell_out(place);
        }
        if is_postgres {
            tokens.respell_operator(place);
        }
    }
    if tokens.says(0, &[CREATE]) || tokens.says(0, &[ALTER]) {
        tokens.free_column_names();
        tokens.type_bare_columns();
    }
    tokens.0
}

impl Tokens {
    fn at(&self, place: usize) -> Option<&Token> {
        self.0.get(place).map(|own| &own.token)
    }

    fn says(&self, place: usize, words: &[Keyword]) -> bool {
        (place..).zip(words).all(|(place, word)| is_one_of(self.at(place), &[*word]))
    }

    fn follows(&self, place: usize, words: &[Keyword]) -> bool {
        place.checked_sub(words.len()).is_some_and(|first| self.says(first, words))
    }

    fn replace(&mut self, places: Range<usize>, new: impl IntoIterator<Item = Token>) {
        let span = self.0[places.start].span;
        self.0.splice(places, new.into_iter().map(|token| TokenWithSpan::new(token, span)));
    }

    /// `UNLOGGED`, and a CTE's `[NOT] MATERIALIZED`, are advice on speed.
    fn drop_advice(&mut self, place: usize) {
        let opens = |offset| self.at(place + offset) == Some(&Token::LParen);
        if self.says(place, &[CREATE, UNLOGGED]) || (self.says(place, &[AS, MATERIALIZED]) && opens(2)) {
            self.replace(place + 1..place + 2, []);
        } else if self.says(place, &[AS, NOT, MATERIALIZED]) && opens(3) {
            self.replace(place + 1..place + 3, []);
        }
    }

    fn spell_out(&mut self, place: usize) {
        if place == 0 && self.says(0, &[TABLE]) {
            self.replace(0..1, [word("SELECT"), Token::Mul, word("FROM")]);
        } else if self.says(place, &[FROM]) && [LEADING, TRAILING, BOTH].iter().any(|own| self.follows(place, &[*own]))
        {
            if place > 2 && self.says(place - 3, &[TRIM]) {
                self.replace(place..place, [Token::SingleQuotedString(" ".to_owned())]);
            }
        } else if self.says(place, &[THEN, DO, NOTHING]) {
            let matched = (0..place).rev().find(|own| self.says(*own, &[MATCHED])).unwrap_or(0);
            let lacks_target = self.follows(matched, &[NOT]) && !self.says(matched, &[MATCHED, BY, SOURCE]);
            let (open, close, column, null) = (Token::LParen, Token::RParen, word(NO_COLUMN), word("NULL"));
            let action = match lacks_target {
                true => vec![word("INSERT"), open.clone(), column, close.clone(), word("VALUES"), open, null, close],
                false => vec![word("UPDATE"), word("SET"), column, Token::Eq, null],
            };
            self.replace(place + 1..place + 3, action);
        }
    }

    /// The other dialect has these as names.
    fn respell_operator(&mut self, place: usize) {
        let follows_value = place > 0
            && match self.at(place - 1) {
                Some(Token::Word(before)) => !matches!(before.keyword, AS | SELECT | BY | WHERE | AND | OR | NOT),
                other => matches!(
                    other,
                    Some(Token::RParen | Token::RBracket | Token::Number(..) | Token::SingleQuotedString(_))
                ),
            };
        let words: &[&str] = match self.at(place) {
            Some(Token::Word(own)) if own.quote_style.is_none() && follows_value => match own.value.as_str() {
                "isnull" => &["IS", "NULL"],
                "notnull" => &["IS", "NOT", "NULL"],
                _ => return,
            },
            _ => return,
        };
        self.replace(place..place + 1, words.iter().map(|own| word(own)));
    }

    /// Where a column is defined, the parser takes these names for the start of one of MySQL's indexes.
    fn free_column_names(&mut self) {
        for place in 1..self.0.len() {
            if (matches!(self.at(place - 1), Some(Token::LParen | Token::Comma)) || self.follows(place, &[ADD]))
                && let Token::Word(name) = &mut self.0[place].token
                && matches!(name.keyword, INDEX | KEY | FULLTEXT | SPATIAL)
            {
                name.keyword = NoKeyword;
            }
        }
    }

    fn type_bare_columns(&mut self) {
        let is_mark = |place: &usize| self.at(*place) == Some(&Token::LParen) || self.says(*place, &[AS]);
        let Some(open) = (0..self.0.len()).find(is_mark).filter(|open| !self.says(*open, &[AS])) else { return };
        let names = (open + 2..).step_by(2).take_while(|place| self.at(*place) == Some(&Token::Comma)).count() + 1;
        let close = open + 2 * names;
        let is_table = (1..open).any(|place| self.says(place, &[TABLE]));
        if is_table && self.at(close) == Some(&Token::RParen) && self.says(close + 1, &[AS]) {
            (1..=names).rev().for_each(|name| self.replace(open + 2 * name..open + 2 * name, [word(NO_TYPE)]));
        }
    }
}
