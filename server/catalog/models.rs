//! The saved models. Each has a summary, so that listing them reads little.

use base::error::{Error, Kind, Result};
use rusqlite::OptionalExtension;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::database::{Database, decode};

fn unknown(id: &str) -> Error {
    Kind::NotFound.error(format!("unknown model \"{id}\""))
}

impl Database {
    /// Returns its id.
    pub fn add_model(&self, summary: &impl Serialize, model: &impl Serialize) -> Result<i64> {
        let texts = (serde_json::to_string(summary)?, serde_json::to_string(model)?);
        self.transact(|transaction| {
            transaction.execute("INSERT INTO models (summary, record) VALUES (?, ?)", texts)?;
            Ok(transaction.last_insert_rowid())
        })
    }

    /// The newest first.
    pub fn models<T: DeserializeOwned>(&self) -> Result<Vec<(i64, T)>> {
        let summaries = self.records("SELECT id, summary FROM models ORDER BY id DESC")?;
        summaries.into_iter().map(|(id, summary)| Ok((id, summary?))).collect()
    }

    pub fn model<T: DeserializeOwned>(&self, id: &str) -> Result<(i64, T)> {
        let query = "SELECT id, record FROM models WHERE id = ?";
        let found =
            self.transact(|transaction| Ok(transaction.query_row(query, [id], |row| row.try_into()).optional()?))?;
        let (id, record): (i64, String) = found.ok_or_else(|| unknown(id))?;
        Ok((id, decode(&record)?))
    }

    pub fn remove_model(&self, id: &str) -> Result<()> {
        let removed = self.transact(|transaction| Ok(transaction.execute("DELETE FROM models WHERE id = ?", [id])?))?;
        if removed == 0 { Err(unknown(id)) } else { Ok(()) }
    }
}
