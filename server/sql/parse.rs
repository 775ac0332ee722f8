//! Turns a request's text and parameters into one checked statement.

use base::error::{Error, Kind, Result};
use base::names::fold_case;
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{Ident, Statement};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::dialect::Tessera;
use crate::repair;

pub const MAX_SQL_BYTES: usize = 1 << 20;
/// Levels of parentheses and subqueries.
const MAX_NESTING: usize = 128;
/// Planning recurses once for each of these, and slows down faster than their number grows.
const MAX_SET_OPERATIONS: usize = 1_000;
const LONG_NUMBER: &str = "number";

/// A statement as a client sent it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Sql {
    pub text: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub params: Vec<Value>,
}

impl From<&str> for Sql {
    fn from(text: &str) -> Self {
        Self { text: text.to_owned(), params: Vec::new() }
    }
}

pub struct Parsed {
    /// Every name in it is lower case.
    pub statement: Statement,
    /// The words as they were written.
    pub(crate) words: Vec<Word>,
    /// Where `$1`, `$2`, … stand for literals: one value of each, which tells its type.
    pub(crate) parameters: Vec<ScalarValue>,
}

pub(crate) struct Word {
    pub text: String,
    pub at: Location,
    pub follows_as: bool,
}

impl Sql {
    /// The tokens without white space and comments. Each parameter has become one literal token,
    /// so its text is never read as SQL.
    pub fn tokens(&self) -> Result<Vec<TokenWithSpan>> {
        let mut tokens = self.tokens_with_placeholders()?;
        let mut highest = 0;
        for token in &mut tokens {
            let Token::Placeholder(name) = &token.token else { continue };
            let Some((number, value)) =
                parameter_place(name).and_then(|place| Some((place + 1, self.params.get(place)?)))
            else {
                let error = Kind::InvalidSql.error(format!("parameter {name} has no value{}", at(token.span.start)));
                return Err(error.hint("Number parameters $1, $2, … and send their values in \"params\"."));
            };
            highest = highest.max(number);
            token.token = literal_token(number, value)?;
        }
        if highest < self.params.len() {
            let sent = self.params.len();
            return Err(Kind::InvalidSql.error(format!("\"params\" has {sent} values, but the SQL uses {highest}")));
        }
        Ok(tokens)
    }

    pub fn tokens_with_placeholders(&self) -> Result<Vec<TokenWithSpan>> {
        if self.text.len() > MAX_SQL_BYTES {
            return Err(Kind::TooLarge.error(format!("the SQL is longer than the limit of {MAX_SQL_BYTES} bytes")));
        }
        let mut tokens = tokenize(&self.text)?;
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        Ok(tokens)
    }

    /// Parses a statement of a declared workload, whose parameters may have no values.
    pub fn parse_template(&self) -> Result<Parsed> {
        if !self.params.is_empty() {
            return self.parse();
        }
        Parsed::from_tokens(cast_typed_parameters(self.tokens_with_placeholders()?))
    }

    pub fn parse(&self) -> Result<Parsed> {
        Parsed::from_tokens(self.tokens()?)
    }
}

/// Turns `DATE $1`, which is what is left of a typed literal but is not SQL, into `$1::DATE`.
pub(crate) fn cast_typed_parameters(written: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut tokens: Vec<TokenWithSpan> = Vec::new();
    for token in written {
        let is_type = |before: &mut TokenWithSpan| {
            matches!((&before.token, &token.token), (Token::Word(word), Token::Placeholder(_))
                if matches!(word.keyword, Keyword::DATE | Keyword::TIMESTAMP | Keyword::INTERVAL))
        };
        let type_name = tokens.pop_if(is_type);
        tokens.push(token);
        tokens.extend(type_name.into_iter().flat_map(|name| [TokenWithSpan::new(Token::DoubleColon, name.span), name]));
    }
    tokens
}

