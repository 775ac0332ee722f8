//! Turns a request's text and parameters into one checked statement.

use std::sync::Arc;

use base::error::{Error, Kind, Result};
use base::names::fold_case;
use datafusion::catalog::TableProvider;
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{Query, Statement as Ast};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::dialect::Grammar;
use crate::repair;
use crate::settings::Settings;
use crate::write::Write;

pub const MAX_SQL_BYTES: usize = 1 << 20;
/// Tools that load rows through INSERT send many at once.
pub const MAX_INSERT_BYTES: usize = 32 << 20;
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
    #[serde(default, skip_serializing_if = "Settings::is_default")]
    pub settings: Settings,
}

impl From<&str> for Sql {
    fn from(text: &str) -> Self {
        Self { text: text.to_owned(), ..Self::default() }
    }
}

/// Every name in a syntax tree is lower case.
pub enum Statement {
    Query(Box<Query>),
    Write(Box<Write>),
}

pub struct Parsed {
    pub statement: Statement,
    pub settings: Settings,
    /// The rows of a COPY, which the statement reads as the table `stdin`.
    pub copied: Option<Arc<dyn TableProvider>>,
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
        let too_long = |limit| Kind::TooLarge.error(format!("the SQL is longer than the limit of {limit} bytes"));
        if self.text.len() > MAX_INSERT_BYTES {
            return Err(too_long(MAX_INSERT_BYTES));
        }
        let mut tokens = tokenize(&self.text)?;
        tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
        let says = |token: &TokenWithSpan, wanted| matches!(&token.token, Token::Word(own) if own.keyword == wanted);
        let lists_rows = || {
            tokens.first().is_some_and(|first| says(first, Keyword::INSERT))
                && !tokens.iter().any(|token| says(token, Keyword::SELECT))
        };
        if self.text.len() > MAX_SQL_BYTES && !lists_rows() {
            return Err(too_long(MAX_SQL_BYTES));
        }
        Ok(tokens)
    }

    /// Parses a statement of a declared workload, whose parameters may have no values.
    pub fn parse_template(&self) -> Result<Parsed> {
        if !self.params.is_empty() {
            return self.parse();
        }
        Parsed::from_tokens(cast_typed_parameters(self.tokens_with_placeholders()?), &self.settings)
    }

    pub fn parse(&self) -> Result<Parsed> {
        Parsed::from_tokens(self.tokens()?, &self.settings)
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
    Tokenizer::new(&Grammar::TESSERA, text).tokenize_with_location().map_err(|error| syntax_error(error.into()))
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
    pub fn from_tokens(mut tokens: Vec<TokenWithSpan>, settings: &Settings) -> Result<Self> {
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
            if settings.is_postgres() && word.quote_style.is_none() {
                word.value.clone_from(&folded);
            }
            words.push(Word { text: std::mem::replace(&mut word.value, folded), at: token.span.start, follows_as });
            follows_as = word.keyword == Keyword::AS;
            set_operations +=
                usize::from(matches!(word.keyword, Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT));
        }
        if set_operations > MAX_SET_OPERATIONS {
            return Err(Kind::TooLarge.error(format!("the SQL has more than {MAX_SET_OPERATIONS} set operations")));
        }
        let end = tokens.last().map(|token| token.span.end);
        let grammar = Grammar::of(settings);
        let tokens = crate::paraphrase::paraphrased(tokens, settings.is_postgres());
        let mut parser = Parser::new(&grammar).with_recursion_limit(MAX_NESTING).with_tokens_with_locations(tokens);
        let statement = only_statement(&mut parser, &words).map_err(|mut error| {
            if let Some(end) = end.filter(|_| error.message.ends_with("EOF")) {
                error.message += &at(end);
            }
            error
        })?;
        Ok(Self { statement, settings: settings.clone(), copied: None, words, parameters: Vec::new() })
    }

    pub fn query(&self) -> Option<&Query> {
        if let Statement::Query(query) = &self.statement { Some(query) } else { None }
    }

    pub(crate) fn parameter(&self, name: &str) -> Option<&ScalarValue> {
        self.parameters.get(parameter_place(name)?)
    }

    /// A name as the statement spells it.
    pub fn spelling(&self, name: &str) -> String {
        self.word(name).map_or(name, |word| &word.text).to_owned()
    }

    pub(crate) fn word(&self, name: &str) -> Option<&Word> {
        self.words.iter().find(|word| word.text.chars().flat_map(char::to_lowercase).eq(name.chars()))
    }
}

fn only_statement(parser: &mut Parser, words: &[Word]) -> Result<Statement> {
    let not_one = || Kind::InvalidSql.error("send exactly one SQL statement");
    let is_at_end = |parser: &mut Parser| {
        while parser.consume_token(&Token::SemiColon) {}
        parser.peek_token_ref().token == Token::EOF
    };
    if is_at_end(parser) {
        return Err(not_one());
    }
    let mut statement = match Write::parse_definition(parser, words)? {
        Some(write) => Statement::Write(write.into()),
        None => {
            let mut tree = parser.parse_statement().map_err(syntax_error)?;
            repair::before_binding(&mut tree)?;
            match tree {
                Ast::Query(query) if !Write::is_in(&query) => Statement::Query(query),
                other => Statement::Write(Write::of(other, words)?.into()),
            }
        }
    };
    if let Statement::Write(write) = &mut statement
        && let Write::CreateTable(create) = &mut **write
        && !parser.parse_keywords(&[Keyword::WITH, Keyword::DATA])
    {
        create.has_no_data = parser.parse_keywords(&[Keyword::WITH, Keyword::NO, Keyword::DATA]);
    }
    if !matches!(parser.peek_token_ref().token, Token::SemiColon | Token::EOF) {
        return parser.expected("end of statement", parser.peek_token()).map_err(syntax_error);
    }
    if is_at_end(parser) { Ok(statement) } else { Err(not_one()) }
}

pub(crate) fn at(location: Location) -> String {
    format!(" at line {}, column {}", location.line, location.column)
}

pub(crate) fn syntax_error(error: ParserError) -> Error {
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
