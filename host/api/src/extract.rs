//! Reading the parts of a request, with errors in the API's own form.

use std::io::Write;
use std::time::Duration;

use axum::body::{BodyDataStream, Bytes};
use axum::extract::{FromRequest, FromRequestParts, Query, RawPathParams, Request};
use axum::http::request::Parts;
use drp_kernel::platform::Scratch;
use drp_kernel::{Error, Handle};
use drp_peer::LocalPeer;
use futures::StreamExt;
use serde::de::DeserializeOwned;

use crate::Scope;
use crate::problem::Problem;

pub const MAX_JSON_BYTES: usize = 16 << 20;
/// A tab holds a bundle in memory.
const MAX_SPOOLED_BYTES: u64 = if cfg!(target_family = "wasm") { 512 << 20 } else { 1 << 40 };
/// How long a body that is refused is still read, so that its sender gets to see the reply.
const DISCARD: Duration = Duration::from_secs(5);
/// How long a body may stall.
pub const STALL: Duration = Duration::from_secs(60);

/// A request's body, a piece at a time.
pub struct Pieces {
    body: Option<BodyDataStream>,
    limit: u64,
    announced: u64,
    received: u64,
}

impl Pieces {
    pub fn of(request: Request, limit: u64) -> Self {
        let announced = axum::body::HttpBody::size_hint(request.body()).lower();
        Self { body: Some(request.into_body().into_data_stream()), limit, announced, received: 0 }
    }

    /// The size that its sender gave, if any.
    pub fn announced(&self) -> Option<u64> {
        Some(self.announced).filter(|size| *size > 0)
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>, Problem> {
        let Some(body) = self.body.as_mut().filter(|_| self.announced.max(self.received) <= self.limit) else {
            let limit = self.limit >> 20;
            return Err(Problem::new("too-large", format!("the body is over this route's size limit of {limit} MiB")));
        };
        match n0_future::time::timeout(STALL, body.next()).await {
            Ok(Some(Ok(piece))) => {
                self.received += piece.len() as u64;
                Ok(Some(piece))
            }
            Ok(None) => Ok(self.body.take().and(None)),
            Ok(Some(Err(_))) | Err(_) => Err(Problem::malformed("the body is cut off")),
        }
    }
}

impl Drop for Pieces {
    fn drop(&mut self) {
        if let Some(mut rest) = self.body.take() {
            n0_future::task::spawn(n0_future::time::timeout(DISCARD, async move {
                while let Some(Ok(_)) = rest.next().await {}
            }));
        }
    }
}

/// A body of at most `LIMIT` bytes.
pub struct Upload<const LIMIT: usize>(pub Vec<u8>);

impl<S: Sync, const LIMIT: usize> FromRequest<S> for Upload<LIMIT> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let (mut pieces, mut bytes) = (Pieces::of(request, LIMIT as u64), Vec::new());
        while let Some(piece) = pieces.next().await? {
            bytes.extend_from_slice(&piece);
        }
        Ok(Self(bytes))
    }
}

/// A bundle, in a temporary place.
pub struct Spooled(pub Box<dyn Scratch>);

impl FromRequest<LocalPeer> for Spooled {
    type Rejection = Problem;

    async fn from_request(request: Request, peer: &LocalPeer) -> Result<Self, Problem> {
        let (mut pieces, mut file) = (Pieces::of(request, MAX_SPOOLED_BYTES), peer.kernel.scratch().await?);
        while let Some(piece) = pieces.next().await? {
            let failed = |error| Error::Internal(format!("cannot keep the bundle in a temporary file: {error}"));
            file = peer.kernel.system().run(move || file.write_all(&piece).map(|()| file).map_err(failed)).await?;
        }
        Ok(Self(file))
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

impl FromRequestParts<LocalPeer> for Object {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, peer: &LocalPeer) -> Result<Self, Problem> {
        let variables = variables(parts).await?;
        let scope = parts.extensions.get::<Scope>().ok_or_else(|| Problem::forbidden("this needs a token"))?;
        scope.object(&peer.kernel, variables.iter().next().map_or("", |(_, name)| name)).map(Self)
    }
}
