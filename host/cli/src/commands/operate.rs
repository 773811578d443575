//! The operator's commands.

use anyhow::Result;
use serde_json::{Value, json};

use super::{Context, items, joined, plain, short};
use crate::args::{Operate, Token};
use crate::client::{Need, escape, route};
use crate::text::table;

pub fn run(context: &Context, command: Operate) -> Result<()> {
    let delete = |path: &str| context.show(&context.client(Need::Data)?.request("DELETE", path, "")?, |_| Ok(()));
    match command {
        Operate::Console => {
            context.show_field(&json!({ "url": context.client(Need::Running)?.address.console() }), "url")
        }
        Operate::Connect { address } => context
            .show_field(&context.client(Need::Running)?.post("/v1/peers", &json!({ "address": address }))?, "peer"),
        Operate::Token(Token::Create { name, object, write, origin }) => {
            let access = if write { "write" } else { "read" };
            let body = json!({ "name": name, "objects": object, "access": access, "origins": origin });
            context.show_field(&context.client(Need::Data)?.post("/v1/tokens", &body)?, "token")
        }
        Operate::Token(Token::List) => context.show(&context.client(Need::Data)?.get("/v1/tokens")?, |reply| {
            let row = |it: &Value| {
                let objects = items(&it["objects"]).iter().map(short).collect::<Vec<_>>().join(" ");
                vec![plain(&it["id"]), plain(&it["name"]), plain(&it["access"]), objects, joined(&it["origins"], " ")]
            };
            let heading = ["ID", "NAME", "ACCESS", "OBJECTS", "ORIGINS"].map(String::from).into();
            table(&[heading].into_iter().chain(items(&reply["tokens"]).iter().map(row)).collect::<Vec<_>>())
        }),
        Operate::Token(Token::Revoke { id }) => delete(&format!("/v1/tokens/{}", escape(&id))),
        Operate::Remove { object } => delete(&route(&object, "")),
        Operate::Backup { folder } => {
            let body = json!({ "path": serde_json::to_value(std::path::absolute(folder)?)? });
            context.show_field(&context.client(Need::Stored)?.post("/v1/backups", &body)?, "path")
        }
        Operate::Restore { folder } => {
            let data = context.data()?;
            drp_node::restore(&folder, &data)?;
            context.show_field(&json!({ "path": data.to_string_lossy() }), "path")
        }
    }
}
