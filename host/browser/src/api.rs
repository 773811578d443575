//! The API's requests and watches, as the script passes them on.

use std::cell::RefCell;
use std::rc::Rc;

use axum::Router;
use axum::body::{Body, BodyDataStream};
use axum::http::{Method, Request};
use drp_api::{Problem, Scope, Watches, other_method, shared_routes};
use drp_kernel::Error;
use drp_peer::LocalPeer;
use futures::channel::mpsc;
use futures::future::{Either, pending, select};
use futures::{FutureExt, StreamExt, stream};
use js_sys::{Promise, Uint8Array};
use send_wrapper::SendWrapper;
use serde_json::json;
use tower_service::Service;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::{JsFuture, future_to_promise, spawn_local};

use crate::{Node, thrown};

#[wasm_bindgen]
extern "C" {
    /// A request's body, a piece at a time.
    #[wasm_bindgen(typescript_type = "{ next(): Promise<Uint8Array | undefined> }")]
    pub type Upload;
    #[wasm_bindgen(method)]
    fn next(this: &Upload) -> Promise;

    #[wasm_bindgen(typescript_type = "{ say(text: string): void }")]
    pub type Listener;
    #[wasm_bindgen(method)]
    fn say(this: &Listener, text: &str);
}

pub fn router(peer: &LocalPeer) -> Router {
    let unknown = async || Problem::new("not-found", "a peer has no such route; it has no tokens or backups");
    let router = shared_routes(peer).fold(Router::new(), |router, route| router.route(route.path, route.handler));
    router.method_not_allowed_fallback(other_method).fallback(unknown)
}

#[wasm_bindgen]
impl Node {
    /// `headers` has names and values in turn.
    #[wasm_bindgen(unchecked_return_type = "Promise<Reply>")]
    pub fn request(
        &self,
        method: &str,
        path: &str,
        headers: Vec<String>,
        text: Option<String>,
        upload: Option<Upload>,
    ) -> Result<Promise, JsValue> {
        let next = async |upload: Upload| match JsFuture::from(upload.next()).await {
            Ok(piece) => Ok(piece.dyn_into::<Uint8Array>().ok().map(|piece| (piece.to_vec(), upload))),
            Err(_) => Err("the file cannot be read"),
        };
        let streamed = upload.map(|upload| Body::from_stream(SendWrapper::new(stream::try_unfold(upload, next))));
        let request = Request::builder().method(method).uri(path).extension(Scope::ALL);
        let request = headers.as_chunks().0.iter().fold(request, |request, [name, value]| request.header(name, value));
        let request = request.body(streamed.unwrap_or_else(|| text.unwrap_or_default().into()));
        let request =
            request.map_err(|error| thrown(Error::Malformed(format!("the request is malformed: {error}"))))?;

        // Calls are most of the requests, and bring no object or blob.
        let is_call = path.split(['/', '?']).nth(4).is_some_and(|it| matches!(it, "updates" | "batch" | "queries"));
        let hubs = (request.method() != Method::GET && !is_call).then(|| self.hubs.clone());
        let response = self.router.clone().call(request);
        Ok(future_to_promise(async move {
            let Ok(response) = response.await;
            hubs.inspect(|hubs| hubs.look_again());
            let (head, body) = response.into_parts();
            let headers = head.headers.iter().flat_map(|(name, value)| [name.as_str(), value.to_str().unwrap_or("")]);
            let (status, headers) = (head.status.as_u16(), headers.map(String::from).collect());
            Ok(Reply { status, headers, body: Rc::new(Some(body.into_data_stream()).into()) }.into())
        }))
    }

    /// Stands for a WebSocket to `/v1/ws`, until it is freed.
    pub fn socket(&self, listener: Listener) -> Socket {
        let (sender, said) = mpsc::unbounded();
        let watches = Watches::new(self.peer.kernel.clone(), Scope::ALL);
        spawn_local(async move {
            if let Err(error) = converse(watches, said, |message| listener.say(&message)).await {
                listener.say(&json!({ "type": "fatal", "error": error }).to_string());
            }
        });
        Socket(sender)
    }
}

async fn converse(
    mut watches: Watches,
    mut said: mpsc::UnboundedReceiver<String>,
    send: impl Fn(String),
) -> Result<(), Problem> {
    loop {
        let next = watches.next().then(async |message| match message {
            Some(message) => message,
            None => pending().await,
        });
        let text = match select(said.next(), std::pin::pin!(next)).await {
            Either::Left((Some(text), _)) => text,
            Either::Left((None, _)) => return Ok(()),
            Either::Right((message, _)) => {
                send(message);
                continue;
            }
        };
        match serde_json::from_str(&text).map_err(Problem::malformed)? {
            drp_api::Request::Hello { .. } => send(json!({ "type": "ready" }).to_string()),
            request => watches.take(request)?.into_iter().for_each(&send),
        }
    }
}

#[wasm_bindgen]
pub struct Socket(mpsc::UnboundedSender<String>);

#[wasm_bindgen]
impl Socket {
    pub fn say(&self, text: String) {
        // After a fatal message nobody listens.
        let _ = self.0.unbounded_send(text);
    }
}

#[wasm_bindgen]
pub struct Reply {
    #[wasm_bindgen(readonly)]
    pub status: u16,
    #[wasm_bindgen(readonly, getter_with_clone)]
    pub headers: Vec<String>,
    body: Rc<RefCell<Option<BodyDataStream>>>,
}

#[wasm_bindgen]
impl Reply {
    /// The next piece of the body. Only one may be asked for at a time.
    #[wasm_bindgen(unchecked_return_type = "Promise<Uint8Array<ArrayBuffer> | undefined>")]
    pub fn next(&self) -> Promise {
        let place = self.body.clone();
        future_to_promise(async move {
            let Some(mut body) = place.take() else { return Ok(JsValue::UNDEFINED) };
            let piece = body.next().await.transpose().map_err(|error| thrown(Error::Unavailable(error.to_string())))?;
            place.replace(Some(body));
            Ok(piece.map(|piece| Uint8Array::from(&piece[..])).into())
        })
    }
}
