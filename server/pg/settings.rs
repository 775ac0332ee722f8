//! What SET changes and SHOW shows.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::failure::{Failure, INVALID_VALUE, NOT_SUPPORTED, Outcome};

/// Clients choose their catalog queries by this.
pub(crate) const SERVER_VERSION: &str = "16.0";
const USER: &str = "session_authorization";
pub(crate) const READ_ONLY: &str = "default_transaction_read_only";
const TIMEOUT: &str = "statement_timeout";
const USE_VIEWS: &str = "tessera.use_views";
const MOST_SETTINGS: usize = 256;

/// A setting that the server has one value of, with the other spellings that a client may ask for.
const FIXED: [(&str, &str, &[&str]); 9] = [
    ("server_version", SERVER_VERSION, &[]),
    ("server_version_num", "160000", &[]),
    ("server_encoding", "UTF8", &[]),
    ("client_encoding", "UTF8", &["utf-8", "unicode", "sql_ascii"]),
    ("DateStyle", "ISO, MDY", &["iso", "iso,mdy", "iso, dmy", "iso, ymd"]),
    ("IntervalStyle", "postgres", &[]),
    ("TimeZone", "UTC", &["etc/utc", "gmt", "z", "0", "+00:00", "local"]),
    ("integer_datetimes", "on", &[]),
    ("standard_conforming_strings", "on", &["true"]),
];
const DEFAULTS: [(&str, &str); 10] = [
    ("default_table_access_method", "parquet"),
    ("application_name", ""),
    ("search_path", "public"),
    ("max_identifier_length", "63"),
    ("extra_float_digits", "1"),
    ("transaction_isolation", "read committed"),
    ("default_transaction_isolation", "read committed"),
    (READ_ONLY, "off"),
    (TIMEOUT, "0"),
    (USE_VIEWS, "on"),
];

#[derive(Clone)]
pub(crate) struct Settings {
    /// By lower-case name.
    values: BTreeMap<String, String>,
    at_start: BTreeMap<String, String>,
    pub database: String,
}

impl Settings {
    /// A parameter that cannot be honoured is passed over: the client is told what holds instead.
    pub fn new(mut parameters: BTreeMap<String, String>) -> Self {
        let user = parameters.remove("user").unwrap_or_else(|| "tessera".to_owned());
        let database = parameters.remove("database").unwrap_or_else(|| user.clone());
        let values =
            FIXED.iter().map(|(name, value, _)| (*name, *value)).chain(DEFAULTS).chain([(USER, user.as_str())]);
        let values = values.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect();
        let mut settings = Self { values, at_start: BTreeMap::new(), database };
        let options = parameters.remove("options").unwrap_or_default();
        let options = options
            .split_whitespace()
            .filter_map(|option| option.trim_start_matches("-c").trim_start_matches("--").split_once('='));
        for (name, value) in parameters.iter().map(|(name, value)| (name.as_str(), value.as_str())).chain(options) {
            let _ = settings.set(name, value);
        }
        settings.at_start = settings.values.clone();
        settings
    }

    pub fn get(&self, name: &str) -> Outcome<&str> {
        let unknown = || Failure::new("42704", format!("unrecognized configuration parameter \"{name}\""));
        self.values.get(&name.to_lowercase()).map(String::as_str).ok_or_else(unknown)
    }

    pub fn all(&self) -> impl Iterator<Item = (&String, &String)> {
        self.values.iter()
    }

    /// Those that a client is told of when it connects.
    pub fn reported(&self) -> impl Iterator<Item = (&str, &str)> {
        let names = FIXED.iter().map(|(name, ..)| *name).chain(["application_name", USER]);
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
        let value = match (name.as_str(), lower.as_str()) {
            (USE_VIEWS | READ_ONLY, "on" | "true" | "yes" | "1") => "on",
            (USE_VIEWS | READ_ONLY, "off" | "false" | "no" | "0") => "off",
            (USE_VIEWS | READ_ONLY, _) => return Err(invalid()),
            (TIMEOUT, _) => duration(value).map(|_| value).ok_or_else(invalid)?,
            _ => value,
        };
        if self.values.len() >= MOST_SETTINGS && !self.values.contains_key(&name) {
            return Err(Failure::new("54000", format!("a connection may have {MOST_SETTINGS} settings")));
        }
        self.values.insert(name, value.to_owned());
        Ok(())
    }

    /// Without a value, it gets the one that the connection started with.
    pub fn assign(&mut self, name: &str, value: Option<&str>) -> Outcome<()> {
        if let Some(value) = value {
            return self.set(name, value);
        }
        let name = name.to_lowercase();
        self.values.remove(&name);
        self.values.extend(self.at_start.get(&name).map(|value| (name, value.clone())));
        Ok(())
    }

    pub fn reset_all(&mut self) {
        self.values = self.at_start.clone();
    }

    pub fn user(&self) -> &str {
        self.get(USER).unwrap_or_default()
    }

    pub fn use_views(&self) -> bool {
        self.get(USE_VIEWS).is_ok_and(|value| value == "on")
    }

    pub fn is_read_only(&self) -> bool {
        self.get(READ_ONLY).is_ok_and(|value| value == "on")
    }

    pub fn timeout(&self) -> Option<Duration> {
        duration(self.get(TIMEOUT).ok()?).filter(|timeout| !timeout.is_zero())
    }
}

/// A bare number is of milliseconds.
fn duration(text: &str) -> Option<Duration> {
    text.parse().map(Duration::from_millis).ok().or_else(|| humantime::parse_duration(text).ok())
}
