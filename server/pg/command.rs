//! Tells the statements that are about a connection from those that are about data.

use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;
use sql::spelt_tokens;

use crate::copy::Copy;
use crate::cursor::Direction;
use crate::failure::{Failure, Outcome};
use crate::settings::{READ_ONLY, READ_ONLY_BY_DEFAULT};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Command {
    Empty,
    Begin {
        tag: &'static str,
        read_only: Option<bool>,
    },
    /// With a chain, another transaction like it begins.
    End {
        commits: bool,
        chains: bool,
    },
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    /// Without a value, the default. A local one lasts until its transaction ends.
    Set {
        name: String,
        value: Option<String>,
        is_local: bool,
    },
    Reset(String),
    ResetAll,
    /// One setting, or all.
    Show(Option<String>),
    Prepare {
        name: String,
        types: Vec<String>,
        text: String,
    },
    /// With the SQL of each value.
    Execute {
        name: String,
        values: Vec<String>,
    },
    /// One prepared statement, or all.
    Deallocate(Option<String>),
    Declare {
        name: String,
        query: String,
        is_binary: bool,
        scrolls: bool,
        holds: bool,
    },
    Fetch {
        name: String,
        direction: Direction,
        returns_rows: bool,
    },
    /// One cursor, or all.
    Close(Option<String>),
    DiscardAll,
    DiscardTemporary,
    /// It has nothing to do here, and this is its tag.
    Idle(&'static str),
    Copy(Box<Copy>),
    /// The warehouse's. The flag says that its first word is a query's.
    Statement {
        is_query: bool,
    },
}

/// A statement's tokens, other than white space, each with all of the text from it on.
pub(crate) struct Words<'a> {
    pub tokens: Vec<Token>,
    /// Words without quotes are in lower case, and texts have no quotes.
    pub words: Vec<String>,
    rests: Vec<&'a str>,
}

impl<'a> Words<'a> {
    fn of(text: &'a str) -> Outcome<Self> {
        let (mut all, mut rest) = (Self { tokens: Vec::new(), words: Vec::new(), rests: Vec::new() }, text);
        for (token, spelling) in spelt_tokens(text)? {
            let word = match &token {
                Token::Whitespace(_) | Token::SemiColon => None,
                Token::Word(word) if word.quote_style.is_some() => Some(word.value.clone()),
                Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) => Some(text.clone()),
                _ => Some(spelling.to_lowercase()),
            };
            if let Some(word) = word {
                all.words.push(word);
                all.tokens.push(token);
                all.rests.push(rest);
            }
            rest = &rest[spelling.len()..];
        }
        Ok(all)
    }

    /// The text from one token up to another, or to the end.
    pub fn text(&self, from: usize, to: usize) -> String {
        let rest = |place: usize| self.rests.get(place).copied().unwrap_or_default();
        rest(from)[..rest(from).len() - rest(to).len().min(rest(from).len())].to_owned()
    }

    /// For the parenthesis at this place: the places of it, of the commas within it, and of the one that closes it.
    pub fn list(&self, open: usize) -> Outcome<Vec<usize>> {
        let (mut marks, mut depth) = (Vec::new(), 0);
        for (place, token) in self.tokens.iter().enumerate().skip(open) {
            depth += i32::from(matches!(token, Token::LParen | Token::LBracket));
            marks
                .extend((depth == 1 && matches!(token, Token::LParen | Token::Comma | Token::RParen)).then_some(place));
            depth -= i32::from(matches!(token, Token::RParen | Token::RBracket));
            if depth == 0 && marks.len() > 1 {
                return Ok(marks);
            }
        }
        Err(syntax("a parenthesis is not closed"))
    }

    /// The items of the list that opens at this place, if one does, and the place after it.
    fn items(&self, open: usize) -> Outcome<(Vec<String>, usize)> {
        if self.tokens.get(open) != Some(&Token::LParen) {
            return Ok((Vec::new(), open));
        }
        let marks = self.list(open)?;
        Ok((marks.windows(2).map(|pair| self.text(pair[0] + 1, pair[1])).collect(), marks[marks.len() - 1] + 1))
    }
}

pub(crate) fn syntax(message: impl std::fmt::Display) -> Failure {
    Failure::new("42601", format!("syntax error: {message}"))
}

