//! What routes take from a request: a JSON body, an RTU, a point.

use std::time::Duration;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use super::error::ApiError;
use crate::points::{PointId, PointType, RtuId};

/// The longest body of a request, in bytes.
pub const MAX_BODY: usize = 16 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// A JSON body, whatever its `Content-Type` says: `curl -d` calls it a form.
pub struct JsonBody<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for JsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let bytes = tokio::time::timeout(BODY_TIMEOUT, Bytes::from_request(request, state))
            .await
            .map_err(|_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "the body took too long to arrive"))?
            .map_err(|rejection| match rejection.status() {
                status @ StatusCode::PAYLOAD_TOO_LARGE => {
                    ApiError::new(status, format!("the body is longer than {MAX_BODY} bytes"))
                }
                status => ApiError::new(status, rejection.body_text()),
            })?;
        serde_json::from_slice(&bytes).map(JsonBody).map_err(|error| {
            ApiError::bad_request(format!("the body is not the JSON that this takes: {error}"))
        })
    }
}

/// The `{rtu}/points/{type}/{number}` of a path. The site need not have that point.
pub struct PointPath(pub RtuId, pub PointId);

impl<S: Send + Sync> FromRequestParts<S> for PointPath {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let Path((rtu, kind, number)) = Path::<(String, String, String)>::from_request_parts(parts, state)
            .await
            .map_err(|rejection| ApiError::new(rejection.status(), rejection.body_text()))?;
        let rtu = parse_rtu(&rtu)?;
        let kind = parse_type(&kind).map_err(ApiError::not_found)?;
        let number =
            number.parse().map_err(|_| ApiError::not_found(format!("{number} is not a point number")))?;
        Ok(PointPath(rtu, PointId::new(kind, number)))
    }
}

/// An RTU's number from a path. The site need not have that RTU.
pub fn parse_rtu(text: &str) -> Result<RtuId, ApiError> {
    text.parse::<u8>().ok().and_then(RtuId::new).ok_or_else(|| {
        ApiError::not_found(format!("there is no RTU {text}; RTUs are numbered from 1 to {}", RtuId::MAX))
    })
}

/// A point type's name. The error is only text, as its status is 404 in a path and 400 in a query.
pub fn parse_type(text: &str) -> Result<PointType, String> {
    PointType::parse(text).ok_or_else(|| {
        format!(
            "{text} is not a point type; the types are {}",
            PointType::ALL.map(PointType::name).join(", ")
        )
    })
}
