//! Turns bound values into a statement's parameters. A value never becomes SQL text: the text only
//! gains the cast that gives the value its type.

use bytes::Bytes;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;
use pgwire::api::Type;
use postgres_types::Kind as Family;
use serde_json::Value;
use sql::functions::array_members;
use sql::{Dialect, Sql, spelt_tokens};
use system::types::{array_of, member_of};

use crate::failure::{Failure, Outcome, PROTOCOL_VIOLATION};
use crate::values::{binary_as_text, binary_members, truth};

const MOST_DIGITS: usize = 38;

/// A value as it was sent.
#[derive(Clone)]
pub(crate) struct Parameter {
    pub own: Type,
    pub bytes: Option<Bytes>,
    pub is_binary: bool,
}

/// The highest number of a parameter in the text.
pub(crate) fn count(text: &str) -> Outcome<usize> {
    if !text.contains('$') {
        return Ok(0);
    }
    Ok(spelt_tokens(text)?.iter().filter_map(|(token, _)| number(token)).max().unwrap_or(0))
}

fn number(token: &Token) -> Option<usize> {
    let Token::Placeholder(name) = token else { return None };
    name.strip_prefix('$')?.parse::<u16>().ok().map(usize::from)
}

pub(crate) fn bind(text: &str, parameters: &[Parameter], dialect: Dialect) -> Outcome<Sql> {
    if parameters.is_empty() {
        return Ok(text.into());
    }
    let tokens = spelt_tokens(text)?;
    let mut params = Vec::new();
    let mut spellings = tokens.iter().map(|(_, spelling)| (*spelling).to_owned()).collect_vec();
    let words = tokens.iter().positions(|(token, _)| !matches!(token, Token::Whitespace(_))).collect_vec();
    for (index, &place) in words.iter().enumerate() {
        let Some(number) = number(&tokens[place].0) else { continue };
        let parameter = number.checked_sub(1).and_then(|index| parameters.get(index));
        let parameter =
            parameter.ok_or_else(|| Failure::new(PROTOCOL_VIOLATION, format!("parameter ${number} has no value")))?;
        let is_any = |token: &Token| matches!(token, Token::Word(word) if word.keyword == Keyword::ANY);
        let any = match words[..index] {
            [.., equals, any, open]
                if (&tokens[equals].0, &tokens[open].0) == (&Token::Eq, &Token::LParen)
                    && is_any(&tokens[any].0)
                    && words.get(index + 1).is_some_and(|&next| tokens[next].0 == Token::RParen) =>
            {
                Some((equals, any))
            }
            _ => None,
        };
        let parameter = if any.is_some() { parameter.as_array() } else { parameter.clone() };
        let invalid = || {
            let text = parameter.bytes.as_deref().filter(|_| !parameter.is_binary).map(String::from_utf8_lossy);
            let shown = text.as_ref().map(|text| format!(": \"{text:.100}\"")).unwrap_or_default();
            let is_too_large = matches!(parameter.own, Type::INT2 | Type::INT4 | Type::INT8)
                && text.is_some_and(|own| own.trim().parse::<i128>().is_ok());
            let code = if parameter.is_binary {
                "22P03"
            } else if is_too_large {
                "22003"
            } else {
                "22P02"
            };
            Failure::new(code, format!("parameter ${number} is not a valid {}{shown}", parameter.own.name()))
        };
        let Some(members) = parameter.members().ok_or_else(invalid)? else {
            spellings[place] = parameter.placed(&mut params, dialect).ok_or_else(invalid)?;
            // FETCH takes no cast.
            let is_count = |own: &usize| matches!(&tokens[*own].0, Token::Word(word) if matches!(word.keyword, Keyword::FIRST | Keyword::NEXT));
            if words[..index].last().is_some_and(is_count) {
                spellings[place] = format!("${}", params.len());
            }
            continue;
        };
        let list = members.iter().map(|member| member.placed(&mut params, dialect)).collect::<Option<Vec<_>>>();
        let list = list.ok_or_else(invalid)?.join(", ");
        match any.filter(|_| !members.is_empty()) {
            // Views are routed by IN, so `= ANY($1)` is written that way.
            Some((equals, any)) => {
                (spellings[equals], spellings[any], spellings[place]) = (" IN".to_owned(), String::new(), list)
            }
            None if members.is_empty() => spellings[place] = format!("CAST(ARRAY[] AS {})", type_name(&parameter.own)),
            None => spellings[place] = format!("ARRAY[{list}]"),
        }
    }
    Ok(Sql { text: spellings.concat(), params, ..Sql::default() })
}

/// What SQL calls the type in which the warehouse has such a value.
fn type_name(own: &Type) -> String {
    match (member_of(own), own) {
        (Some(member), _) => type_name(member) + "[]",
        (_, &Type::OID) => "int8".to_owned(),
        (_, &Type::CHAR | &Type::JSONB | &Type::UNKNOWN) => "text".to_owned(),
        _ => own.name().to_owned(),
    }
}

/// The text with the SQL of a value in the place of each parameter, as EXECUTE gives them.
pub(crate) fn spelt_out(text: &str, types: &[Type], values: &[String]) -> Outcome<Sql> {
    let spell = |(token, spelling): &(Token, &str)| match number(token).and_then(|number| number.checked_sub(1)) {
        Some(place) if types[place] == Type::TEXT => format!("({}\n)", values[place]),
        Some(place) => format!("CAST(({}\n) AS {})", values[place], type_name(&types[place])),
        None => (*spelling).to_owned(),
    };
    Ok(spelt_tokens(text)?.iter().map(spell).join("").as_str().into())
}

