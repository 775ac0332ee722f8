//! Reads the parts of a request, and reports a wrong one as our own kind of error.

use axum::body::Body;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use base::error::{Error, Kind, Result};
use bytesize::ByteSize;
use futures::TryStreamExt;
use serde::de::DeserializeOwned;

use crate::error::{ApiError, ApiResult};

const MAX_JSON_BYTES: usize = 16 << 20;

pub(crate) fn interrupted(error: axum::Error) -> Error {
    Kind::InvalidRequest.error(format!("the body did not arrive whole: {error}"))
}

pub(crate) fn too_large(limit: u64) -> Error {
    Kind::TooLarge.error(format!("the body is larger than the limit of {}", ByteSize(limit)))
}

pub(crate) async fn read_body(body: Body, limit: usize) -> Result<Vec<u8>> {
    let mut chunks = body.into_data_stream();
    let mut bytes = Vec::new();
    while let Some(chunk) = chunks.try_next().await.map_err(interrupted)? {
        if bytes.len() + chunk.len() > limit {
            return Err(too_large(limit as u64));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

pub(crate) fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let bytes = match bytes.trim_ascii() {
        [] => b"{}",
        [b'{', ..] => bytes,
        _ => return Err(Kind::InvalidRequest.error("the body must be a JSON object")),
    };
    let mut reader = serde_json::Deserializer::from_slice(bytes);
    let invalid =
        |cause: &dyn std::fmt::Display| Kind::InvalidRequest.error(format!("the JSON body is wrong: {cause}"));
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| invalid(&error))?;
    reader.end().map_err(|error| invalid(&error))?;
    Ok(value)
}

/// A JSON object, under any content type. No body at all is an empty object.
pub(crate) struct JsonBody<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> ApiResult<Self> {
        Ok(Self(parse_json(&read_body(request.into_body(), MAX_JSON_BYTES).await?)?))
    }
}

/// The one variable part of a path.
pub(crate) struct Name(pub String);

impl<S: Send + Sync> FromRequestParts<S> for Name {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        let path = Path::from_request_parts(parts, state).await;
        let Path(name) = path.map_err(|error| Kind::InvalidRequest.error(error.body_text()))?;
        Ok(Self(name))
    }
}

pub(crate) fn query_string<T: DeserializeOwned>(uri: &axum::http::Uri) -> Result<T> {
    Query::try_from_uri(uri).map(|Query(value)| value).map_err(|error| Kind::InvalidRequest.error(error.body_text()))
}
