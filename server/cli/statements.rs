//! `tessera statements` and `tessera cancel`

use base::error::{Kind, Result};
use http::statements::{CancelReply, StatementsReply};
use ureq::http::Method;

use crate::client::{Client, read};
use crate::display::{self, excerpt, size};

pub(crate) fn list(client: &Client) -> Result<()> {
    let rows = client.get::<StatementsReply>("/admin/statements")?.statements.into_iter().map(|statement| {
        vec![
            statement.id.to_string(),
            format!("{:?}", statement.state).to_lowercase(),
            format!("{:?}", statement.protocol).to_lowercase(),
            format!("{:.1} s", statement.elapsed_ms / 1e3),
            size(statement.memory_bytes),
            excerpt(&statement.sql),
        ]
    });
    display::table(&["statement", "state", "protocol", "time", "memory", "sql"], rows)
}

pub(crate) fn cancel(client: &Client, id: u64) -> Result<()> {
    let reply: CancelReply =
        read(client.send(Method::DELETE, &format!("/admin/statements/{id}"), "application/json", ())?)?;
    if !reply.cancelled {
        return Err(Kind::Conflict.error(format!("statement {id} had begun to commit, and was not cancelled")));
    }
    display::print(format!("cancelled statement {id}"))
}
