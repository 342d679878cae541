//! The manual against the product: its tutorial runs, its references are whole, and its links lead somewhere.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::path::{Path, PathBuf};

use atsrtu::counters::Counter;
use atsrtu::formula::FUNCTIONS;
use atsrtu::plan::sheets;

use crate::harness::{Folder, TOKEN, accept, bytes, listen, read_bytes, wait_until};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap().replace("\r\n", "\n")
}

fn page(name: &str) -> String {
    read(&root().join("docs").join(name))
}

/// The pages in the groups' folders, which is all but the index.
fn pages() -> Vec<PathBuf> {
    let entries = |folder: PathBuf| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let groups = entries(root().join("docs")).filter(|path| path.is_dir());
    groups.flat_map(entries).filter(|path| path.extension().is_some_and(|end| end == "md")).collect()
}

#[track_caller]
fn after<'a>(text: &'a str, mark: &str) -> &'a str {
    text.split_once(mark).unwrap_or_else(|| panic!("the page has no `{mark}`")).1
}

#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    after(text, start).split(end).next().unwrap()
}

/// The cells of the first table in `text`, with its header.
fn first_table(text: &str) -> Vec<Vec<&str>> {
    let lines = text.lines().skip_while(|line| !line.starts_with('|'));
    let rows = lines.take_while(|line| line.starts_with('|')).filter(|line| !line.starts_with("|-"));
    rows.map(|row| row[1..row.len() - 1].split('|').map(str::trim).collect()).collect()
}

/// The site file and the workbook, as a reader would type them in.
fn tutorial_site(tutorial: &str) -> Folder {
    let folder = Folder::with(&[("air.ini", between(tutorial, "```ini\n", "```"))]);
    for section in tutorial.split("### Sheet ").skip(1) {
        let mut sheet = csv::Writer::from_writer(Vec::new());
        first_table(section).iter().for_each(|row| sheet.write_record(row).unwrap());
        folder.write(&format!("air/{}.csv", section.lines().next().unwrap()), sheet.into_inner().unwrap());
    }
    assert!(folder.atsrtu(&["convert", "air", "air.xlsx"]).status.success());
    folder.edit("air.ini", ":8080", &format!(":0\ntoken = {TOKEN}"));
    folder.edit("air.ini", ":5020", ":0");
    folder
}

fn example(tutorial: &str, name: &str) -> Vec<u8> {
    bytes(between(tutorial, &format!("\n{name}:"), "\n"))
}

fn next_frame(monitor: &mut TcpStream) -> Vec<u8> {
    let head = read_bytes(monitor, 3);
    let rest = read_bytes(monitor, usize::from(head[2]) + 1);
    [head, rest].concat()
}

#[test]
fn check_says_what_the_tutorial_shows() {
    let tutorial = page("guide/tutorial.md");
    let folder = tutorial_site(&tutorial);
    let shown: Vec<&str> = tutorial.split("$ atsrtu check air.ini\n").skip(1).collect();
    let shown = |index: usize| shown[index].split("```").next().unwrap();
    assert_eq!(folder.transcript(&["check", "air.ini"]), format!("exit 0\n{}", shown(0)));

    folder.edit("air/Points.csv", "sensors.smoke", "sensors.smok");
    assert!(folder.atsrtu(&["convert", "air", "air.xlsx", "--force"]).status.success());
    assert_eq!(folder.transcript(&["check", "air.ini"]), format!("exit 1\n{}", shown(1)));
}

