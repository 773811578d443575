//! The commands for a blueprint's author.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context as _, Result, ensure};
use drp_core::program::Program;
use drp_dev::{CheckOptions, Report};
use drp_wasm::Runtime;
use serde_json::{Value, json};

use super::objects::read_component;
use super::{Context, dev, items};
use crate::args::{Check, Develop};
use crate::client::{Need, advance, escape, spinner};
use crate::text::{note, read_text, say, write_out};

pub fn run(context: &Context, command: Develop) -> Result<()> {
    match command {
        Develop::New { dir, lang } => {
            drp_dev::new(&dir, lang)?;
            note(format!("Started a counter in {0}. Next: drp dev {0}", dir.display()));
            context.show(&json!({ "path": dir.to_string_lossy() }), |_| Ok(()))
        }
        Develop::Build { dir } => {
            context.show_field(&json!({ "path": drp_dev::build(&dir)?.to_string_lossy() }), "path")
        }
        Develop::Check(flags) => check(context, &flags),
        Develop::Dev { dir, args } => dev::run(&dir, &args),
        Develop::Bindings { blueprint } => {
            let program = load(context, &blueprint)?;
            let standard = blueprint.to_str().filter(|name| !blueprint.is_file() && drp_node::standard(name).is_some());
            let name = standard.map_or_else(|| program.id().to_string(), Into::into);
            write_out(drp_dev::bindings(program.abi(), &name).as_bytes())
        }
    }
}

/// Compiles a file, a standard blueprint or one that the node holds. Only the last needs the node.
fn load(context: &Context, source: &Path) -> Result<Arc<dyn Program>> {
    let name = source.to_string_lossy();
    let component = match read_component(source)?.or_else(|| drp_node::standard(name.trim()).map(Into::into)) {
        Some(component) => component,
        None => {
            let path = format!("/v1/blueprints/{}/component", escape(&name));
            context.client(Need::Data)?.bytes("GET", &path, "", None)?
        }
    };
    compile(&component).with_context(|| format!("cannot load {name}"))
}

fn compile(component: &[u8]) -> Result<Arc<dyn Program>> {
    let bar = spinner("compile");
    let progress = |done, total| advance(&bar, "compile".into(), done, Some(total));
    Ok(Runtime::new(drp_wasm::Options::default())?.load_with_progress(&drp_wasm::from_text(component)?, &progress)?)
}

fn check(context: &Context, flags: &Check) -> Result<()> {
    let (program, bar) = (load(context, &flags.component)?, spinner("check"));
    let scenarios = |file: &std::path::PathBuf| {
        let text = read_text(file)?;
        // A file about one blueprint is about this component, whatever it calls it. One about several may name standard ones.
        let cases = serde_json::from_str::<Value>(&text).unwrap_or_default();
        let mut names = items(&cases["scenarios"]).iter().map(|case| &case["blueprint"]);
        let several = names.next().is_some_and(|first| names.any(|name| name != first));
        let find = |name: &str| match drp_node::standard(name).filter(|_| several) {
            Some(component) => compile(component).map_err(|error| error.to_string()),
            None => Ok(program.clone()),
        };
        drp_dev::run_scenarios(&text, &find).with_context(|| file.display().to_string())
    };
    let mut reports: Vec<Report> = flags.scenario.iter().map(scenarios).collect::<Result<_>>()?;
    if reports.is_empty() {
        let (standing, create) =
            (CheckOptions::default(), flags.create.as_deref().map(serde_json::from_str).transpose());
        let options = CheckOptions {
            seed: flags.seed.unwrap_or(standing.seed),
            runs: flags.runs.unwrap_or(standing.runs),
            steps: flags.steps.unwrap_or(standing.steps),
            replicas: flags.replicas.unwrap_or(standing.replicas),
            invariants: flags.invariant.clone(),
            create: create.context("--create takes a JSON array")?,
        };
        reports.push(drp_dev::check(program.clone(), &options)?);
    }
    bar.finish_and_clear();
    for report in &reports {
        context.show(&json!(report), |_| say(report.to_string().trim_end()))?;
    }
    if let Some((file, history)) = flags.save.as_ref().zip(reports.iter().find_map(Report::history)) {
        std::fs::write(file, history).with_context(|| format!("cannot write {}", file.display()))?;
    }
    ensure!(reports.iter().all(Report::passed), "the check found faults");
    Ok(())
}
