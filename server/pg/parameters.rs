//! Turns bound values into a statement's parameters. A value never becomes SQL text: the text only
//! gains the cast that gives the value its type.

use bytes::Bytes;
use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;
use pgwire::api::Type;
use postgres_protocol::types::array_from_sql;
use postgres_types::Kind as Family;
use serde_json::Value;
use sql::{Sql, spelt_tokens};

use crate::failure::{Failure, Outcome, PROTOCOL_VIOLATION};
use crate::numeric;
use crate::results::{DAY_MICROS, EPOCH_DAYS, clock_text, moment, pg_type};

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
    Ok(spelt_tokens(text)?.iter().filter_map(|(token, _)| number(token)).max().unwrap_or(0))
}

fn number(token: &Token) -> Option<usize> {
    let Token::Placeholder(name) = token else { return None };
    name.strip_prefix('$')?.parse::<u16>().ok().map(usize::from)
}

pub(crate) fn bind(text: &str, parameters: &[Parameter]) -> Outcome<Sql> {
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
        let invalid = || Failure::new("22P02", format!("parameter ${number} is not a valid {}", parameter.own.name()));
        let Some(members) = parameter.members().ok_or_else(invalid)? else {
            spellings[place] = parameter.placed(&mut params).ok_or_else(invalid)?;
            continue;
        };
        let list = members.iter().map(|member| member.placed(&mut params)).collect::<Option<Vec<_>>>();
        let list = list.ok_or_else(invalid)?.join(", ");
        match any.filter(|_| !members.is_empty()) {
            // Views are routed by IN, so `= ANY($1)` is written that way.
            Some((equals, any)) => {
                (spellings[equals], spellings[any], spellings[place]) = (" IN".to_owned(), String::new(), list)
            }
            None => spellings[place] = format!("ARRAY[{list}]"),
        }
    }
    Ok(Sql { text: spellings.concat(), params })
}

impl Parameter {
    /// A value with which a statement has the columns that it will have with any other.
    pub fn stand_in(own: &Type) -> Self {
        let bytes = matches!(own.kind(), Family::Array(_)).then(|| Bytes::from("{NULL}"));
        Self { own: own.clone(), bytes, is_binary: false }
    }

    /// Drivers send a list of strings with no type, and leave it to the statement.
    fn as_array(&self) -> Self {
        let own = if matches!(self.own.kind(), Family::Array(_)) { self.own.clone() } else { Type::TEXT_ARRAY };
        if self.bytes.is_none() { Self::stand_in(&own) } else { Self { own, ..self.clone() } }
    }

    /// The members, if it is an array. The outer `None` is a value that is not valid.
    fn members(&self) -> Option<Option<Vec<Self>>> {
        let (Family::Array(own), Some(bytes)) = (self.own.kind(), &self.bytes) else { return Some(None) };
        let member = |bytes: Option<Bytes>| Self { own: own.clone(), bytes, is_binary: self.is_binary };
        let members: Vec<Option<Bytes>> = if self.is_binary {
            let values = fallible_iterator::FallibleIterator::iterator(array_from_sql(bytes).ok()?.values());
            values.map(|value| Some(value.ok()?.map(Bytes::copy_from_slice))).collect::<Option<_>>()?
        } else {
            array_members(str::from_utf8(bytes).ok()?)?.into_iter().map(|text| text.map(Bytes::from)).collect()
        };
        Some(Some(members.into_iter().map(member).collect()))
    }

