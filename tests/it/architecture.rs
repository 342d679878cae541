//! `src/` against `docs/development/architecture.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use syn::visit::{self, Visit};
use syn::{ItemMod, ItemUse, UseTree};

/// A module or an item, as its names from the crate's root down.
type ModulePath = Vec<String>;

/// The folders that use no socket and no clock.
const PURE: [&str; 5] = ["files", "points", "model", "protocol", "plan"];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The folders in the page's table, top first.
fn listed_folders() -> Vec<String> {
    let page = fs::read_to_string(root().join("docs/development/architecture.md")).unwrap();
    let section = page.split_once("\n## Folders\n").unwrap().1.split("\n## ").next().unwrap();
    let rows = section.lines().filter_map(|row| row.strip_prefix("| `"));
    rows.map(|row| row.split('`').next().unwrap().to_owned()).collect()
}

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| rust_files(&entry.unwrap().path())).collect(),
        Err(_) if path.extension().is_some_and(|end| end == "rs") => vec![path.to_owned()],
        Err(_) => Vec::new(),
    }
}

struct SourceFile {
    name: String,
    module: ModulePath,
    code: String,
}

fn files_in(folder: &str) -> Vec<SourceFile> {
    let source = root().join("src");
    let read = |path: PathBuf| {
        let name = path.strip_prefix(&source).unwrap().display().to_string();
        let parts = name.trim_end_matches(".rs").split(['/', '\\']).filter(|part| *part != "mod");
        let module = parts.map(str::to_owned).collect();
        SourceFile { name, module, code: fs::read_to_string(&path).unwrap() }
    };
    let files: Vec<SourceFile> = rust_files(&source.join(folder)).into_iter().map(read).collect();
    assert!(!files.is_empty(), "src/{folder} has no code");
    files
}

/// Gathers each path that starts with `crate`, `super` or `self`, in an import or in the code.
struct Imports {
    module: ModulePath,
    found: Vec<ModulePath>,
}

impl Imports {
    fn of(module: &[String], code: &str) -> Vec<ModulePath> {
        let mut imports = Imports { module: module.to_vec(), found: Vec::new() };
        imports.visit_file(&syn::parse_file(code).unwrap());
        imports.found
    }

    fn add(&mut self, written: &[String]) {
        let mut path = match written[0].as_str() {
            "crate" => Vec::new(),
            "super" | "self" if written.len() > 1 => self.module.clone(),
            _ => return,
        };
        for name in written {
            match name.as_str() {
                "super" => drop(path.pop()),
                "crate" | "self" => {}
                _ => path.push(name.clone()),
            }
        }
        self.found.push(path);
    }

    fn add_tree(&mut self, start: &[String], tree: &UseTree) {
        let with = |name: &syn::Ident| [start, &[name.to_string()]].concat();
        match tree {
            UseTree::Path(path) => self.add_tree(&with(&path.ident), &path.tree),
            UseTree::Group(group) => group.items.iter().for_each(|item| self.add_tree(start, item)),
            UseTree::Name(name) => self.add(&with(&name.ident)),
            UseTree::Rename(rename) => self.add(&with(&rename.ident)),
            UseTree::Glob(_) => self.add(&[start, &["*".to_owned()]].concat()),
        }
    }
}

impl Visit<'_> for Imports {
    fn visit_item_use(&mut self, import: &ItemUse) {
        self.add_tree(&[], &import.tree);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.add(&path.segments.iter().map(|segment| segment.ident.to_string()).collect::<Vec<_>>());
        visit::visit_path(self, path);
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_item_mod(&mut self, module: &ItemMod) {
        self.module.push(module.ident.to_string());
        visit::visit_item_mod(self, module);
        self.module.pop();
    }
}

#[test]
fn imports_are_seen_however_they_are_written() {
    let code = "use crate::{app::cli, south::{self, Driver as D}};\nuse std::fs;\nuse super::super::a::*;\n\
                fn f() { crate::north::serve(); }\nmod tests { use super::f; }";
    let found = Imports::of(&["plan", "table", "x"].map(str::to_owned), code);
    let found: Vec<String> = found.iter().map(|path| path.join("::")).collect();
    assert_eq!(
        found,
        ["app::cli", "south", "south::Driver", "plan::a::*", "north::serve", "plan::table::x::f"]
    );
}

#[test]
fn the_page_lists_every_folder() {
    let entries = fs::read_dir(root().join("src")).unwrap();
    let found: BTreeSet<String> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    let files = ["lib.rs", "main.rs", "released.rs"].map(str::to_owned);
    assert_eq!(found, listed_folders().into_iter().chain(files).collect());
}

#[test]
fn each_folder_imports_only_those_above_it() {
    let folders = listed_folders();
    let mut upward = Vec::new();
    for (row, folder) in folders.iter().enumerate() {
        for file in files_in(folder) {
            for path in Imports::of(&file.module, &file.code) {
                // A released module that kept its place takes its old names from `released.rs`.
                let is_old_name = path[0] == "released" && path.get(1) == file.module.last();
                let is_public_name = folder == "app" && path[0].starts_with(char::is_uppercase);
                if !folders[..=row].contains(&path[0]) && !is_old_name && !is_public_name {
                    upward.push(format!("{} imports {}", file.name, path.join("::")));
                }
            }
        }
    }
    assert!(upward.is_empty(), "{upward:#?}");
}

