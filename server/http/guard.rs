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
use percent_encoding::percent_decode_str;
use warehouse::Warehouse;
use warehouse::tokens::{Grant, PREFIX, Role, Tokens};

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

pub(crate) async fn admit(
    State((tokens, warehouse)): State<(Arc<Tokens>, Arc<Warehouse>)>,
    mut request: Request,
    next: Next,
) -> ApiResult<Response> {
    let path = request.uri().path();
    let is_public = matches!(path, "/" | "/healthz" | "/openapi.json" | "/docs")
        || ["/docs/", "/assets/"].iter().any(|folder| path.starts_with(folder));
    if !tokens.are_set() {
        check_is_local(request.headers())?;
    }
    let grant = match bearer_token(request.headers()) {
        _ if is_public => Grant::READER,
        // An open server ignores any other token, but a board's link must work the same on it.
        Ok(sent) if sent.starts_with(PREFIX.as_bytes()) => tokens.grant(sent, &warehouse)?,
        _ if !tokens.are_set() => Grant::ADMIN,
        sent => tokens.grant(sent?, &warehouse)?,
    };
    if !is_public && let Some(refusal) = refusal(&grant, request.method(), path) {
        return Err(Kind::Forbidden.error(refusal).into());
    }
    request.extensions_mut().insert(grant);
    request.extensions_mut().insert(TokenRequired(tokens.are_set()));
    Ok(next.run(request).await)
}

/// Why the caller may not call this route.
fn refusal(grant: &Grant, method: &Method, path: &str) -> Option<&'static str> {
    let route: Vec<&str> = path.strip_prefix("/api/v1/").unwrap_or(path).split('/').collect();
    let gets = matches!(*method, Method::GET | Method::HEAD);
    let draws = matches!(route[..], ["boards", _, "data" | "values" | "drivers"]);
    if let Some(board) = grant.board() {
        let is_own = matches!(route[..], ["boards", name, ..] if percent_decode_str(name).eq(board.bytes()));
        let is_allowed = (is_own && (draws || (gets && route.len() == 2))) || route == ["access"];
        return (!is_allowed).then_some("this token opens one board, and nothing else");
    }
    // A query says for itself whether it writes.
    let reads = (gets && !matches!(route[..], ["tables", _, "files"]))
        || draws
        || matches!(route[..], ["query" | "explain"] | ["board-drafts", ..] | ["relationships", "check"]);
    let steers =
        matches!(route[..], ["admin", "tokens", ..]) || (!gets && matches!(route[..], ["admin" | "workload", ..]));
    let shows_sql = matches!(route[..], ["workload" | "mining", ..] | ["admin", "decisions" | "jobs", ..]);
    match grant.role {
        Role::Reader if !reads => Some("this token may only read"),
        Role::Reader | Role::Writer if steers => Some("only an admin's token may do this"),
        _ => (shows_sql && !grant.sees_all_sql()).then_some("this token may not see other people's SQL"),
    }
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
        origin
            .strip_prefix(b"http://")
            .or(origin.strip_prefix(b"https://"))
            .zip(host)
            .is_some_and(|(origin, host)| origin.eq_ignore_ascii_case(host))
    };
    if headers.get(header::ORIGIN).is_some_and(|origin| !is_own(origin.as_bytes())) {
        return Err(refuse("Origin"));
    }
    Ok(())
}