/// 0 for `$1`.
pub(crate) fn parameter_place(name: &str) -> Option<usize> {
    name.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

pub(crate) fn tokenize(text: &str) -> Result<Vec<TokenWithSpan>> {
    Tokenizer::new(&Tessera, text).tokenize_with_location().map_err(|error| syntax_error(error.into()))
}

/// Reads a request's parameters. A number with more digits than a DOUBLE holds becomes `{"number": "digits"}`.
pub fn exact_parameters<'de, D: Deserializer<'de>>(json: D) -> Result<Option<Vec<Value>>, D::Error> {
    let exact = |raw: Box<RawValue>| {
        let value: Value = serde_json::from_str(raw.get()).map_err(D::Error::custom)?;
        let is_long = raw.get().bytes().filter(u8::is_ascii_digit).count() > f64::DIGITS as usize;
        let is_rounded = is_long && value.as_number().is_some_and(|number| number.to_string() != raw.get());
        Ok(if is_rounded { serde_json::json!({ LONG_NUMBER: raw.get() }) } else { value })
    };
    Option::<Vec<Box<RawValue>>>::deserialize(json)?.map(|params| params.into_iter().map(exact).collect()).transpose()
}

pub(crate) fn literal_token(number: usize, value: &Value) -> Result<Token> {
    Ok(match value {
        Value::Null => Token::make_keyword("NULL"),
        Value::Bool(truth) => Token::make_keyword(if *truth { "TRUE" } else { "FALSE" }),
        Value::Number(n) => Token::Number(n.to_string(), false),
        Value::String(text) => Token::SingleQuotedString(text.clone()),
        Value::Object(fields)
            if fields.len() == 1
                && let Some(digits) = fields.get(LONG_NUMBER).and_then(Value::as_str)
                && digits.parse::<serde_json::Number>().is_ok() =>
        {
            Token::Number(digits.to_owned(), false)
        }
        Value::Array(_) | Value::Object(_) => {
            let message = format!("parameter ${number} must be a number, a string, a boolean or null");
            return Err(Kind::InvalidRequest.error(message));
        }
    })
}

impl Parsed {
    pub fn from_tokens(mut tokens: Vec<TokenWithSpan>) -> Result<Self> {
        let mut words = Vec::new();
        let mut follows_as = false;
        let mut set_operations = 0;
        for token in &mut tokens {
            let Token::Word(word) = &mut token.token else {
                follows_as = false;
                continue;
            };
            if word.value.contains(char::is_control) {
                return Err(Kind::InvalidSql.error(format!("a name holds a control character{}", at(token.span.start))));
            }
            let folded = fold_case(&word.value);
            words.push(Word { text: std::mem::replace(&mut word.value, folded), at: token.span.start, follows_as });
            follows_as = word.keyword == Keyword::AS;
            set_operations +=
                usize::from(matches!(word.keyword, Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT));
        }
        if set_operations > MAX_SET_OPERATIONS {
            return Err(Kind::TooLarge.error(format!("the SQL has more than {MAX_SET_OPERATIONS} set operations")));
        }
        let end = tokens.last().map(|token| token.span.end);
        let mut parser = Parser::new(&Tessera).with_recursion_limit(MAX_NESTING).with_tokens_with_locations(tokens);
        let mut statements = parser.parse_statements().map_err(|error| {
            let mut error = syntax_error(error);
            if let Some(end) = end.filter(|_| error.message.ends_with("EOF")) {
                error.message += &at(end);
            }
            error
        })?;
        let (Some(mut statement), None) = (statements.pop(), statements.pop()) else {
            return Err(Kind::InvalidSql.error("send exactly one SQL statement"));
        };
        repair::before_binding(&mut statement)?;
        Ok(Self { statement, words, parameters: Vec::new() })
    }

    pub(crate) fn parameter(&self, name: &str) -> Option<&ScalarValue> {
        self.parameters.get(parameter_place(name)?)
    }

    /// A name as the statement spells it.
    pub fn spelling(&self, name: &str) -> String {
        self.word(name).map_or(name, |word| &word.text).to_owned()
    }

    pub(crate) fn spelling_of(&self, name: &Ident) -> String {
        self.words.iter().find(|word| word.at == name.span.start).map_or(&name.value, |word| &word.text).clone()
    }

    pub(crate) fn word(&self, name: &str) -> Option<&Word> {
        self.words.iter().find(|word| word.text.chars().flat_map(char::to_lowercase).eq(name.chars()))
    }
}

pub(crate) fn at(location: Location) -> String {
    format!(" at line {}, column {}", location.line, location.column)
}

fn syntax_error(error: ParserError) -> Error {
    match error {
        ParserError::RecursionLimitExceeded => {
            Kind::TooLarge.error(format!("the SQL is nested deeper than the limit of {MAX_NESTING} levels"))
        }
        ParserError::TokenizerError(message) | ParserError::ParserError(message) => {
            let message = message.replace(" at Line: ", " at line ").replace(", Column: ", ", column ");
            Kind::InvalidSql.error(format!("syntax error: {message}"))
        }
    }
}
