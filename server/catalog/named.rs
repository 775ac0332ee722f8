//! Boards and tokens: records that people save under a name.

use base::error::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::database::Database;

#[derive(Clone, Copy)]
pub enum Shelf {
    Boards,
    Tokens,
}

impl Shelf {
    fn table(self) -> &'static str {
        match self {
            Self::Boards => "boards",
            Self::Tokens => "tokens",
        }
    }
}

impl Database {
    /// One that is damaged is left out with a warning, so that the server still starts.
    pub fn all_named<T: DeserializeOwned>(&self, shelf: Shelf) -> Result<Vec<(String, T)>> {
        let records = self.records::<String, T>(&format!("SELECT name, record FROM {}", shelf.table()))?;
        let whole = |(name, record): (String, Result<T>)| {
            let record = record.inspect_err(|error| tracing::warn!("\"{name}\" of the {}: {error}", shelf.table()));
            Some((name, record.ok()?))
        };
        Ok(records.into_iter().filter_map(whole).collect())
    }

    pub fn put_named(&self, shelf: Shelf, name: &str, record: &impl Serialize) -> Result<()> {
        let (statement, record) =
            (format!("REPLACE INTO {} VALUES (?, ?)", shelf.table()), serde_json::to_string(record)?);
        self.transact(|transaction| Ok(transaction.execute(&statement, (name, record)).map(drop)?))
    }

    pub fn remove_named(&self, shelf: Shelf, name: &str) -> Result<()> {
        let statement = format!("DELETE FROM {} WHERE name = ?", shelf.table());
        self.even_when_full(|| self.transact(|transaction| Ok(transaction.execute(&statement, [name]).map(drop)?)))
    }
}