    /// Adds the value to `params`, and returns the SQL that stands for it.
    fn placed(&self, params: &mut Vec<Value>) -> Option<String> {
        let text = match &self.bytes {
            Some(bytes) if self.is_binary => Some(binary_as_text(&self.own, bytes)?),
            Some(bytes) => Some(str::from_utf8(bytes).ok()?.to_owned()),
            None => None,
        };
        let name = format!("${}", params.len() + 1);
        let cast = |to: &str| format!("CAST({name} AS {to})");
        let (value, sql) = match (self.own.clone(), text) {
            (Type::INT2 | Type::INT4 | Type::INT8 | Type::OID, Some(text)) => {
                (text.trim().parse::<i64>().ok()?.into(), name)
            }
            (Type::BOOL, Some(text)) => (truth(&text)?.into(), name),
            (Type::NUMERIC, Some(text)) => {
                let sql = cast(&decimal_type(&text).unwrap_or_else(|| "DOUBLE".to_owned()));
                (text.into(), sql)
            }
            (Type::BYTEA, Some(text)) => (text.strip_prefix("\\x")?.into(), format!("decode({name}, 'hex')")),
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

fn truth(text: &str) -> Option<bool> {
    match text.trim().to_lowercase().as_str() {
        "t" | "true" | "y" | "yes" | "on" | "1" => Some(true),
        "f" | "false" | "n" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

/// The narrowest decimal type that holds the number, if one does.
fn decimal_type(text: &str) -> Option<String> {
    let unsigned = text.trim_start_matches(['-', '+']);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let digits = (whole.trim_start_matches('0').len() + fraction.len()).max(1);
    let is_plain = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    (is_plain && digits <= MOST_DIGITS).then(|| format!("DECIMAL({digits}, {})", fraction.len()))
}

fn binary_as_text(own: &Type, bytes: &[u8]) -> Option<String> {
    let long = || Some(i64::from_be_bytes(bytes.try_into().ok()?));
    let integer = |bytes: &[u8]| Some(i32::from_be_bytes(bytes.try_into().ok()?));
    let since_2000 = |micros: i64| moment(micros.checked_add(EPOCH_DAYS * DAY_MICROS)?);
    Some(match *own {
        Type::BOOL => (bytes != [0]).to_string(),
        Type::INT2 => i16::from_be_bytes(bytes.try_into().ok()?).to_string(),
        Type::INT4 | Type::OID => integer(bytes)?.to_string(),
        Type::INT8 => long()?.to_string(),
        Type::FLOAT4 => format!("{:?}", f32::from_be_bytes(bytes.try_into().ok()?)),
        Type::FLOAT8 => format!("{:?}", f64::from_be_bytes(bytes.try_into().ok()?)),
        Type::NUMERIC => numeric::decode(bytes)?,
        Type::BYTEA => format!("\\x{}", bytes.iter().map(|byte| format!("{byte:02x}")).join("")),
        Type::DATE => since_2000(i64::from(integer(bytes)?).checked_mul(DAY_MICROS)?)?.date().to_string(),
        Type::TIME => clock_text(long()?),
        Type::TIMESTAMP => since_2000(long()?)?.to_string(),
        Type::TIMESTAMPTZ => format!("{}+00:00", since_2000(long()?)?),
        Type::INTERVAL => {
            let (micros, rest) = bytes.split_first_chunk()?;
            let (days, months) = rest.split_at_checked(4)?;
            format!("{} months {} days {} microseconds", integer(months)?, integer(days)?, i64::from_be_bytes(*micros))
        }
        Type::UUID => uuid::Uuid::from_slice(bytes).ok()?.to_string(),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::CHAR | Type::JSON | Type::UNKNOWN => {
            str::from_utf8(bytes).ok()?.to_owned()
        }
        _ => return None,
    })
}

/// The members of an array of one dimension in text, such as `{1,"a b",NULL}`.
pub(crate) fn array_members(text: &str) -> Option<Vec<Option<String>>> {
    let inside = text.trim().strip_prefix('{')?.strip_suffix('}')?;
    let mut members = Vec::new();
    let mut member = String::new();
    let mut was_quoted = false;
    let mut is_quoted = false;
    let mut letters = inside.chars().chain((!inside.is_empty()).then_some(','));
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => member.push(letters.next()?),
            '"' => (was_quoted, is_quoted) = (true, !is_quoted),
            '{' | '}' if !is_quoted => return None,
            ',' if !is_quoted => {
                let text = std::mem::take(&mut member);
                members.push(match std::mem::take(&mut was_quoted) {
                    true => Some(text),
                    false => Some(text.trim().to_owned()).filter(|text| !text.eq_ignore_ascii_case("null")),
                });
            }
            _ => member.push(letter),
        }
    }
    (!is_quoted).then_some(members)
}

/// The type of a parameter that the client left open, where the statement wants this Arrow type.
pub(crate) fn type_for(wanted: &DataType) -> Type {
    match wanted {
        DataType::List(member) | DataType::LargeList(member) => match pg_type(member.data_type()) {
            Type::INT2 | Type::INT4 | Type::INT8 => Type::INT8_ARRAY,
            Type::FLOAT4 | Type::FLOAT8 => Type::FLOAT8_ARRAY,
            Type::NUMERIC => Type::NUMERIC_ARRAY,
            Type::DATE => Type::DATE_ARRAY,
            _ => Type::TEXT_ARRAY,
        },
        other => pg_type(other),
    }
}
