//! Serves the dashboard, which `build.rs` has built into the binary.

use axum::http::{Uri, header};
use axum::response::{Html, IntoResponse, Response};

use crate::error::{Kind, Result};

/// Each file by its path, without a slash in front.
const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/dashboard.rs"));
/// Stands in the page where the nonce goes, with which the editor adds its styles.
const NONCE_PLACE: &str = "__CSP_NONCE__";

fn file(path: &str) -> Option<&'static [u8]> {
    FILES.iter().find(|(name, _)| *name == path).map(|(_, bytes)| *bytes)
}

pub(super) async fn page() -> Response {
    let Some(page) = file("index.html") else {
        return "This binary was built without the dashboard. The API is described at /docs.\n".into_response();
    };
    let nonce = uuid::Uuid::new_v4().simple().to_string();
    let policy = format!(
        "default-src 'none'; script-src 'self'; style-src 'self' 'nonce-{nonce}'; img-src 'self' data:; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    );
    let headers = [
        (header::CONTENT_SECURITY_POLICY, policy.as_str()),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    (headers, Html(String::from_utf8_lossy(page).replace(NONCE_PLACE, &nonce))).into_response()
}

pub(super) async fn asset(uri: Uri) -> Result<Response> {
    let path = uri.path();
    let bytes = file(&path[1..]).ok_or_else(|| Kind::NotFound.error(format!("there is no file {path}")))?;
    let content_type = match path.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    };
    // A file's name has the hash of its contents.
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "max-age=31536000, immutable"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    Ok((headers, bytes).into_response())
}
