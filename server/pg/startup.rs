//! A connection's first messages: who the client is, and what it may do.

use std::collections::BTreeMap;

use pgwire::api::auth::protocol_negotiation;
use pgwire::api::{ClientInfo, PgWireConnectionState};
use pgwire::messages::startup::Authentication;
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Request};
use warehouse::tokens::Grant;

use crate::Server;
use crate::failure::{Failure, Outcome, PROTOCOL_VIOLATION};
use crate::wire::Wire;

/// The client's parameters and rights, or `None` if it came only to cancel, or has gone.
pub(crate) async fn admit(wire: &mut Wire, server: &Server) -> Outcome<Option<(BTreeMap<String, String>, Grant)>> {
    let unexpected = || Failure::new(PROTOCOL_VIOLATION, "the connection did not start as the protocol says");
    let startup = match wire.receive().await? {
        Some(Request::Startup(startup)) => startup,
        Some(Request::CancelRequest(request)) => {
            server.cancellations.cancel(&request);
            return Ok(None);
        }
        Some(_) => return Err(unexpected()),
        None => return Ok(None),
    };
    protocol_negotiation(&mut wire.socket, &startup).await?;
    wire.socket.set_state(PgWireConnectionState::AuthenticationInProgress);
    if server.tls.is_some() && !wire.socket.is_secure() {
        return Err(
            Failure::new("28000", "this server takes only TLS connections").hint("Connect with sslmode=require.")
        );
    }
    if !server.tokens.are_set() {
        return Ok(Some((startup.parameters, Grant::ADMIN)));
    }
    wire.send(Reply::Authentication(Authentication::CleartextPassword)).await?;
    wire.flush().await?;
    let password = match wire.receive().await? {
        Some(Request::PasswordMessageFamily(message)) => message.into_password()?.password,
        Some(_) => return Err(unexpected()),
        None => return Ok(None),
    };
    let refused =
        |_| Failure::new("28P01", "password authentication failed").hint("The password is one of the server's tokens.");
    let grant = server.tokens.grant(password.as_bytes(), &server.warehouse).map_err(refused)?;
    if grant.board().is_some() {
        return Err(Failure::new("28000", "this token opens a board, and nothing else"));
    }
    Ok(Some((startup.parameters, grant)))
}
