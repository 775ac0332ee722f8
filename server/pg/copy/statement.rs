//! What a COPY asks for, in the syntax with a list of options and in the older one.

use datafusion::sql::sqlparser::tokenizer::Token;

use crate::command::{Words, syntax};
use crate::failure::{Failure, INVALID_VALUE, NOT_SUPPORTED, Outcome};
use crate::values::truth;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Copy {
    /// The query that it sends the rows of, or the INSERT that it comes to.
    pub(super) sql: String,
    pub(super) is_inward: bool,
    pub(super) options: Options,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Format {
    Text,
    Csv,
    Binary,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Options {
    pub format: Format,
    pub delimiter: u8,
    pub null: String,
    pub has_header: bool,
    /// Whether the header must name the columns.
    pub checks_header: bool,
    pub quote: u8,
    pub escape: u8,
    /// Each is a list of columns, in which `*` is all of them.
    pub force_quote: Vec<String>,
    pub force_not_null: Vec<String>,
    pub force_null: Vec<String>,
}

pub(super) fn is_listed(list: &[String], column: &str) -> bool {
    list.iter().any(|own| own == "*" || base::names::fold_case(own) == base::names::fold_case(column))
}

/// An option's name, and its values.
type Given<'a> = (String, Vec<&'a str>);

impl Copy {
    pub fn of(all: &Words) -> Outcome<Self> {
        let is_keyword = |place: usize, wanted: [&str; 2]| {
            matches!(&all.tokens[place], Token::Word(word) if word.quote_style.is_none())
                && wanted.contains(&all.words[place].as_str())
        };
        let find = |from: usize| (from..all.tokens.len()).find(|place| is_keyword(*place, ["from", "to"]));
        let list = all.tokens[..find(1).unwrap_or(all.tokens.len())].iter().position(|token| *token == Token::LParen);
        let list = list.map(|open| all.list(open).map(|marks| (open, marks[marks.len() - 1]))).transpose()?;
        let direction =
            find(list.map_or(2, |(_, close)| close)).ok_or_else(|| syntax("write COPY … FROM STDIN or TO STDOUT"))?;
        let is_inward = all.words[direction] == "from";
        if direction + 1 == all.tokens.len() || !is_keyword(direction + 1, ["stdin", "stdout"]) {
            let failure = Failure::new(NOT_SUPPORTED, "COPY with a file or a program is not supported");
            return Err(failure.hint("Use STDIN or STDOUT, as psql's \\copy does."));
        }
        let table = all.text(1, list.map_or(direction, |(open, _)| open));
        let listed = list.map(|(open, close)| all.text(open + 1, close));
        let sql = match (listed, is_inward) {
            (Some(query), false) if table.is_empty() => query,
            (columns, false) => format!("SELECT {}\nFROM {table}", columns.as_deref().unwrap_or("*")),
            (columns, true) => format!(
                "INSERT INTO {table}\n{} SELECT * FROM stdin",
                columns.map(|own| format!("({own}\n)")).unwrap_or_default()
            ),
        };
        let start = direction + 2 + usize::from(all.words.get(direction + 2).is_some_and(|word| word == "with"));
        Ok(Self { sql, is_inward, options: Options::of(given_options(all, start)?)? })
    }
}

fn given_options<'a>(all: &'a Words, start: usize) -> Outcome<Vec<Given<'a>>> {
    let words = |places: std::ops::Range<usize>| {
        let places = places.filter(|place| !matches!(all.tokens[*place], Token::LParen | Token::RParen | Token::Comma));
        places.map(|place| all.words[place].as_str()).collect::<Vec<_>>()
    };
    if all.tokens.get(start) == Some(&Token::LParen) {
        let marks = all.list(start)?;
        if marks[marks.len() - 1] + 1 < all.tokens.len() {
            return Err(Failure::new(NOT_SUPPORTED, "nothing is supported after the options of COPY"));
        }
        return Ok(marks
            .windows(2)
            .map(|pair| (all.words[pair[0] + 1].clone(), words(pair[0] + 2..pair[1])))
            .collect());
    }
    let (mut given, all) = (Vec::new(), words(start..all.tokens.len()));
    let mut rest = &all[..];
    while !rest.is_empty() {
        let (name, values, after) = match rest {
            ["csv" | "binary", ..] => ("format", &rest[..1], &rest[1..]),
            ["header" | "freeze", after @ ..] => (rest[0], &[][..], after),
            ["force", "not", "null", columns @ ..] => ("force_not_null", columns, &[][..]),
            ["force", "null", columns @ ..] => ("force_null", columns, &[][..]),
            ["force", "quote", columns @ ..] => ("force_quote", columns, &[][..]),
            [name, "as", value, after @ ..] | [name, value, after @ ..] => (*name, std::slice::from_ref(value), after),
            _ => return Err(syntax(format!("the option {} of COPY has no value", rest[0]))),
        };
        given.push((name.to_owned(), values.to_vec()));
        rest = after;
    }
    Ok(given)
}