impl Parameter {
    /// A value with which a statement has the columns that it will have with any other.
    pub fn stand_in(own: &Type) -> Self {
        Self { own: own.clone(), bytes: member_of(own).map(|_| Bytes::from("{NULL}")), is_binary: false }
    }

    /// Drivers send a list of strings with no type, and leave it to the statement.
    fn as_array(&self) -> Self {
        let own = if member_of(&self.own).is_some() {
            self.own.clone()
        } else {
            array_of(&self.own).unwrap_or(Type::TEXT_ARRAY)
        };
        match self.bytes {
            Some(_) => Self { own, ..self.clone() },
            None => Self { own, bytes: Some(Bytes::from("{NULL}")), is_binary: false },
        }
    }

    /// The members, if it is an array. The outer `None` is a value that is not valid.
    fn members(&self) -> Option<Option<Vec<Self>>> {
        let (Family::Array(own), Some(bytes)) = (self.own.kind(), &self.bytes) else { return Some(None) };
        let member = |bytes: Option<Bytes>| Self { own: own.clone(), bytes, is_binary: self.is_binary };
        let members: Vec<Option<Bytes>> = if self.is_binary {
            binary_members(bytes)?.into_iter().map(|member| member.map(Bytes::copy_from_slice)).collect()
        } else {
            array_members(str::from_utf8(bytes).ok()?)?.into_iter().map(|text| text.map(Bytes::from)).collect()
        };
        Some(Some(members.into_iter().map(member).collect()))
    }

    /// Adds the value to `params`, and returns the SQL that stands for it.
    fn placed(&self, params: &mut Vec<Value>, dialect: Dialect) -> Option<String> {
        let text = match &self.bytes {
            Some(bytes) if self.is_binary => Some(binary_as_text(&self.own, bytes)?),
            Some(bytes) => Some(str::from_utf8(bytes).ok()?.to_owned()),
            None => None,
        };
        let name = format!("${}", params.len() + 1);
        let cast = |to: &str| format!("CAST({name} AS {to})");
        let (value, sql) = match (self.own.clone(), text) {
            // In that dialect a literal's size decides its type, which must not vary from run to run.
            (own @ (Type::INT2 | Type::INT4 | Type::INT8 | Type::OID), text) if dialect == Dialect::Postgres => {
                let number = text.map(|text| text.trim().parse::<i64>()).transpose().ok()?;
                let bits = if own == Type::INT2 {
                    15
                } else if own == Type::INT4 {
                    31
                } else {
                    63
                };
                number.is_none_or(|own| matches!(own >> bits, 0 | -1)).then_some(())?;
                let is_literal = own == Type::INT4 && number.is_some();
                (number.into(), if is_literal { name } else { cast(&type_name(&own)) })
            }
            (Type::INT2 | Type::INT4 | Type::INT8 | Type::OID, Some(text)) => {
                (text.trim().parse::<i64>().ok()?.into(), name)
            }
            (own, None) if member_of(&own).is_some() => (Value::Null, cast(&type_name(&own))),
            (Type::BOOL, Some(text)) => (truth(&text)?.into(), name),
            (Type::NUMERIC, Some(text)) => {
                let sql = cast(&decimal_type(&text).unwrap_or_else(|| "DOUBLE".to_owned()));
                (text.into(), sql)
            }
            (Type::BYTEA, Some(text)) => {
                let hex = sql::functions::bytes_of(&text)?.iter().map(|byte| format!("{byte:02x}")).join("");
                (hex.into(), format!("decode({name}, 'hex')"))
            }
            (Type::TIMESTAMPTZ, text) => (text.into(), cast("TIMESTAMPTZ(6)")),
            (Type::INTERVAL, Some(text)) => (text.into(), cast("INTERVAL")),
            (own, text) => {
                let to = match own {
                    Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => Some("BIGINT"),
                    Type::BOOL => Some("BOOLEAN"),
                    Type::NUMERIC => Some("DECIMAL"),
                    Type::FLOAT4 => Some("REAL"),
                    Type::FLOAT8 => Some("DOUBLE"),
                    Type::BYTEA => Some("BYTEA"),
                    Type::DATE => Some("DATE"),
                    Type::TIME => Some("TIME"),
                    Type::TIMESTAMP => Some("TIMESTAMP(6)"),
                    Type::INTERVAL => Some("INTERVAL"),
                    _ => None,
                };
                // As in PostgreSQL, a type without a zone drops the one that some drivers add.
                let text = text.map(|text| {
                    if matches!(own, Type::DATE | Type::TIME | Type::TIMESTAMP) {
                        without_zone(&text).to_owned()
                    } else {
                        text
                    }
                });
                (text.into(), to.map_or_else(|| name.clone(), cast))
            }
        };
        params.push(value);
        Some(sql)
    }
}

fn without_zone(text: &str) -> &str {
    let after_date = text.find([' ', 'T', ':']).unwrap_or(text.len());
    text[after_date..].find(['+', '-', 'Z']).map_or(text, |zone| text[..after_date + zone].trim_end())
}

/// The narrowest decimal type that holds the number, if one does.
fn decimal_type(text: &str) -> Option<String> {
    let unsigned = text.trim_start_matches(['-', '+']);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = (whole.trim_start_matches('0').len() + fraction.len()).max(1);
    let is_plain = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    (is_plain && digits <= MOST_DIGITS).then(|| format!("DECIMAL({digits}, {})", fraction.len()))
}
