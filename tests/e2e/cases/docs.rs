//! The commands in the README and the tutorial, run as they are printed.

use std::process::Command;

use drp_e2e::{Node, Process, binary};
use drp_tests::{guest_target_dir, root};

use crate::support::BUILD_PATIENCE;

const PRELUDE: &str = r#"set -euxo pipefail
prints() { [ "$1" = "$2" ] || { echo "the page promises '$2', and the command prints '$1'" >&2; exit 1; }; }
"#;

/// A page as a script. `sh` blocks run, and a comment after a command is its whole output. A block with a `title` is a
/// file to write.
fn script(page: &str) -> String {
    let mut script = PRELUDE.to_owned();
    for block in page.split("\n```").skip(1).step_by(2) {
        let (info, body) = block.split_once('\n').unwrap();
        if let Some((_, file)) = info.split_once(" title=") {
            script += &format!("cat > {file} <<'END OF FILE'\n{body}\nEND OF FILE\n");
        } else if info == "sh" {
            for line in body.lines() {
                script += &match line.split_once("  # ") {
                    Some((command, output)) => format!("output=$({command}); prints \"$output\" '{output}'\n"),
                    // `set -e` overlooks a failure before `&&`.
                    None if line.contains(" && ") => format!("{line} || exit\n"),
                    None => format!("{line}\n"),
                };
            }
        }
    }
    script
}

/// Runs a page in an empty folder, with nothing of drp's but the binary.
fn follow(page: &str) {
    let (script, user) = (script(page), Node::default());
    assert!(script.contains("output=$("), "the page promises no output");
    let (bin, work) = (user.home().join("bin"), user.home().join("work"));
    [&bin, &work].iter().for_each(|folder| std::fs::create_dir(folder).unwrap());
    std::os::unix::fs::symlink(binary(), bin.join("drp")).unwrap();
    let mut bash = Command::new("bash");
    bash.arg(user.write("page.sh", script)).current_dir(work).env("DRP_DATA", &user.data);
    bash.env("PATH", format!("{}:{}", bin.display(), std::env::var("PATH").unwrap()));
    Process::spawn(bash.env("DRP_GUEST_TARGET_DIR", guest_target_dir())).finish_within(BUILD_PATIENCE).ok();
}

#[test]
fn the_readme_leads_to_two_nodes_in_at_most_six_commands() {
    let readme = std::fs::read_to_string(root().join("README.md")).unwrap();
    let section = readme.split("\n## ").find(|section| section.starts_with("Two nodes")).unwrap();
    let block = section.split("\n```").nth(1).unwrap();
    assert!(block.lines().skip(1).flat_map(|line| line.split(" && ")).count() <= 6);
    // Pasted at once, the commands race with the node that the first one starts.
    (0..5).for_each(|_| follow(section));
}

#[test]
fn the_tutorial_works_as_written() {
    follow(&std::fs::read_to_string(root().join("docs/tutorial.md")).unwrap());
}

#[test]
fn each_row_of_the_threat_model_names_tests_that_exist() {
    let page = std::fs::read_to_string(root().join("docs/threat-model.md")).unwrap();
    let mut search = Command::new("grep");
    search.args(["-rhoE", "--include=*.rs", "--exclude-dir=target", r"^(async )?fn \w+\(\)", "host", "tests"]);
    let tests = Process::spawn(search.current_dir(root())).finish().ok();
    let rows: Vec<_> = page.lines().filter(|line| line.starts_with('|')).skip(2).collect();
    assert!(rows.len() > 10);
    for row in rows {
        let names: Vec<_> = row.rsplit('|').nth(1).unwrap().split('`').skip(1).step_by(2).collect();
        assert!(!names.is_empty() && names.iter().all(|name| tests.contains(&format!("fn {name}()"))), "{row}");
    }
}
