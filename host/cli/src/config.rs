//! A node's settings. A flag overrides the environment, which overrides the file.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use drp_node::{Builder, HubPolicy, NetConfig, Node, WebSocketConfig};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::text::read_text;

/// Read from the data directory when no other file is named.
const FILE: &str = "config.toml";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub ephemeral: bool,
    pub archive: Option<bool>,
    pub allowed_blueprints: Option<Vec<String>>,
    pub api: Api,
    pub network: NetConfig,
    pub websocket: WebSocketConfig,
    pub is_hub: bool,
    pub hub: HubPolicy,
    pub objects: Objects,
    pub log: Log,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Api {
    pub listen: Option<String>,
    pub origins: Vec<String>,
    pub hosts: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Objects {
    snapshot_vertices: Option<usize>,
    snapshot_seconds: Option<u64>,
    sync_seconds: Option<std::num::NonZeroU64>,
    idle_seconds: Option<u64>,
    max_guest_memory: Option<u64>,
    refusals_per_hour: Option<usize>,
    cache_bytes: Option<usize>,
    query_fuel: Option<u64>,
    blob_quota: Option<u64>,
    blob_grace_seconds: Option<u64>,
    history_seconds: Option<u64>,
    history_bytes: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub level: Level,
    pub format: Format,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// The dotted path of every key and table.
fn keys(table: &Value) -> Vec<String> {
    let entries = table.as_object().into_iter().flatten();
    entries
        .flat_map(|(key, value)| keys(value).into_iter().map(move |it| format!("{key}.{it}")).chain([key.clone()]))
        .collect()
}

fn nearest(wrong: &str) -> String {
    let distance = |key: &String| {
        let last = key.rsplit('.').next().unwrap_or(key);
        strsim::damerau_levenshtein(&wrong.to_lowercase(), last)
    };
    keys(&serde_json::json!(Config::default())).into_iter().min_by_key(distance).unwrap_or_default()
}

impl Config {
    /// Reads `file`, or else the data directory's if there is one, and then the environment.
    pub fn load(data: &Path, file: Option<&Path>) -> Result<Self> {
        let standing = data.join(FILE);
        let config = match file.or(standing.exists().then_some(&standing)) {
            Some(file) => Self::parse(&read_text(file)?).with_context(|| file.display().to_string())?,
            None => Self::default(),
        };
        config.with_variables(|name| std::env::var(name).ok())
    }

    fn parse(text: &str) -> Result<Self> {
        toml::from_str(text).map_err(|error| {
            let start = error.span().map_or(0, |span| span.start);
            let line = 1 + text.bytes().take(start).filter(|byte| *byte == b'\n').count();
            if text.lines().nth(line - 1).is_some_and(|line| line.contains("tokens"))
                && !error.message().starts_with("unknown")
            {
                return anyhow!(
                    "line {line}: a value is wrong, and is not shown as it may be secret; `tokens` is a list of strings"
                );
            }
            let unknown = error.message().strip_prefix("unknown field `").and_then(|rest| rest.split_once('`'));
            let Some((key, expected)) = unknown else { return anyhow!("line {line}: {}", error.message().trim()) };
            // Several tables have a `listen`, and the one at hand is the likelier.
            let anywhere = nearest(key);
            let last = anywhere.rsplit('.').next().unwrap_or(&anywhere);
            let meant = if expected.contains(&format!("`{last}`")) { last } else { &anywhere };
            anyhow!("line {line}: unknown key `{key}`; the nearest valid key is `{meant}`")
        })
    }

    /// `network.peers` is `DRP_NETWORK_PEERS`. A list is separated by commas.
    fn with_variables(mut self, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        for key in keys(&serde_json::json!(self)) {
            let name = format!("DRP_{}", key.replace('.', "_").to_uppercase());
            let (mut all, pointer) = (serde_json::json!(self), format!("/{}", key.replace('.', "/")));
            let Some(text) = variable(&name).filter(|_| !all.pointer(&pointer).is_some_and(Value::is_object)) else {
                continue;
            };
            let opens_hub = matches!(key.as_str(), "hub.tokens" | "hub.keys") && text.trim().is_empty();
            ensure!(!opens_hub, "{name} is empty, which could open the hub to anyone; unset it, or write []");
            let list = text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect();
            let readings = serde_json::from_str(&text).into_iter().chain([text.trim().into(), list]);
            let mut readings = readings.map(|value| {
                *all.pointer_mut(&pointer)? = value;
                serde_json::from_value(all.clone()).ok()
            });
            self = readings.find_map(|it| it).with_context(|| format!("{name}={text:?} is not a value for `{key}`"))?;
        }
        Ok(self)
    }

    /// A node with these settings, in `data` unless it is ephemeral.
    pub fn builder(&self, data: &Path) -> Builder {
        fn set<T>(builder: Builder, value: Option<T>, with: fn(Builder, T) -> Builder) -> Builder {
            value.into_iter().fold(builder, with)
        }
        let Objects {
            snapshot_vertices,
            snapshot_seconds,
            sync_seconds,
            idle_seconds,
            max_guest_memory,
            refusals_per_hour,
            cache_bytes,
            query_fuel,
            blob_quota,
            blob_grace_seconds,
            history_seconds,
            history_bytes,
        } = self.objects;
        let builder = Node::builder().network(self.network.clone()).websocket(self.websocket.clone());
        let builder = set(builder, (!self.ephemeral).then_some(data), |builder, data| builder.data(data));
        let builder = set(builder, self.is_hub.then(|| self.hub.clone()), Builder::hub);
        let builder = set(builder, self.archive, Builder::archive);
        let builder = set(builder, self.allowed_blueprints.clone(), Builder::allow_blueprints);
        let builder = set(builder, snapshot_vertices, Builder::snapshot_vertices);
        let builder = set(builder, snapshot_seconds.map(Duration::from_secs), Builder::snapshot_age);
        let builder = set(builder, sync_seconds.map(|it| Duration::from_secs(it.get())), Builder::sync_interval);
        let builder = set(builder, idle_seconds.map(Duration::from_secs), Builder::idle);
        let builder = set(builder, refusals_per_hour, Builder::refusals_per_hour);
        let builder = set(builder, cache_bytes, Builder::cache_bytes);
        let builder = set(builder, query_fuel, Builder::query_fuel);
        let builder = set(builder, blob_quota, Builder::blob_quota);
        let builder = set(builder, blob_grace_seconds.map(Duration::from_secs), Builder::blob_grace);
        let builder = set(builder, history_seconds.map(Duration::from_secs), Builder::history);
        let builder = set(builder, history_bytes, Builder::history_bytes);
        set(builder, max_guest_memory, Builder::max_guest_memory)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_key_is_named_with_its_line_and_the_nearest() {
        for (text, message) in [
            ("\narchiv = true", "line 2: unknown key `archiv`; the nearest valid key is `archive`"),
            ("[network]\n\nlistn = []", "line 3: unknown key `listn`; the nearest valid key is `listen`"),
            ("peer = []", "line 1: unknown key `peer`; the nearest valid key is `network.peers`"),
            ("[netwrok]", "line 1: unknown key `netwrok`; the nearest valid key is `network`"),
        ] {
            assert_eq!(Config::parse(text).unwrap_err().to_string(), message);
        }
    }

    #[test]
    fn the_environment_overrides_the_file() {
        let with = |name: &str, value: &str| {
            let file = Config::parse("archive = true\n[api]\nhosts = ['a']").unwrap();
            file.with_variables(|asked| (asked == name).then(|| value.into()))
        };
        assert_eq!(with("DRP_ARCHIVE", "false").unwrap().archive, Some(false));
        assert_eq!(with("DRP_API_HOSTS", "b, c").unwrap().api.hosts, ["b", "c"]);
        assert_eq!(with("DRP_API_LISTEN", "[::1]:80").unwrap().api.listen.unwrap(), "[::1]:80");
        assert_eq!(with("DRP_NETWORK_RELAY_LIMITS_CIRCUITS", "3").unwrap().network.relay_limits.circuits, 3);
        assert!(with("DRP_NETWORK_MDNS", "maybe").unwrap_err().to_string().contains("DRP_NETWORK_MDNS"));
    }
}
