//! Reads `EXPLAIN [ANALYZE] [VERBOSE] query` and `EXPLAIN (option [value], …) query`.

use base::error::{Kind, Result};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use itertools::Itertools;

use crate::parse::Sql;
use crate::script::spelt_tokens;

/// PostgreSQL's other options. Its clients send them, so they are accepted.
const IGNORED: [&str; 10] =
    ["buffers", "costs", "format", "generic_plan", "memory", "serialize", "settings", "summary", "verbose", "wal"];

#[derive(Debug)]
pub struct Explain {
    /// Whether to run the query, and count each operator's rows.
    pub analyze: bool,
    /// Whether to show times too.
    pub timing: bool,
    pub warnings: Vec<String>,
    /// The statement with spaces in place of EXPLAIN and its options, so that errors keep their positions.
    pub query: Sql,
}

impl Explain {
    pub fn is_asked(tokens: &[TokenWithSpan]) -> bool {
        matches!(tokens.first().map(|first| &first.token), Some(Token::Word(word)) if word.keyword == Keyword::EXPLAIN)
    }

    /// `None` if the statement is another.
    pub fn of(sql: &Sql) -> Result<Option<Self>> {
        if !Self::is_asked(&sql.tokens_with_placeholders()?) {
            return Ok(None);
        }
        let mut words = Vec::new();
        let mut ends = Vec::new();
        let mut end = 0;
        for (token, spelling) in spelt_tokens(&sql.text)? {
            end += spelling.len();
            if !matches!(token, Token::Whitespace(_)) {
                words.push(spelling.to_lowercase());
                ends.push(end);
            }
        }
        let words = words.iter().skip(1).map(String::as_str).collect_vec();
        let (options, taken) = options(&words)?;
        if !words[taken..].first().is_some_and(|word| starts_a_query(word)) {
            return Err(Kind::InvalidSql.error("only a query can be explained").hint("Write EXPLAIN SELECT …"));
        }
        let (head, query) = sql.text.split_at(ends[taken]);
        let blank: String = head.chars().map(|letter| if letter == '\n' { letter } else { ' ' }).collect();
        let query = Sql { text: blank + query, params: sql.params.clone(), settings: sql.settings.clone() };
        let mut explain = Self { analyze: false, timing: true, warnings: Vec::new(), query };
        options.into_iter().try_for_each(|option| explain.set(option))?;
        Ok(Some(explain))
    }

    fn set(&mut self, option: &[&str]) -> Result<()> {
        match option {
            ["analyze" | "analyse", value @ ..] => self.analyze = is_on(value)?,
            ["timing", value @ ..] => self.timing = is_on(value)?,
            ["format", "text"] => {}
            [name, value @ ..] if IGNORED.contains(name) => {
                if is_on(value).unwrap_or(true) {
                    self.warnings.push(format!("EXPLAIN's option {} is ignored", option.join(" ").to_uppercase()));
                }
            }
            _ => {
                let error = Kind::InvalidSql.error(format!("EXPLAIN has no option \"{}\"", option.join(" ")));
                return Err(error.hint("Its options are ANALYZE and TIMING."));
            }
        }
        Ok(())
    }
}

fn starts_a_query(word: &str) -> bool {
    matches!(word, "select" | "with" | "values" | "from" | "table" | "(")
}

/// The options at the start of `words`, each with its value, and the number of words that they take.
fn options<'a>(words: &'a [&'a str]) -> Result<(Vec<&'a [&'a str]>, usize)> {
    if let ["(", first, ..] = words
        && !starts_a_query(first)
    {
        let unclosed = || Kind::InvalidSql.error("syntax error: EXPLAIN's list of options has no end");
        let closing = words.iter().position(|word| *word == ")").ok_or_else(unclosed)?;
        return Ok((words[1..closing].split(|word| *word == ",").collect(), closing + 1));
    }
    let bare = words.iter().take_while(|word| matches!(**word, "analyze" | "analyse" | "verbose")).count();
    Ok((words[..bare].chunks(1).collect(), bare))
}

fn is_on(value: &[&str]) -> Result<bool> {
    match value {
        [] | ["true" | "on" | "1"] => Ok(true),
        ["false" | "off" | "0"] => Ok(false),
        _ => Err(Kind::InvalidSql.error(format!("an option of EXPLAIN is ON or OFF, not \"{}\"", value.join(" ")))),
    }
}
