//! What SET changes and SHOW shows.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use base::names::fold_case;
use datafusion::sql::sqlparser::tokenizer::Token;
use itertools::Itertools;
use sql::{Dialect, spelt_tokens};
use system::{Client, SERVER_VERSION};

use crate::failure::{Failure, INVALID_VALUE, NOT_SUPPORTED, Outcome};

const USER: &str = "session_authorization";
/// Of the transaction that is under way.
pub(crate) const READ_ONLY: &str = "transaction_read_only";
pub(crate) const READ_ONLY_BY_DEFAULT: &str = "default_transaction_read_only";
const TIMEOUT: &str = "statement_timeout";
const IDLE_TIMEOUT: &str = "idle_in_transaction_session_timeout";
const USE_VIEWS: &str = "tessera.use_views";
const DIALECT: &str = "tessera.dialect";
const TIME_ZONE: &str = "timezone";
const SEARCH_PATH: &str = "search_path";
const MOST_SETTINGS: usize = 256;

/// A setting that the server has one value of, with the other spellings that a client may ask for.
const FIXED: [(&str, &str, &[&str]); 8] = [
    ("server_version", SERVER_VERSION, &[]),
    ("server_version_num", "160000", &[]),
    ("server_encoding", "UTF8", &[]),
    ("client_encoding", "UTF8", &["utf-8", "unicode", "sql_ascii", "'utf-8'"]),
    ("DateStyle", "ISO, MDY", &["iso", "iso,mdy", "iso, dmy", "iso, ymd"]),
    ("IntervalStyle", "postgres", &[]),
    ("integer_datetimes", "on", &[]),
    ("standard_conforming_strings", "on", &["true"]),
];
const DEFAULTS: [(&str, &str); 16] = [
    ("default_table_access_method", "parquet"),
    ("application_name", ""),
    (SEARCH_PATH, "public"),
    (TIME_ZONE, "UTC"),
    ("max_identifier_length", "63"),
    ("max_index_keys", "32"),
    ("extra_float_digits", "1"),
    ("jit", "off"),
    ("lc_collate", "C"),
    // PostgreSQL's name for snapshot isolation.
    ("transaction_isolation", "repeatable read"),
    ("default_transaction_isolation", "repeatable read"),
    (READ_ONLY, "off"),
    (READ_ONLY_BY_DEFAULT, "off"),
    (TIMEOUT, "0"),
    (IDLE_TIMEOUT, "0"),
    (USE_VIEWS, "on"),
];

/// A copy is cheap.
#[derive(Clone)]
pub(crate) struct Settings {
    /// It holds the values.
    pub client: Arc<Client>,
    /// Those that a statement's meaning depends on.
    pub sql: sql::Settings,
    at_start: Arc<BTreeMap<String, String>>,
}

impl Settings {
    /// A value that the server has only one of is passed over: the client is told what holds instead.
    pub fn new(mut parameters: BTreeMap<String, String>, client: Client, dialect: Dialect) -> Outcome<Self> {
        let user = parameters.remove("user").unwrap_or_else(|| "tessera".to_owned());
        let database = parameters.remove("database").unwrap_or_else(|| user.clone());
        let values =
            FIXED.iter().map(|(name, value, _)| (*name, *value)).chain(DEFAULTS).chain([(USER, user.as_str())]);
        let values = values.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect();
        let client = Arc::new(Client { user, database, settings: values, ..client });
        let mut settings = Self { client, sql: sql::Settings::default(), at_start: Arc::default() };
        settings.set(DIALECT, dialect.name())?;
        let options = options_in(&parameters.remove("options").unwrap_or_default());
        for (name, value) in options.into_iter().chain(parameters) {
            // A connection that is to be read-only is so for all of its transactions.
            let name = if name.eq_ignore_ascii_case(READ_ONLY) { READ_ONLY_BY_DEFAULT } else { &name };
            match settings.set(name, &value) {
                Err(failure) if failure.code != NOT_SUPPORTED => return Err(failure),
                _ => {}
            }
        }
        settings.set_read_only(settings.is_on(READ_ONLY_BY_DEFAULT));
        settings.at_start = Arc::new(settings.client.settings.clone());
        Ok(settings)
    }

    pub fn get(&self, name: &str) -> Outcome<&str> {
        let unknown = || Failure::new("42704", format!("unrecognized configuration parameter \"{name}\""));
        self.client.settings.get(&name.to_lowercase()).map(String::as_str).ok_or_else(unknown)
    }

