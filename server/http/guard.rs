//! Decides who may do what.
//!
//! With tokens, a request must carry one. Without, the server listens on loopback only, and refuses
//! what a foreign web page could make a browser send there.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, header};
use axum::middleware::Next;
use axum::response::Response;
use base::error::{Kind, Result};
use warehouse::Access;
use warehouse::tokens::Tokens;

use crate::error::ApiResult;

#[derive(Clone, Copy)]
pub(crate) struct TokenRequired(pub bool);

fn bearer_token(headers: &HeaderMap) -> Result<&[u8]> {
    let credentials =
        headers.get(header::AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()));
    let missing = || {
        Kind::Unauthorized
            .error("this server needs a token")
            .hint("Send `Authorization: Bearer TOKEN`, or pass --token.")
    };
    Ok(credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer ")).ok_or_else(missing)?.1)
}

pub(crate) async fn admit(State(tokens): State<Arc<Tokens>>, mut request: Request, next: Next) -> ApiResult<Response> {
    let path = request.uri().path();
    let is_public = matches!(path, "/" | "/healthz" | "/openapi.json" | "/docs")
        || ["/docs/", "/assets/"].iter().any(|folder| path.starts_with(folder));
    let access = match (tokens.are_set(), is_public) {
        (false, _) => check_is_local(request.headers()).map(|()| Access::Write)?,
        (true, true) => Access::Read,
        (true, false) => tokens.access(bearer_token(request.headers())?)?,
    };
    // A query says for itself whether it writes.
    let reads =
        matches!(*request.method(), Method::GET | Method::HEAD) || matches!(path, "/api/v1/query" | "/api/v1/explain");
    if access == Access::Read && !reads && !is_public {
        return Err(Kind::Forbidden.error("this token may only read").into());
    }
    request.extensions_mut().insert(access);
    request.extensions_mut().insert(TokenRequired(tokens.are_set()));
    Ok(next.run(request).await)
}

fn check_is_local(headers: &HeaderMap) -> Result<()> {
    let refuse = |what: &str| {
        Kind::Forbidden
            .error(format!("the request's {what} is not this server"))
            .hint("To serve other hosts or pages, set --token.")
    };
    let host = headers.get(header::HOST).map(|host| host.as_bytes());
    let is_loopback = |host: Authority| {
        let name = host.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    };
    if host.is_some_and(|host| !Authority::try_from(host).is_ok_and(is_loopback)) {
        return Err(refuse("Host"));
    }
    let is_own = |origin: &[u8]| {
        origin.strip_prefix(b"http://").zip(host).is_some_and(|(origin, host)| origin.eq_ignore_ascii_case(host))
    };
    if headers.get(header::ORIGIN).is_some_and(|origin| !is_own(origin.as_bytes())) {
        return Err(refuse("Origin"));
    }
    Ok(())
}