/// For each module in `folder`, those beside it that it imports. What it takes from the folder's own
/// `mod.rs` counts as an import of the module that has it, or of `mod.rs`, which uses them all.
fn imports_within(folder: &str) -> BTreeMap<String, BTreeSet<String>> {
    let files = files_in(folder);
    let parent: ModulePath = folder.split('/').map(str::to_owned).collect();
    let depth = parent.len();
    let modules: BTreeSet<&String> = files.iter().filter_map(|file| file.module.get(depth)).collect();
    let own_file = files.iter().find(|file| file.module == parent).unwrap();
    let mut exports = Imports { module: parent.clone(), found: Vec::new() };
    for item in syn::parse_file(&own_file.code).unwrap().items {
        if let syn::Item::Use(import) = item {
            exports.add_tree(&["self".to_owned()], &import.tree);
        }
    }
    let home_of = |name: &String| {
        let export = exports.found.iter().find(|path| path.last() == Some(name));
        let module = export.and_then(|path| path.get(depth)).unwrap_or(name);
        if modules.contains(module) { module.clone() } else { "mod".to_owned() }
    };
    let mut graph = BTreeMap::from([("mod".to_owned(), modules.iter().copied().cloned().collect())]);
    for file in files.iter().filter(|file| file.module != parent) {
        let own = &file.module[depth];
        let paths = Imports::of(&file.module, &file.code);
        let names = paths.iter().filter_map(|path| path.strip_prefix(&parent[..])?.first());
        let imported: &mut BTreeSet<String> = graph.entry(own.clone()).or_default();
        imported.extend(names.map(home_of).filter(|module| module != own));
    }
    graph
}

#[test]
fn the_loader_and_the_table_compiler_have_no_import_circle() {
    for folder in ["files/load", "plan/table"] {
        let mut graph = imports_within(folder);
        assert!(graph.len() > 10, "{graph:?}");
        // Modules that import nothing, or that nothing imports, go until only circles are left.
        while let Some(outside) = graph.keys().find(|module| !may_be_in_circle(module, &graph)).cloned() {
            graph.remove(&outside);
            graph.values_mut().for_each(|imported| _ = imported.remove(&outside));
        }
        assert!(graph.is_empty(), "in {folder}, these import each other: {graph:#?}");
    }
}

fn may_be_in_circle(module: &str, graph: &BTreeMap<String, BTreeSet<String>>) -> bool {
    !graph[module].is_empty() && graph.values().any(|imported| imported.contains(module))
}

#[test]
fn the_pure_folders_use_no_socket_and_no_clock() {
    for file in PURE.into_iter().flat_map(files_in) {
        for word in ["tokio", "socket2", "TcpStream", "UdpSocket", "SystemTime", "::now()", "rate_limit"] {
            assert!(!file.code.contains(word), "{} uses {word}", file.name);
        }
    }
}

#[test]
fn the_drivers_that_run_over_a_line_name_no_transport() {
    for file in ["south/framed", "south/modbus_client"].into_iter().flat_map(files_in) {
        for word in ["TcpStream", "TcpListener", "tokio::net"] {
            assert!(!file.code.contains(word), "{} uses {word}", file.name);
        }
    }
}

/// Gathers the public items that have no documentation.
#[derive(Default)]
struct Undocumented(Vec<String>);

impl Undocumented {
    fn check(&mut self, visibility: &syn::Visibility, attributes: &[syn::Attribute], name: &syn::Ident) {
        let has_doc = attributes.iter().any(|attribute| attribute.path().is_ident("doc"));
        if matches!(visibility, syn::Visibility::Public(_)) && !has_doc {
            self.0.push(name.to_string());
        }
    }
}

impl Visit<'_> for Undocumented {
    fn visit_item(&mut self, item: &syn::Item) {
        match item {
            syn::Item::Const(item) => self.check(&item.vis, &item.attrs, &item.ident),
            syn::Item::Enum(item) => self.check(&item.vis, &item.attrs, &item.ident),
            syn::Item::Fn(item) => self.check(&item.vis, &item.attrs, &item.sig.ident),
            syn::Item::Static(item) => self.check(&item.vis, &item.attrs, &item.ident),
            syn::Item::Struct(item) => self.check(&item.vis, &item.attrs, &item.ident),
            syn::Item::Trait(item) => self.check(&item.vis, &item.attrs, &item.ident),
            syn::Item::Type(item) => self.check(&item.vis, &item.attrs, &item.ident),
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_impl_item_fn(&mut self, item: &syn::ImplItemFn) {
        self.check(&item.vis, &item.attrs, &item.sig.ident);
    }

    fn visit_impl_item_const(&mut self, item: &syn::ImplItemConst) {
        self.check(&item.vis, &item.attrs, &item.ident);
    }
}

/// The compiler's `missing_docs` cannot do this, as it passes over what is hidden.
#[test]
fn each_module_and_each_public_item_says_what_it_is_for() {
    let mut missing = Vec::new();
    for file in files_in("") {
        if !file.code.starts_with("//! ") {
            missing.push(file.name.clone());
        }
        let mut undocumented = Undocumented::default();
        undocumented.visit_file(&syn::parse_file(&file.code).unwrap());
        missing.extend(undocumented.0.iter().map(|item| format!("{}: {item}", file.name)));
    }
    assert!(missing.is_empty(), "these have no documentation: {missing:#?}");
}
