//! Reading the parts of a request, with errors in the API's own form.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequest, FromRequestParts, Query, RawPathParams, Request};
use axum::http::request::Parts;
use drp_node::Handle;
use futures::StreamExt;
use serde::de::DeserializeOwned;

use super::Api;
use super::problem::Problem;
use super::tokens::Grant;

pub const MAX_JSON_BYTES: usize = 16 << 20;
/// How long a body that is too large is still read, so that its sender gets to see the reply.
const DISCARD: Duration = Duration::from_secs(5);
/// How long a body may stall.
const STALL: Duration = Duration::from_secs(60);

/// A body of at most `LIMIT` bytes.
pub struct Upload<const LIMIT: usize>(pub Vec<u8>);

impl<S: Sync, const LIMIT: usize> FromRequest<S> for Upload<LIMIT> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let announced = axum::body::HttpBody::size_hint(request.body()).lower();
        let (mut chunks, mut bytes) = (request.into_body().into_data_stream(), Vec::new());
        while announced.max(bytes.len() as u64) <= LIMIT as u64 {
            match tokio::time::timeout(STALL, chunks.next()).await {
                Ok(Some(Ok(chunk))) => bytes.extend_from_slice(&chunk),
                Ok(None) => return Ok(Self(bytes)),
                Ok(Some(Err(_))) | Err(_) => return Err(Problem::malformed("the body is cut off")),
            }
        }
        tokio::spawn(tokio::time::timeout(DISCARD, async move { while let Some(Ok(_)) = chunks.next().await {} }));
        Err(Problem::new("too-large", format!("the body is over this route's size limit of {} MiB", LIMIT >> 20)))
    }
}

/// A JSON body. An empty one stands for an empty array or object.
pub struct Body<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let Upload::<MAX_JSON_BYTES>(bytes) = Upload::from_request(request, state).await?;
        let parsed = match bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii() {
            [] => serde_json::from_str("[]").or_else(|_| serde_json::from_str("{}")),
            json => serde_json::from_slice(json),
        };
        parsed.map(Self).map_err(|error| Problem::malformed(format!("the body is not what this route takes: {error}")))
    }
}

/// The parameters after `?`.
pub struct Options<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Options<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        Query::try_from_uri(&parts.uri)
            .map(|query| Self(query.0))
            .map_err(|error| Problem::malformed(error.body_text()))
    }
}

async fn variables(parts: &mut Parts) -> Result<RawPathParams, Problem> {
    RawPathParams::from_request_parts(parts, &()).await.map_err(|error| Problem::malformed(error.body_text()))
}

/// The last variable in the route's path.
pub struct Named(pub String);

impl<S: Sync> FromRequestParts<S> for Named {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        Ok(Self(variables(parts).await?.iter().last().map(|(_, value)| value.into()).unwrap_or_default()))
    }
}

/// The object in the route's path, if the token covers it.
pub struct Object(pub Handle);

impl FromRequestParts<Arc<Api>> for Object {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, Problem> {
        let variables = variables(parts).await?;
        let grant = parts.extensions.get::<Arc<Grant>>().ok_or_else(|| Problem::forbidden("this needs a token"))?;
        grant.object(&api.node, variables.iter().next().map_or("", |(_, name)| name)).map(Self)
    }
}
