//! The routes about blobs.

use std::ops::Range;

use axum::Json;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use drp_kernel::BlobReader;
use drp_protocol::MAX_BLOB_BYTES;
use futures::StreamExt;
use serde_json::json;

use crate::extract::{Named, Object, Pieces};
use crate::problem::{Problem, Reply};

pub async fn list(Object(object): Object) -> Reply {
    Ok(Json(json!({ "blobs": object.blobs() })))
}

pub async fn put(Object(object): Object, request: Request) -> Reply {
    let mut pieces = Pieces::of(request, MAX_BLOB_BYTES);
    let mut writer = object.put_blob(pieces.announced())?;
    while let Some(piece) = pieces.next().await? {
        writer.write(&piece).await?;
    }
    Ok(Json(json!({ "blob": writer.finish().await? })))
}

/// The one range that a `Range` header asks for. HTTP lets a server ignore any other, and send all.
fn range(header: &str, size: u64) -> Option<Range<u64>> {
    let (first, last) = header.trim().strip_prefix("bytes=")?.split_once('-')?;
    let number = |text: &str| text.trim().parse::<u64>().ok();
    Some(match (first.trim(), last.trim()) {
        ("", count) => size.saturating_sub(number(count)?)..size,
        (first, "") => number(first)?..size,
        (first, last) => {
            let (first, last) = number(first).zip(number(last)).filter(|(first, last)| first <= last)?;
            first..last.saturating_add(1).min(size)
        }
    })
}

pub async fn get(Object(object): Object, Named(name): Named, headers: HeaderMap) -> Result<Response, Problem> {
    let blob = name.parse().map_err(Problem::malformed)?;
    let mut reader = object.blob(blob).await?;
    let size = reader.size();
    let part = headers.get(header::RANGE).and_then(|header| range(header.to_str().ok()?, size));
    let (mut response, told) = match &part {
        Some(part) if part.is_empty() => {
            let problem = Problem::malformed(format!("the range is outside the blob, which has {size} bytes"));
            ((StatusCode::RANGE_NOT_SATISFIABLE, problem).into_response(), format!("bytes */{size}"))
        }
        Some(part) => {
            reader.select(part.clone());
            let body = send(reader, part.end - part.start, &name).await?;
            (
                (StatusCode::PARTIAL_CONTENT, body).into_response(),
                format!("bytes {}-{}/{size}", part.start, part.end - 1),
            )
        }
        None => return send(reader, size, &name).await,
    };
    response.headers_mut().extend(HeaderValue::try_from(told).ok().map(|told| (header::CONTENT_RANGE, told)));
    Ok(response)
}

/// The first bytes are read before the status is sent, so that a blob which is not to be had gets an error.
async fn send(mut reader: BlobReader, length: u64, name: &str) -> Result<Response, Problem> {
    let first = futures::stream::iter(reader.next().await?.map(Ok));
    let next = async |mut reader: BlobReader| reader.next().await.map(|bytes| bytes.map(|bytes| (bytes, reader)));
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::CONTENT_LENGTH, length.to_string()),
        (header::ACCEPT_RANGES, "bytes".into()),
        (header::ETAG, format!("\"{}\"", name.trim().to_lowercase())),
    ];
    Ok((headers, axum::body::Body::from_stream(first.chain(futures::stream::try_unfold(reader, next)))).into_response())
}

#[test]
fn a_range_is_read_as_http_says() {
    for (header, expected) in [
        ("bytes=0-0", Some(0..1)),
        ("bytes=2-", Some(2..10)),
        ("bytes=-3", Some(7..10)),
        ("bytes=-30", Some(0..10)),
        ("bytes=5-18446744073709551615", Some(5..10)),
        ("bytes=10-", Some(10..10)),
        ("bytes=-0", Some(10..10)),
        ("bytes=5-4", None),
        ("bytes=0-1,3-4", None),
        ("lines=1-2", None),
    ] {
        assert_eq!(range(header, 10), expected, "{header}");
    }
}