    pub fn spelling<'n>(&self, name: &'n str) -> &'n str {
        self.reported().map(|(own, _)| own).find(|own| own.eq_ignore_ascii_case(name)).unwrap_or(name)
    }

    /// Those that a client is told of when it connects, and when they change.
    pub fn reported(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let names =
            FIXED.iter().map(|(name, ..)| *name).chain(["application_name", "TimeZone", READ_ONLY_BY_DEFAULT, USER]);
        names.filter_map(|name| Some((name, self.get(name).ok()?)))
    }

    /// A setting that means nothing here is only remembered.
    fn set(&mut self, name: &str, value: &str) -> Outcome<()> {
        let name = name.to_lowercase();
        let lower = value.to_lowercase();
        if let Some((name, own, others)) = FIXED.iter().find(|(fixed, ..)| fixed.eq_ignore_ascii_case(&name)) {
            let is_own = own.eq_ignore_ascii_case(value) || others.contains(&lower.as_str());
            return if is_own {
                Ok(())
            } else {
                Err(Failure::new(NOT_SUPPORTED, format!("{name} is always {own} here")))
            };
        }
        let invalid = || Failure::new(INVALID_VALUE, format!("invalid value for parameter \"{name}\": \"{value}\""));
        if self.client.settings.len() >= MOST_SETTINGS && !self.client.settings.contains_key(&name) {
            return Err(Failure::new("54000", format!("a connection may have {MOST_SETTINGS} settings")));
        }
        let value = match name.as_str() {
            USE_VIEWS | READ_ONLY | READ_ONLY_BY_DEFAULT => {
                if crate::values::truth(value).ok_or_else(invalid)? {
                    "on"
                } else {
                    "off"
                }
            }
            TIMEOUT | IDLE_TIMEOUT => duration(value).map(|_| value).ok_or_else(invalid)?,
            DIALECT => {
                self.sql.dialect = value.parse().map_err(|_| invalid())?;
                self.sql.dialect.name()
            }
            TIME_ZONE => {
                self.sql = self.sql.clone().in_time_zone(&posix_zone(value)).map_err(|_| invalid())?;
                self.sql.time_zone().unwrap_or("UTC")
            }
            SEARCH_PATH => {
                let schemas = schemas_in(value, &self.client.user).ok_or_else(invalid)?;
                self.sql = self.sql.clone().with_search_path(schemas);
                value
            }
            _ => value,
        };
        Arc::make_mut(&mut self.client).settings.insert(name, value.to_owned());
        Ok(())
    }

    /// Without a value, it gets the one that the connection started with.
    pub fn assign(&mut self, name: &str, value: Option<&str>) -> Outcome<()> {
        let (name, at_start) = (name.to_lowercase(), self.at_start.clone());
        match value.or(at_start.get(&name).map(String::as_str)) {
            Some(value) => self.set(&name, value)?,
            None => drop(Arc::make_mut(&mut self.client).settings.remove(&name)),
        }
        Ok(())
    }

    /// A transaction stays read-only if it is.
    pub fn reset_all(&mut self) -> Outcome<()> {
        let names = self.client.settings.keys().filter(|name| *name != READ_ONLY).cloned().collect_vec();
        names.iter().try_for_each(|name| self.assign(name, None))
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.client.settings.get(name).is_some_and(|value| value == "on")
    }

    pub fn set_read_only(&mut self, is_on: bool) {
        if self.is_on(READ_ONLY) != is_on {
            Arc::make_mut(&mut self.client)
                .settings
                .insert(READ_ONLY.to_owned(), if is_on { "on" } else { "off" }.to_owned());
        }
    }

    pub fn use_views(&self) -> bool {
        self.is_on(USE_VIEWS)
    }

    fn limit(&self, name: &str) -> Option<Duration> {
        duration(self.client.settings.get(name)?).filter(|limit| !limit.is_zero())
    }

    pub fn timeout(&self) -> Option<Duration> {
        self.limit(TIMEOUT)
    }

    pub fn idle_timeout(&self) -> Option<Duration> {
        self.limit(IDLE_TIMEOUT)
    }
}

/// A bare number is of milliseconds.
fn duration(text: &str) -> Option<Duration> {
    text.parse().map(Duration::from_millis).ok().or_else(|| humantime::parse_duration(text).ok())
}

/// A number of hours, or an interval, counts to the east. POSIX counts to the west.
fn posix_zone(value: &str) -> String {
    let of_interval = || {
        let (hours, minutes) = value.strip_prefix("iso ")?.split_once(':')?;
        Some((hours.parse::<f64>().ok()?.abs() + minutes.parse::<f64>().ok()? / 60.0).copysign(hours.parse().ok()?))
    };
    match value.parse::<f64>().ok().or_else(of_interval).map(|hours| (hours * 60.0) as i32) {
        Some(minutes) => format!(
            "{}{:02}:{:02}",
            if minutes > 0 { '-' } else { '+' },
            minutes.unsigned_abs() / 60,
            minutes.unsigned_abs() % 60
        ),
        None => value.to_owned(),
    }
}

/// In lower case.
fn schemas_in(path: &str, user: &str) -> Option<Vec<String>> {
    let tokens = spelt_tokens(path).ok()?;
    let name = |tokens: &[(Token, &str)]| {
        let parts = tokens.iter().filter(|(token, _)| !matches!(token, Token::Whitespace(_)));
        let name =
            parts.map(|(token, text)| if let Token::Word(word) = token { &word.value[..] } else { text }).join("");
        fold_case(if name == "$user" { user } else { &name })
    };
    Some(tokens.split(|(token, _)| *token == Token::Comma).map(name).filter(|name| !name.is_empty()).collect())
}

/// The settings in a start-up parameter such as `-c search_path=a,\ b --timezone=UTC`.
fn options_in(options: &str) -> Vec<(String, String)> {
    let words = options.replace("\\ ", "\0");
    let setting = |word: &str| {
        let (name, value) = word.trim_start_matches("-c").trim_start_matches("--").split_once('=')?;
        Some((name.replace('-', "_"), value.replace('\0', " ")))
    };
    words.split_whitespace().filter_map(setting).collect()
}
