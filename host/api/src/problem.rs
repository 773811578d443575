//! Errors as the API reports them.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use drp_kernel::Error;
use serde::Serialize;
use serde_json::{Value, json};

pub type Reply<T = Value> = Result<Json<T>, Problem>;

#[derive(Clone, Debug, Serialize)]
pub struct Problem {
    code: &'static str,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Value>,
}

impl Problem {
    pub fn new(code: &'static str, message: impl ToString) -> Self {
        Self { code, message: message.to_string(), value: None }
    }

    /// The message may quote the request, so it is cut short.
    pub fn malformed(message: impl ToString) -> Self {
        Self::new("malformed", message.to_string().chars().take(600).collect::<String>())
    }

    pub fn forbidden(message: impl ToString) -> Self {
        Self::new("forbidden", message)
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let problem = Self::new(error.code(), &error);
        if let Error::Refused { value, .. } = error { Self { value, ..problem } } else { problem }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = match self.code {
            "malformed" => StatusCode::BAD_REQUEST,
            "unauthorized" => StatusCode::UNAUTHORIZED,
            "forbidden" => StatusCode::FORBIDDEN,
            "not-found" => StatusCode::NOT_FOUND,
            "method-not-allowed" => StatusCode::METHOD_NOT_ALLOWED,
            "conflict" => StatusCode::CONFLICT,
            "gone" => StatusCode::GONE,
            "too-many" => StatusCode::TOO_MANY_REQUESTS,
            "stale" => StatusCode::PRECONDITION_FAILED,
            "too-large" => StatusCode::PAYLOAD_TOO_LARGE,
            "refused" | "trapped" | "over-limit" => StatusCode::UNPROCESSABLE_ENTITY,
            "unavailable" => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let challenge = (status == StatusCode::UNAUTHORIZED).then_some([("www-authenticate", "Bearer")]);
        (status, challenge, Json(json!({ "error": self }))).into_response()
    }
}