impl Command {
    pub fn of(text: &str) -> Outcome<Self> {
        // Most statements are these, and may be long.
        match text.split_ascii_whitespace().next().map(str::to_ascii_lowercase).as_deref() {
            Some("select" | "with") => return Ok(Self::Statement { is_query: true }),
            Some("insert") => return Ok(Self::Statement { is_query: false }),
            _ => {}
        }
        let all = Words::of(text)?;
        let words = all.words.iter().map(String::as_str).collect_vec();
        let says = |phrase: [&str; 2]| words.windows(2).any(|pair| pair == phrase);
        let read_only = (says(["read", "only"]) || says(["read", "write"])).then(|| says(["read", "only"]));
        let switch = |name: &str| match read_only {
            Some(is_on) => Self::Set { name: name.to_owned(), value: Some(is_on.to_string()), is_local: false },
            None => Self::Idle("SET"),
        };
        let owned = |name: &&str| (*name).to_owned();
        let one_or_all = |name: &&str| (*name != "all").then(|| owned(name));
        Ok(match &words[..] {
            [] => Self::Empty,
            ["begin", modes @ ..] | ["start", "transaction", modes @ ..] => {
                const KNOWN: &str = ", work transaction isolation level serializable repeatable read committed uncommitted write only not deferrable";
                if let Some(word) = modes.iter().find(|word| !KNOWN.split(' ').contains(*word)) {
                    return Err(syntax(format!("\"{word}\" is no mode of a transaction")));
                }
                Self::Begin { tag: if words[0] == "begin" { "BEGIN" } else { "START TRANSACTION" }, read_only }
            }
            ["rollback", .., "to", name] | ["rollback", .., "to", "savepoint", name] => Self::RollbackTo(owned(name)),
            [verb @ ("commit" | "end" | "rollback" | "abort"), rest @ ..]
                if rest.iter().all(|word| ["work", "transaction", "and", "no", "chain"].contains(word)) =>
            {
                Self::End { commits: matches!(*verb, "commit" | "end"), chains: says(["and", "chain"]) }
            }
            ["savepoint", name] => Self::Savepoint(owned(name)),
            ["release", .., name] => Self::Release(owned(name)),
            ["set", "transaction", ..] | ["set", "local" | "session", "transaction", ..] => switch(READ_ONLY),
            ["set", "session", "characteristics", ..] => switch(READ_ONLY_BY_DEFAULT),
            ["set", "constraints", ..] => Self::Idle("SET CONSTRAINTS"),
            ["set", "local", ..] => set(&all, 2, true)?,
            ["set", "session", ..] => set(&all, 2, false)?,
            ["set", ..] => set(&all, 1, false)?,
            ["reset", "all"] => Self::ResetAll,
            ["reset", name @ ..] => Self::Reset(setting(name)),
            ["show", "all"] => Self::Show(None),
            ["show", "tables" | "schemas" | "columns", ..] => Self::Statement { is_query: true },
            ["show", name @ ..] => Self::Show(Some(setting(name))),
            ["prepare", name, ..] => {
                let (types, next) = all.items(2)?;
                words
                    .get(next)
                    .filter(|word| **word == "as")
                    .ok_or_else(|| syntax("write PREPARE name AS statement"))?;
                Self::Prepare { name: owned(name), types, text: all.text(next + 1, usize::MAX) }
            }
            ["execute", name, ..] => Self::Execute { name: owned(name), values: all.items(2)?.0 },
            ["deallocate", .., name] => Self::Deallocate(one_or_all(name)),
            ["declare", name, rest @ ..] => {
                let options = rest.split(|word| *word == "for").next().unwrap_or_default();
                let has = |word| options.contains(&word);
                let query =
                    Some(all.text(options.len() + 3, usize::MAX)).filter(|query| has("cursor") && !query.is_empty());
                let query = query.ok_or_else(|| syntax("write DECLARE name CURSOR FOR query"))?;
                Self::Declare {
                    name: owned(name),
                    query,
                    is_binary: has("binary"),
                    scrolls: has("scroll") && !has("no"),
                    holds: has("with"),
                }
            }
            [verb @ ("fetch" | "move"), direction @ .., name] => {
                Self::Fetch { name: owned(name), direction: Direction::of(direction)?, returns_rows: *verb == "fetch" }
            }
            ["close", name] => Self::Close(one_or_all(name)),
            ["discard", "all"] => Self::DiscardAll,
            ["discard", "temp" | "temporary"] => Self::DiscardTemporary,
            ["discard", "plans"] => Self::Idle("DISCARD PLANS"),
            ["discard", "sequences"] => Self::Idle("DISCARD SEQUENCES"),
            ["listen" | "notify", ..] => return Err(Failure::new("0A000", "LISTEN and NOTIFY are not supported")),
            ["unlisten", _] => Self::Idle("UNLISTEN"),
            ["copy", ..] => Self::Copy(Copy::of(&all)?.into()),
            [first, ..] => {
                let queries = ["select", "with", "(", "values", "table", "from", "explain", "describe", "desc"];
                Self::Statement { is_query: queries.contains(first) }
            }
        })
    }

    /// Whether it may. A write can start as a query does.
    pub fn returns_rows(&self) -> bool {
        matches!(
            self,
            Self::Show(_)
                | Self::Statement { is_query: true }
                | Self::Execute { .. }
                | Self::Fetch { returns_rows: true, .. }
        )
    }
}

fn setting(words: &[&str]) -> String {
    match words {
        ["time", "zone"] => "timezone".to_owned(),
        ["transaction", "isolation", "level"] => "transaction_isolation".to_owned(),
        ["session", "authorization"] | ["authorization"] => "session_authorization".to_owned(),
        _ => words.concat(),
    }
}

/// `start` is the place of the setting's name.
fn set(all: &Words, start: usize, is_local: bool) -> Outcome<Command> {
    let words = all.words[start.min(all.words.len())..].iter().map(String::as_str).collect_vec();
    let (name, first) = match (&words[..], words.iter().position(|word| matches!(*word, "=" | "to"))) {
        (["time", "zone", "interval", offset, ..], _) => {
            let value = Some(offset.split_once(':').map_or((*offset).to_owned(), |_| format!("iso {offset}")));
            return Ok(Command::Set { name: "timezone".to_owned(), value, is_local });
        }
        (_, Some(place)) => (setting(&words[..place]), place + 1),
        (["time", "zone", ..], _) => ("timezone".to_owned(), 2),
        (["names", ..], _) => ("client_encoding".to_owned(), 1),
        (["schema", ..], _) => ("search_path".to_owned(), 1),
        (["authorization", ..], _) => (setting(&words[..1]), 1),
        (["role", ..], _) => ("role".to_owned(), 1),
        _ => return Err(syntax("write SET name = value")),
    };
    let spell = |(word, token): (&&str, &Token)| match token {
        Token::Comma => ", ".to_owned(),
        _ if name == "search_path" => base::names::quote(word),
        _ => (*word).to_owned(),
    };
    let is_default = words[first..] == ["default"] || (name == "timezone" && words[first..] == ["local"]);
    let value = (!is_default).then(|| words[first..].iter().zip(&all.tokens[start + first..]).map(spell).collect());
    Ok(Command::Set { name, value, is_local })
}
