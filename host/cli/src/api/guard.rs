//! What every request passes first: its Host, its Origin and its token.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use drp_api::{Access, Problem};
use drp_node::Error;

use super::Api;
use super::tokens::Grant;

/// An origin as browsers write it.
pub fn origin(text: &str) -> Result<String, Error> {
    let text = text.trim().trim_end_matches('/').to_ascii_lowercase();
    let parts = text.parse::<Uri>().ok().and_then(|uri| Some((uri.scheme_str()?.to_owned(), uri.authority()?.clone())));
    match parts.filter(|(scheme, authority)| text == format!("{scheme}://{authority}") && text.len() <= 300) {
        Some((scheme, authority)) => Ok(match (scheme.as_str(), authority.port_u16()) {
            ("http", Some(80)) | ("https", Some(443)) => format!("{scheme}://{}", authority.host()),
            _ => text,
        }),
        None => Err(Error::Malformed(format!("`{text:.100}` is not an origin, such as http://localhost:5173"))),
    }
}

fn text(headers: &HeaderMap, name: header::HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

impl Api {
    /// A page can point a name of its own at this machine, but not an address or `localhost`.
    fn check_host(&self, headers: &HeaderMap) -> Result<(), Problem> {
        let authority = text(headers, header::HOST).and_then(|host| host.parse::<Authority>().ok());
        let known = |host: &str| match host.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) if address.is_loopback() || !self.local => true,
            _ => self.hosts.iter().map(String::as_str).chain(["localhost"]).any(|it| it.eq_ignore_ascii_case(host)),
        };
        match authority.is_some_and(|authority| known(authority.host())) {
            true => Ok(()),
            false => Err(Problem::forbidden("the Host header does not name this node; add the name to `api.hosts`")),
        }
    }

    /// Passes the node's own origin, those in its config, and those that `also` allows.
    pub fn check_origin(&self, headers: &HeaderMap, also: impl FnOnce(&str) -> bool) -> Result<(), Problem> {
        let Some(origin) = text(headers, header::ORIGIN) else { return Ok(()) };
        let place = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
        let own = place.is_some() && place == text(headers, header::HOST);
        match own || self.origins.iter().any(|allowed| allowed == origin) || also(origin) {
            true => Ok(()),
            false => Err(Problem::forbidden("that origin is not allowed; add it to the token's origins")),
        }
    }

    fn authorise(&self, headers: &HeaderMap, needed: Access) -> Result<Arc<Grant>, Problem> {
        let bearer = text(headers, header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let Some((_, secret)) = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) else {
            return Err(Problem::new("unauthorized", "send `Authorization: Bearer TOKEN`, with the token in api.json"));
        };
        let grant = self.tokens.check(secret.trim())?;
        self.check_origin(headers, |origin| grant.allows_origin(origin))?;
        match needed {
            _ if grant.access() >= needed => Ok(grant),
            Access::Operator => Err(Problem::forbidden("this needs the operator's token")),
            _ => Err(Problem::forbidden("the token may only read")),
        }
    }
}

pub async fn guard(State((api, needed)): State<(Arc<Api>, Access)>, mut request: Request, next: Next) -> Response {
    let known = |origin: &str| api.tokens.any_allows_origin(origin);
    if let Err(problem) = api.check_host(request.headers()).and_then(|()| api.check_origin(request.headers(), known)) {
        return problem.into_response();
    }
    let origin = request.headers().get(header::ORIGIN).cloned();
    let mut response = if request.method() == Method::OPTIONS {
        let allowed = [
            (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, DELETE"),
            (header::ACCESS_CONTROL_ALLOW_HEADERS, "Authorization, Content-Type, Idempotency-Key, If-Match, Range"),
            (header::ACCESS_CONTROL_MAX_AGE, "600"),
        ];
        (StatusCode::NO_CONTENT, allowed).into_response()
    } else if needed == Access::Public {
        next.run(request).await
    } else {
        match api.authorise(request.headers(), needed) {
            Ok(grant) => {
                request.extensions_mut().insert(grant.scope.clone());
                request.extensions_mut().insert(grant);
                next.run(request).await
            }
            Err(problem) => problem.into_response(),
        }
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("Content-Range, ETag"));
        headers.insert(header::VARY, HeaderValue::from_static("Origin"));
    }
    response
}