impl Options {
    fn of(given: Vec<Given>) -> Outcome<Self> {
        const KNOWN: [&str; 11] = [
            "format",
            "delimiter",
            "null",
            "header",
            "quote",
            "escape",
            "force_quote",
            "force_not_null",
            "force_null",
            "freeze",
            "encoding",
        ];
        if let Some((name, _)) = given.iter().find(|(name, _)| !KNOWN.contains(&name.as_str())) {
            return Err(syntax(format!("COPY has no option \"{name}\"")));
        }
        let values = |name: &str| given.iter().find(|own| own.0 == name).map(|own| &own.1[..]);
        let invalid =
            |name: &str, wanted: &str| Failure::new(INVALID_VALUE, format!("the {name} of COPY must be {wanted}"));
        let letter = |name: &str, default: u8| match values(name) {
            None => Ok(default),
            Some([text]) if text.len() == 1 && !matches!(*text, "\n" | "\r") => Ok(text.as_bytes()[0]),
            Some(_) => {
                Err(Failure::new(NOT_SUPPORTED, format!("the {name} of COPY must be a single one-byte character")))
            }
        };
        let format = match values("format").map(|words| words.concat().to_lowercase()).as_deref() {
            None | Some("text") => Format::Text,
            Some("csv") => Format::Csv,
            Some("binary") => Format::Binary,
            Some(_) => return Err(invalid("format", "text, csv or binary")),
        };
        if values("encoding").is_some_and(|own| !own.concat().replace('-', "").eq_ignore_ascii_case("utf8")) {
            return Err(invalid("encoding", "UTF8").hint("`tessera load` reads other encodings."));
        }
        let checks_header = values("header") == Some(&["match"]);
        let has_header = match values("header") {
            None => false,
            Some([] | ["match"]) => true,
            Some(word) => truth(&word.concat()).ok_or_else(|| invalid("header", "true or false"))?,
        };
        let is_csv = format == Format::Csv;
        if let Some(name) = ["quote", "escape"].into_iter().find(|name| !is_csv && values(name).is_some()) {
            return Err(Failure::new(NOT_SUPPORTED, format!("the option {name} of COPY is only for CSV")));
        }
        let list = |name| values(name).unwrap_or_default().iter().map(|own| (*own).to_owned()).collect();
        let (delimiter, quote) = (letter("delimiter", if is_csv { b',' } else { b'\t' })?, letter("quote", b'"')?);
        if delimiter == if is_csv { quote } else { b'\\' } {
            return Err(invalid("delimiter", "another character than what quotes or escapes"));
        }
        Ok(Self {
            format,
            delimiter,
            null: values("null").map_or_else(|| if is_csv { "" } else { "\\N" }.to_owned(), <[&str]>::concat),
            has_header: has_header && format != Format::Binary,
            checks_header,
            quote,
            escape: letter("escape", quote)?,
            force_quote: list("force_quote"),
            force_not_null: list("force_not_null"),
            force_null: list("force_null"),
        })
    }
}
