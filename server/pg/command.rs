//! Tells the statements that are about a connection from those that are about data.

use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;
use sql::spelt_tokens;

use crate::failure::{Failure, Outcome};
use crate::settings::READ_ONLY;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Command {
    Empty,
    Begin {
        read_only: bool,
    },
    Commit,
    Rollback,
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    /// Without a value, the default. A local one lasts until its transaction ends.
    Set {
        name: String,
        value: Option<String>,
        is_local: bool,
    },
    SetTransaction {
        read_only: bool,
    },
    ResetAll,
    /// One setting, or all.
    Show(Option<String>),
    /// One prepared statement, or all.
    Deallocate(Option<String>),
    Discard,

    /// With the start of the tag that ends its reply.
    Write(&'static str),
    Query,
}

impl Command {
    pub fn of(text: &str) -> Outcome<Self> {
        let word = |(token, spelling): (Token, &str)| match token {
            Token::Whitespace(_) | Token::SemiColon => None,
            Token::Word(word) if word.quote_style.is_some() => Some(word.value),
            Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) => Some(text),
            _ => Some(spelling.to_lowercase()),
        };
        let words = spelt_tokens(text)?.into_iter().filter_map(word).collect_vec();
        let words = words.iter().map(String::as_str).collect_vec();
        let says = |phrase: [&str; 2]| words.windows(2).any(|pair| pair == phrase);
        let owned = |name: &&str| (*name).to_owned();
        Ok(match &words[..] {
            [] => Self::Empty,
            ["begin", ..] | ["start", "transaction", ..] => Self::Begin { read_only: says(["read", "only"]) },
            ["rollback", .., "to", name] | ["rollback", .., "to", "savepoint", name] => Self::RollbackTo(owned(name)),
            ["commit" | "end"] | ["commit" | "end", "work" | "transaction"] => Self::Commit,
            ["rollback" | "abort"] | ["rollback" | "abort", "work" | "transaction"] => Self::Rollback,
            ["savepoint", name] => Self::Savepoint(owned(name)),
            ["release", .., name] => Self::Release(owned(name)),
            ["set", "transaction", ..] => Self::SetTransaction { read_only: says(["read", "only"]) },
            ["set", "session", "characteristics", .., "read", mode @ ("only" | "write")] => {
                set(&[READ_ONLY, "=", if *mode == "only" { "on" } else { "off" }], false)?
            }
            ["set", "session", "characteristics", ..] => Self::SetTransaction { read_only: false },
            ["set", "local", rest @ ..] => set(rest, true)?,
            ["set", "session", rest @ ..] | ["set", rest @ ..] => set(rest, false)?,
            ["reset", "all"] => Self::ResetAll,
            ["reset", name @ ..] => Self::Set { name: setting(name), value: None, is_local: false },
            ["show", "all"] => Self::Show(None),
            ["show", name @ ..] => Self::Show(Some(setting(name))),
            ["deallocate", .., name] => Self::Deallocate((*name != "all").then(|| owned(name))),
            ["discard", _] => Self::Discard,
            ["insert", ..] => Self::Write("INSERT 0"),
            ["update", ..] => Self::Write("UPDATE"),
            ["delete", ..] => Self::Write("DELETE"),
            ["truncate", ..] => Self::Write("TRUNCATE TABLE"),
            ["create", ..] => Self::Write("CREATE TABLE"),
            ["drop", ..] => Self::Write("DROP TABLE"),
            _ => Self::Query,
        })
    }

    pub fn returns_rows(&self) -> bool {
        matches!(self, Self::Show(_) | Self::Query)
    }
}

fn setting(words: &[&str]) -> String {
    match words {
        ["time", "zone"] => "timezone".to_owned(),
        ["transaction", "isolation", "level"] => "transaction_isolation".to_owned(),
        ["session", "authorization"] => "session_authorization".to_owned(),
        _ => words.concat(),
    }
}

fn set(words: &[&str], is_local: bool) -> Outcome<Command> {
    let (name, value) = match (words, words.iter().position(|word| matches!(*word, "=" | "to"))) {
        (_, Some(place)) => (setting(&words[..place]), &words[place + 1..]),
        (["time", "zone", value @ ..], _) => ("timezone".to_owned(), value),
        (["names", value @ ..], _) => ("client_encoding".to_owned(), value),
        (["schema", value @ ..], _) => ("search_path".to_owned(), value),
        _ => return Err(Failure::new("42601", "syntax error: write SET name = value")),
    };
    let value =
        (value != ["default"]).then(|| value.iter().map(|word| if *word == "," { ", " } else { word }).collect());
    Ok(Command::Set { name, value, is_local })
}