#[test]
fn the_tutorials_frames_give_the_tutorials_values() {
    let tutorial = page("guide/tutorial.md");
    let (listener, address) = listen();
    let folder = tutorial_site(&tutorial);
    let site = folder.run("air.ini", &[&format!("rtu.1.connect={address}")]);
    let mut monitor = accept(&listener);
    let hello = example(&tutorial, "hello");
    assert_eq!(next_frame(&mut monitor), hello);

    monitor.write_all(&example(&tutorial, "report")).unwrap();
    wait_until("the report is applied", || site.counter(1, "messages_in") == 1);
    let expected = first_table(after(&tutorial, "The example report gives"));
    assert_eq!(expected.len(), 7);
    for row in &expected[1..] {
        let point = row[0].replace(' ', "/");
        assert_eq!(site.point(1, &point)["name"], row[1]);
        assert_eq!(site.shows(1, &point), row[2..].join(" "), "{point}");
    }

    assert_eq!(site.put(1, "DO/2", 1), 200);
    let command = std::iter::repeat_with(|| next_frame(&mut monitor)).take(10).find(|frame| *frame != hello);
    assert_eq!(command, Some(example(&tutorial, "fan 2 on")));
}

#[test]
fn the_tutorials_simulator_makes_every_point_good() {
    let folder = tutorial_site(&page("guide/tutorial.md"));
    let address = listen().1;
    folder.edit("air.ini", "127.0.0.1:9100", &address.to_string());
    let simulator = folder.spawn(&["sim", "air.ini"]);
    simulator.said("Simulated: ");
    let site = folder.run("air.ini", &[]);
    wait_until("every point is good", || {
        let points = site.get("/api/rtus/1/points");
        points.as_array().unwrap().iter().filter(|point| point["quality"] == "good").count() == 8
    });
}

#[test]
fn every_function_is_in_the_formula_reference() {
    let formulas = page("reference/formulas.md");
    for function in FUNCTIONS {
        let call = format!("`{}({})`", function.name, function.arguments);
        assert!(formulas.contains(&call), "formulas.md lacks {call}");
    }
}

#[test]
fn every_sheet_column_and_choice_is_in_the_table_reference() {
    let tables = page("reference/tables.md");
    for sheet in sheets::ALL {
        let name = sheet.names[0];
        let section = between(&tables, &format!("\n## {name}\n"), "\n## ");
        assert!(sheet.names.iter().all(|name| tables.contains(name)), "tables.md lacks a name of {name}");
        for column in sheet.columns {
            let row = format!("| `{}` {}", column.name, column.aliases.join(", "));
            assert!(section.contains(row.trim_end()), "under {name}, tables.md lacks the row {row}");
            // Register formats have a page of their own.
            for word in sheets::choices(name, column.name).iter().filter(|_| column.name != "Format") {
                assert!(section.contains(&format!("`{word}")), "under {name}, tables.md lacks `{word}`");
            }
        }
    }
}

#[test]
fn every_counter_is_in_the_site_reference() {
    let site_file = page("reference/site-file.md");
    for name in Counter::ALL.iter().map(|counter| format!("`{}`", counter.name())) {
        assert!(after(&site_file, "\n## Counters\n").contains(&name), "site-file.md lacks {name}");
    }
}

#[test]
fn the_index_lists_every_page() {
    let index = page("README.md");
    for path in pages() {
        let link = format!("]({})", path.strip_prefix(root().join("docs")).unwrap().display());
        assert!(index.contains(&link), "docs/README.md does not link {}", path.display());
    }
}

/// What a link to each heading ends in.
fn anchors(text: &str) -> Vec<String> {
    let headings = text.lines().filter(|line| line.starts_with('#'));
    let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
    let words = headings.map(|line| line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-"));
    words.map(|words| words.chars().filter(is_kept).collect()).collect()
}

#[test]
fn every_relative_link_leads_to_a_file_and_a_heading() {
    let readmes = ["README.md", "docs/README.md", "tests/fixtures/README.md"].map(|name| root().join(name));
    for path in pages().into_iter().chain(readmes) {
        let text = read(&path);
        let prose: String = text.split("```").step_by(2).collect();
        let links = prose.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.parent().unwrap().join(file) };
            let resolves =
                target.exists() && (anchor.is_empty() || anchors(&read(&target)).contains(&anchor.into()));
            assert!(resolves, "{} links to {link}, which is not there", path.display());
        }
    }
}
