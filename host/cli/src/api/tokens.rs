//! The operator's token, and the limited ones. They live in the node's store, the limited ones only as hashes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use drp_api::{Access, Problem, Scope};
use drp_core::hex;
use drp_node::{Error, Node, ObjectId};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use tokio::sync::watch;

const OPERATOR_SETTING: &str = "operator-token";
const LIMITED_SETTING: &str = "tokens-1";
const MAX_TOKENS: usize = 10_000;
/// The characters of a token's name, and its objects and origins.
const MAX_PER_TOKEN: (usize, usize) = (200, 1000);

/// A limited token, without its secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Token {
    pub id: String,
    pub name: String,
    pub objects: BTreeSet<ObjectId>,
    pub access: Access,
    pub origins: Vec<String>,
}

/// What the bearer of a good token may do.
pub struct Grant {
    /// None for the operator.
    pub limits: Option<Token>,
    pub scope: Scope,
    ended: watch::Sender<bool>,
}

impl Grant {
    fn new(limits: Option<Token>) -> Arc<Self> {
        let scope = Scope(limits.as_ref().map(|token| Arc::new(token.objects.clone())));
        Arc::new(Self { limits, scope, ended: watch::Sender::new(false) })
    }

    pub fn access(&self) -> Access {
        self.limits.as_ref().map_or(Access::Operator, |token| token.access)
    }

    pub fn allows_origin(&self, origin: &str) -> bool {
        self.limits.as_ref().is_some_and(|token| token.origins.iter().any(|allowed| allowed == origin))
    }

    /// Returns once the token is revoked or the server stops.
    pub async fn ended(&self) {
        let _ = self.ended.subscribe().wait_for(|ended| *ended).await;
    }
}

pub struct Tokens {
    pub operator: String,
    all_powers: Arc<Grant>,
    /// By the hash of the secret.
    limited: RwLock<BTreeMap<String, Arc<Grant>>>,
    /// Held from reading the list until its change is stored.
    changing: tokio::sync::Mutex<()>,
}

fn secret() -> Result<String, Error> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map(|()| hex(&bytes)).map_err(|error| Error::Internal(error.to_string()))
}

fn hash(secret: &str) -> String {
    hex(blake3::hash(secret.as_bytes()).as_bytes())
}

/// Replaces the operator's token, for servers that start from now on.
pub async fn renew_operator(node: &Node) -> Result<String, Error> {
    let operator = secret()?;
    node.set_setting(OPERATOR_SETTING, operator.clone().into()).await.map(|()| operator)
}

impl Tokens {
    pub async fn load(node: &Node) -> anyhow::Result<Self> {
        let operator = match node.setting(OPERATOR_SETTING).await? {
            Some(stored) => String::from_utf8(stored)?,
            None => renew_operator(node).await?,
        };
        let stored = node.setting(LIMITED_SETTING).await?;
        let limited: BTreeMap<String, Token> = serde_json::from_slice(stored.as_deref().unwrap_or(b"{}"))?;
        let limited = RwLock::new(limited.into_iter().map(|(hash, token)| (hash, Grant::new(Some(token)))).collect());
        Ok(Self { operator, all_powers: Grant::new(None), limited, changing: Default::default() })
    }

    pub fn check(&self, secret: &str) -> Result<Arc<Grant>, Problem> {
        if secret.as_bytes().ct_eq(self.operator.as_bytes()).into() {
            return Ok(self.all_powers.clone());
        }
        let found = self.limited.read().get(&hash(secret)).cloned();
        found
            .ok_or_else(|| Problem::new("unauthorized", "the token is wrong or revoked; the operator's is in api.json"))
    }

    pub fn any_allows_origin(&self, origin: &str) -> bool {
        self.limited.read().values().any(|grant| grant.allows_origin(origin))
    }

    /// By the hash of the secret.
    pub fn all(&self) -> BTreeMap<String, Token> {
        self.limited.read().iter().filter_map(|(hash, grant)| Some((hash.clone(), grant.limits.clone()?))).collect()
    }

    /// Fills in the token's id, and returns its secret.
    pub async fn create(&self, node: &Node, token: &mut Token) -> Result<String, Error> {
        let (_changing, mut all) = (self.changing.lock().await, self.all());
        let (name, lists) = MAX_PER_TOKEN;
        if token.name.chars().count() > name || token.objects.len().max(token.origins.len()) > lists {
            return Err(Error::TooLarge(format!(
                "a token has at most {name} characters of name, and {lists} objects and origins"
            )));
        }
        if all.len() >= MAX_TOKENS {
            return Err(Error::TooLarge(format!("a node has at most {MAX_TOKENS} tokens; revoke one")));
        }
        let secret = secret()?;
        token.id = hash(&secret)[..16].into();
        all.insert(hash(&secret), token.clone());
        store(node, &all).await?;
        self.limited.write().insert(hash(&secret), Grant::new(Some(token.clone())));
        Ok(secret)
    }

    pub async fn revoke(&self, node: &Node, id: &str) -> Result<(), Error> {
        let (_changing, mut all) = (self.changing.lock().await, self.all());
        let found = all.extract_if(.., |_, token| token.id.eq_ignore_ascii_case(id.trim())).next();
        let unknown = || Error::NotFound(format!("no token has the id `{id:.40}`; `drp token list` shows the ids"));
        let (hash, _) = found.ok_or_else(unknown)?;
        store(node, &all).await?;
        self.limited.write().remove(&hash).map(|grant| grant.ended.send_replace(true));
        Ok(())
    }

    pub fn end_streams(&self) {
        for grant in self.limited.read().values().chain([&self.all_powers]) {
            grant.ended.send_replace(true);
        }
    }
}

async fn store(node: &Node, tokens: &BTreeMap<String, Token>) -> Result<(), Error> {
    node.set_setting(LIMITED_SETTING, serde_json::json!(tokens).to_string().into()).await
}
