//! The files that are built into the binary: the console, the client, the peer, the examples and the API's description.

use axum::http::{Uri, header};
use axum::response::IntoResponse;
use drp_api::Problem;
use include_dir::{Dir, include_dir};

pub const OPENAPI: &str = include_str!("../../openapi.json");
static WEB: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/web");

pub async fn openapi() -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], OPENAPI)
}

pub fn asset(name: &str) -> Option<&'static [u8]> {
    WEB.get_file(name).map(|file| file.contents())
}

pub async fn file(uri: Uri) -> Result<impl IntoResponse, Problem> {
    let name = Some(uri.path().trim_start_matches('/')).filter(|name| !name.is_empty()).unwrap_or("index.html");
    let standard = || drp_node::standard(name.strip_prefix("peer/standard/")?.strip_suffix(".wasm")?);
    let file = asset(name).or_else(standard);
    let file = file.ok_or_else(|| Problem::new("not-found", "there is no such page"))?;
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("wasm") => "application/wasm",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    };
    let headers = [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, "frame-ancestors 'none'"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Ok((headers, file))
}
