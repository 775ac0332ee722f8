//! The secrets that a client can show, over whichever protocol, and what each lets it do.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use base::clock;
use base::error::{Kind, Result};
use catalog::{Database, Shelf};
use chrono::{DateTime, NaiveDate, NaiveTime};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio_util::sync::CancellationToken;
use utoipa::ToSchema;

use crate::{Access, Warehouse};

/// Each named token starts with this, so that scanners of secrets can know it.
pub const PREFIX: &str = "tsr_";
const LATEST_EXPIRY: f64 = 253_402_300_799.0;

/// Those of the flags. It has no `Debug`, so that no log line can show it.
pub struct Tokens {
    pub write: Option<String>,
    pub read: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Reader,
    Writer,
    Admin,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct NamedToken {
    pub name: String,
    pub role: Role,
    /// The one board that it opens, if it opens nothing else.
    #[schema(required)]
    pub board: Option<String>,
    /// In ISO 8601.
    #[schema(required)]
    pub expires: Option<String>,
    pub created: String,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    #[serde(flatten)]
    token: NamedToken,
    /// SHA-256 is enough for a secret that is random and too long to guess.
    hash: String,
    #[serde(skip)]
    revoked: CancellationToken,
}

pub(crate) struct NamedTokens(RwLock<BTreeMap<String, Arc<Stored>>>);

/// What one caller may do.
#[derive(Clone)]
pub struct Grant {
    pub role: Role,
    named: Option<Arc<Stored>>,
}

fn hash(secret: &[u8]) -> String {
    Sha256::digest(secret).iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Tokens {
    pub fn are_set(&self) -> bool {
        self.write.is_some() || self.read.is_some()
    }

    pub fn grant(&self, sent: &[u8], warehouse: &Warehouse) -> Result<Grant> {
        let is = |token: &Option<String>| token.as_ref().is_some_and(|token| token.as_bytes().ct_eq(sent).into());
        match (is(&self.write), is(&self.read)) {
            (true, _) => Ok(Grant::ADMIN),
            (_, true) => Ok(Grant::READER),
            _ => warehouse.named_grant(sent),
        }
    }
}

impl Grant {
    pub const ADMIN: Self = Self { role: Role::Admin, named: None };
    pub const READER: Self = Self { role: Role::Reader, named: None };

    pub fn access(&self) -> Access {
        if self.role == Role::Reader { Access::Read } else { Access::Write }
    }

    pub fn name(&self) -> Option<&str> {
        self.named.as_ref().map(|own| own.token.name.as_str())
    }

    pub fn board(&self) -> Option<&str> {
        self.named.as_ref()?.token.board.as_deref()
    }

    /// `--read-token` always has.
    pub fn sees_all_sql(&self) -> bool {
        self.role > Role::Reader || self.named.is_none()
    }

    fn seconds_left(&self, now: f64) -> Option<f64> {
        let expires = DateTime::parse_from_rfc3339(self.named.as_ref()?.token.expires.as_ref()?).ok()?;
        Some(expires.timestamp_millis() as f64 / 1e3 - now)
    }

    /// Ends when the token is revoked, or expires.
    pub async fn lapse(&self, warehouse: &Warehouse) {
        let Some(named) = &self.named else { return std::future::pending().await };
        match self.seconds_left((warehouse.config.clock)()) {
            Some(left) => {
                drop(tokio::time::timeout(Duration::from_secs_f64(left.max(0.0)), named.revoked.cancelled()).await)
            }
            None => named.revoked.cancelled().await,
        }
    }
}

impl NamedTokens {
    pub fn open(database: &Database) -> Result<Self> {
        Ok(Self(RwLock::new(database.all_named(Shelf::Tokens)?.into_iter().collect())))
    }
}

/// A time, a day's start in UTC, or a while from now.
fn expiry(text: &str, now: f64) -> Result<String> {
    let time = DateTime::parse_from_rfc3339(text).ok().map(|own| own.to_utc());
    let time = time.or_else(|| Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN).and_utc()));
    let seconds = time.map(|own| own.timestamp_millis() as f64 / 1e3);
    let seconds = seconds.or_else(|| Some(now + humantime::parse_duration(text).ok()?.as_secs_f64()));
    let wrong = || {
        Kind::InvalidRequest
            .error(format!("`expires` is \"{text}\", which is no time or duration"))
            .hint("Write it as 2030-01-31T12:00:00Z, 2030-01-31 or 30d.")
    };
    seconds.filter(|own| (0.0..=LATEST_EXPIRY).contains(own)).map(clock::iso).ok_or_else(wrong)
}

impl Warehouse {
    fn named_grant(&self, sent: &[u8]) -> Result<Grant> {
        let hash = hash(sent);
        let found = self.tokens.0.read().values().find(|own| own.hash == hash).cloned();
        let found = found.ok_or_else(|| Kind::Unauthorized.error("the token is wrong"))?;
        let grant = Grant { role: found.token.role, named: Some(found) };
        match grant.seconds_left((self.config.clock)()) {
            Some(..=0.0) => Err(Kind::Unauthorized.error("the token has expired")),
            _ => Ok(grant),
        }
    }

    pub fn named_tokens(&self) -> Vec<NamedToken> {
        self.tokens.0.read().values().map(|own| own.token.clone()).collect()
    }

    /// Returns the secret too, which is not kept.
    pub fn add_token(
        &self,
        name: String,
        role: Role,
        board: Option<String>,
        expires: Option<&str>,
    ) -> Result<(String, NamedToken)> {
        boards::check_name(&name)?;
        if board.is_some() && role != Role::Reader {
            return Err(Kind::InvalidRequest.error("a board's token has the role reader"));
        }
        let now = (self.config.clock)();
        let expires = expires.map(|text| expiry(text, now)).transpose()?;
        // Held to the end, so that the board is not deleted before it has the token to take along.
        let _changing = self.boards.changing.lock();
        board.as_deref().map(|board| self.board(board)).transpose()?;
        if self.tokens.0.read().contains_key(&name) {
            return Err(Kind::Conflict.error(format!("there is already a token \"{name}\"")).hint("Revoke it first."));
        }
        let secret = format!("{PREFIX}{}{}", uuid::Uuid::new_v4().simple(), uuid::Uuid::new_v4().simple());
        let token = NamedToken { name: name.clone(), role, board, expires, created: clock::iso(now) };
        let stored = Stored { token: token.clone(), hash: hash(secret.as_bytes()), revoked: CancellationToken::new() };
        self.catalog.database.put_named(Shelf::Tokens, &name, &stored)?;
        self.tokens.0.write().insert(name, Arc::new(stored));
        Ok((secret, token))
    }

    pub fn revoke_token(&self, name: &str) -> Result<()> {
        if !self.tokens.0.read().contains_key(name) {
            return Err(Kind::NotFound.error(format!("unknown token \"{name}\"")));
        }
        self.catalog.database.remove_named(Shelf::Tokens, name)?;
        self.tokens.0.write().remove(name).inspect(|own| own.revoked.cancel());
        self.running.all().iter().filter(|own| own.owner.as_deref() == Some(name)).for_each(|own| {
            own.stop(Kind::Unauthorized.error("the token was revoked"));
        });
        Ok(())
    }
}
