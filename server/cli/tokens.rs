//! `tessera tokens`

use base::error::Result;
use clap::{Args, Subcommand};
use http::tokens::{TokenReply, TokenRequest, TokensReply};
use ureq::http::Method;
use warehouse::tokens::Role;

use crate::client::{Client, encoded, read};
use crate::display;

#[derive(Args)]
pub(crate) struct Tokens {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    client: Client,
}

#[derive(Subcommand)]
enum Action {
    /// List the tokens. This is the default.
    List,
    /// Make a token, and print it. It is not shown again.
    Add {
        name: String,
        /// admin, writer or reader.
        #[arg(long, default_value = "reader", value_parser = parse_role)]
        role: Role,
        /// Let it open this board and nothing else.
        #[arg(long, value_name = "NAME")]
        board: Option<String>,
        /// A time, a date, or a duration such as 30d [default: never].
        #[arg(long, value_name = "WHEN")]
        expires: Option<String>,
    },
    /// Revoke a token.
    Revoke { name: String },
}

fn parse_role(name: &str) -> Result<Role, &'static str> {
    serde_json::from_value(name.into()).map_err(|_| "a role is admin, writer or reader")
}

impl Tokens {
    pub fn run(self) -> Result<()> {
        match self.action.unwrap_or(Action::List) {
            Action::List => {
                let rows = self.client.get::<TokensReply>("/admin/tokens")?.tokens.into_iter().map(|own| {
                    let role = format!("{:?}", own.role).to_lowercase();
                    vec![own.name, role, own.board.unwrap_or_default(), own.expires.unwrap_or_default(), own.created]
                });
                display::table(&["token", "role", "board", "expires", "created"], rows)
            }
            Action::Add { name, role, board, expires } => {
                let request = TokenRequest { name, role, board, expires };
                display::print(
                    read::<TokenReply>(self.client.send_json(Method::POST, "/admin/tokens", &request)?)?.token,
                )
            }
            Action::Revoke { name } => {
                self.client.send(
                    Method::DELETE,
                    &format!("/admin/tokens/{}", encoded(&name)),
                    "application/json",
                    (),
                )?;
                display::print(format!("revoked the token {name}"))
            }
        }
    }
}
