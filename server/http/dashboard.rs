//! Serves the dashboard, which `build.rs` has built into the binary.

use axum::extract::State;
use axum::http::{Uri, header};
use axum::response::{Html, IntoResponse, Response};
use base::error::Kind;

use crate::error::ApiResult;

/// Stands in the page where the nonce goes, with which the editor adds its styles.
const NONCE_PLACE: &str = "__CSP_NONCE__";

/// Each file by its path, without a slash in front.
#[derive(Clone, Copy)]
pub struct Dashboard(pub &'static [(&'static str, &'static [u8])]);

impl Dashboard {
    fn file(self, path: &str) -> Option<&'static [u8]> {
        self.0.iter().find(|(name, _)| *name == path).map(|(_, bytes)| *bytes)
    }
}

pub(crate) async fn page(State(dashboard): State<Dashboard>) -> Response {
    let Some(page) = dashboard.file("index.html") else {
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

pub(crate) async fn asset(State(dashboard): State<Dashboard>, uri: Uri) -> ApiResult<Response> {
    let path = uri.path();
    let bytes = dashboard.file(&path[1..]).ok_or_else(|| Kind::NotFound.error(format!("there is no file {path}")))?;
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
