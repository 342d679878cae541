//! `src/` against the tables of `docs/development/architecture.md`.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

/// The modules that the page lists from one heading to another, top first.
fn listed(from: &str, to: &str) -> Vec<String> {
    let page = fs::read_to_string(path("docs/development/architecture.md")).unwrap();
    let part = page.split_once(from).unwrap().1.split_once(to).unwrap().0;
    let first_cells =
        part.lines().filter(|row| row.starts_with("| `")).map(|row| row.split('|').nth(1).unwrap());
    first_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(str::to_owned).collect()
}

fn rust_in(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| rust_in(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|end| end == "rs") => fs::read_to_string(path).unwrap(),
        Err(_) => String::new(),
    }
}

fn code_of(module: &str) -> String {
    let folder = path(&format!("src/{module}"));
    rust_in(&if folder.is_dir() { folder } else { folder.with_extension("rs") })
}

#[test]
fn every_module_is_listed_and_imports_only_those_above_it() {
    let modules = listed("## Modules", "## Locks");
    let stems =
        fs::read_dir(path("src")).unwrap().map(|entry| entry.unwrap().path().file_stem().unwrap().to_owned());
    let found: BTreeSet<String> = stems
        .map(|stem| stem.into_string().unwrap())
        .filter(|stem| stem != "lib" && stem != "main")
        .collect();
    assert_eq!(found, modules.iter().cloned().collect());
    for (row, module) in modules.iter().enumerate() {
        let code = code_of(module);
        for later in &modules[row + 1..] {
            let mut rests = code.split("crate::").skip(1).filter_map(|rest| rest.strip_prefix(later));
            assert!(!rests.any(|rest| rest.starts_with([':', ';', ' '])), "{module} imports {later}");
        }
    }
}

#[test]
fn the_pure_modules_use_no_socket_and_no_clock() {
    for module in listed("### With no socket", "### With I/O") {
        let code = code_of(&module);
        for word in ["tokio", "socket2", "TcpStream", "UdpSocket", "SystemTime", "::now()"] {
            assert!(!code.contains(word), "{module} uses {word}");
        }
    }
}
