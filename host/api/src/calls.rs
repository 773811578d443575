//! The routes that run an object's functions.

use axum::extract::{FromRequest, Request};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use base64::prelude::{BASE64_STANDARD, Engine};
use drp_core::abi::ByteForm;
use drp_kernel::{Call, Conditions, Handle};
use drp_peer::view::{Batched, Updated, Versions};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Scope;
use crate::extract::{Body, MAX_JSON_BYTES, Named, Object, Options, Upload};
use crate::problem::{Problem, Reply};

/// How each `list<u8>` of a result travels.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Bytes {
    #[default]
    Numbers,
    Base64,
    /// The result is one `list<u8>`, and the whole reply.
    Raw,
}

#[derive(Deserialize)]
pub struct Forms {
    #[serde(default)]
    bytes: Bytes,
    /// All arguments but the last, in JSON. The body is then that one, a `list<u8>`.
    args: Option<String>,
    /// The version that a write's indexes refer to.
    base: Option<String>,
    /// The version that a query reads.
    at: Option<String>,
}

impl Forms {
    fn form(&self) -> ByteForm {
        if self.bytes == Bytes::Numbers { ByteForm::Numbers } else { ByteForm::Base64 }
    }

    /// Reads the arguments of a function among the object's updates or queries, once the forms are known to fit it.
    async fn args(&self, object: &Handle, (kind, name): (&str, &str), request: Request) -> Result<Vec<Value>, Problem> {
        if self.args.is_some() || self.bytes == Bytes::Raw {
            let abi = object.abi().await?;
            abi[kind]
                .as_array()
                .into_iter()
                .flatten()
                .filter(|it| it["name"] == name)
                .try_for_each(|it| self.check(it))?;
        }
        let Some(others) = &self.args else { return Ok(Body::from_request(request, &()).await?.0) };
        let mut args: Vec<Value> =
            serde_json::from_str(others).map_err(|_| Problem::malformed("`args` must be a JSON array"))?;
        args.push(BASE64_STANDARD.encode(Upload::<MAX_JSON_BYTES>::from_request(request, &()).await?.0).into());
        Ok(args)
    }

    fn check(&self, function: &Value) -> Result<(), Problem> {
        let (bytes, result) = (json!({ "list": "u8" }), &function["result"]);
        let last = function["params"].as_array().and_then(|params| params.last());
        if self.args.is_some() && last.is_none_or(|last| last["type"] != bytes) {
            Err(Problem::malformed("with `args`, the function's last parameter must be a list<u8>"))
        } else if self.bytes == Bytes::Raw && *result != bytes && result["result"]["ok"] != bytes {
            Err(Problem::malformed("with `bytes=raw`, the function must return a list<u8>; try `bytes=base64`"))
        } else {
            Ok(())
        }
    }

    /// `tag` is the version that a query read, or the vertex of an update.
    fn reply(&self, whole: &impl serde::Serialize, result: &Value, tag: &dyn std::fmt::Display) -> Response {
        if self.bytes != Bytes::Raw {
            return Json(whole).into_response();
        }
        // A repeat gets its first reply, which may have numbers.
        let decoded = result.as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
        let bytes = decoded.or_else(|| Vec::<u8>::deserialize(result).ok()).unwrap_or_default();
        ([(header::ETAG, format!("\"{tag}\""))], bytes).into_response()
    }

    fn conditions(&self, headers: &HeaderMap, scope: &Scope) -> Result<Conditions, Problem> {
        let text = |name: &str| {
            let value = headers.get(name).map(|value| value.to_str().map(str::to_owned));
            value.transpose().map_err(|_| Problem::malformed(format!("the {name} header must be ASCII")))
        };
        if self.at.is_some() {
            return Err(Problem::malformed("`at` is for queries; a write names the version that it read as `base`"));
        }
        let mut conditions = Conditions::default();
        conditions.base.clone_from(&self.base);
        conditions.key = text("idempotency-key")?;
        conditions.version = text("if-match")?.map(|version| version.trim_matches('"').into());
        (conditions.reach, conditions.bytes) = (scope.0.clone(), self.form());
        Ok(conditions)
    }
}

pub async fn call(
    Object(object): Object,
    Named(function): Named,
    Extension(scope): Extension<Scope>,
    Options(forms): Options<Forms>,
    request: Request,
) -> Result<Response, Problem> {
    let conditions = forms.conditions(request.headers(), &scope);
    let args = forms.args(&object, ("updates", &function), request).await?;
    let updated = Updated::from(object.batch(vec![Call { function, args }], conditions?).await?);
    Ok(forms.reply(&updated, &updated.result, &updated.vertex))
}

pub async fn batch(
    Object(object): Object,
    Extension(scope): Extension<Scope>,
    Options(forms): Options<Forms>,
    headers: HeaderMap,
    Body(calls): Body<Vec<Call>>,
) -> Reply<Batched> {
    if forms.args.is_some() || forms.bytes == Bytes::Raw {
        return Err(Problem::malformed("a batch is all JSON; send its bytes as base64, and ask for `bytes=base64`"));
    }
    Ok(Json(object.batch(calls, forms.conditions(&headers, &scope)?).await?))
}

pub async fn query(
    Object(object): Object,
    Named(function): Named,
    Options(forms): Options<Forms>,
    request: Request,
) -> Result<Response, Problem> {
    let args = forms.args(&object, ("queries", &function), request).await?;
    if forms.base.is_some() {
        return Err(Problem::malformed("`base` is for writes; a query names the version to read as `at`"));
    }
    let answer = object.query_at(forms.at.as_deref(), forms.form(), &function, args).await?;
    Ok(forms.reply(&answer, &answer.result, &answer.version))
}

#[derive(Deserialize)]
pub struct At {
    at: Option<String>,
}

pub async fn versions(Object(object): Object, Options(At { at }): Options<At>) -> Reply<Versions> {
    Ok(Json(object.versions(at.as_deref()).await?))
}
