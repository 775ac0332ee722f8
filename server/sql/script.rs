//! Statements as text in a file.

use base::error::Result;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan, Whitespace};

use crate::parse::{Sql, literal_token, parameter_place, tokenize};

/// The tokens of `text`, each with its own characters.
pub fn spelt_tokens(text: &str) -> Result<Vec<(Token, &str)>> {
    let mut rest = text;
    let mut at = Location::new(1, 1);
    let spell = |TokenWithSpan { token, span }| {
        let mut letters = rest.chars();
        while at < span.end {
            at = match letters.next() {
                Some('\n') => Location::new(at.line + 1, 1),
                Some(_) => Location::new(at.line, at.column + 1),
                None => break,
            };
        }
        let (own, after) = rest.split_at(rest.len() - letters.as_str().len());
        rest = after;
        (token, own)
    };
    Ok(tokenize(text)?.into_iter().map(spell).collect())
}

fn is_blank((token, _): &(Token, &str)) -> bool {
    matches!(token, Token::Whitespace(_) | Token::SemiColon)
}

/// Each statement of a script, after the line comments that stand before it.
pub fn split_script(script: &str) -> Result<Vec<(Vec<String>, String)>> {
    let comment = |(token, _): &(Token, &str)| match token {
        Token::Whitespace(Whitespace::SingleLineComment { comment, .. }) => Some(comment.clone()),
        _ => None,
    };
    let statement = |tokens: &[(Token, &str)]| {
        let first = tokens.iter().position(|token| !is_blank(token))?;
        let last = tokens.iter().rposition(|token| !is_blank(token))?;
        Some((
            tokens[..first].iter().filter_map(comment).collect(),
            tokens[first..=last].iter().map(|(_, text)| *text).collect(),
        ))
    };
    Ok(spelt_tokens(script)?.split(|(token, _)| *token == Token::SemiColon).filter_map(statement).collect())
}

/// Whether the text ends in a semicolon that is outside any string or comment.
pub fn ends_a_statement(text: &str) -> bool {
    let tokens = tokenize(text).unwrap_or_default();
    tokens
        .iter()
        .rfind(|token| !matches!(token.token, Token::Whitespace(_)))
        .is_some_and(|last| last.token == Token::SemiColon)
}

impl Sql {
    /// The statement with its parameters written in as literals, and nothing after its last word.
    pub fn standalone(&self) -> String {
        let mut tokens = spelt_tokens(&self.text).unwrap_or_default();
        while tokens.pop_if(|token| is_blank(token)).is_some() {}
        let literal = |name: &str| {
            let place = parameter_place(name)?;
            Some(match literal_token(place + 1, self.params.get(place)?).ok()? {
                Token::SingleQuotedString(text) => format!("'{}'", text.replace('\'', "''")),
                // Without the blank, `a-$1` could become a comment.
                Token::Number(digits, _) if digits.starts_with('-') => format!(" {digits}"),
                other => other.to_string(),
            })
        };
        let spell = |(token, text): &(Token, &str)| {
            matches!(token, Token::Placeholder(_))
                .then(|| literal(text))
                .flatten()
                .unwrap_or_else(|| (*text).to_owned())
        };
        tokens.iter().map(spell).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_semicolon_in_text_or_a_comment_ends_nothing() {
        let statements = split_script("-- a;b\nselect 'é;' /* ; */ , 2;\r\n\r\nselect 3 -- end").unwrap();
        let texts: Vec<&str> = statements.iter().map(|(_, text)| text.as_str()).collect();
        assert_eq!(texts, ["select 'é;' /* ; */ , 2", "select 3"]);
    }

    #[test]
    fn parameters_are_written_as_literals() {
        let sql = Sql {
            text: "select $1, 1-$2, '$1'; -- done".into(),
            params: vec!["it's".into(), (-2).into()],
            ..Sql::default()
        };
        assert_eq!(sql.standalone(), "select 'it''s', 1- -2, '$1'");
    }
}
