//! The real binary runs while its files are edited.

mod endurance;
mod links;
mod lists;
mod saves;
mod sections;

use serde_json::{Value, json};

use crate::harness::{Folder, Process, wait_for, wait_until};
use crate::zhuzhou::{CONFIG, Line};

pub const SITE: &str = "[http]\nlisten = 127.0.0.1:0\ntoken = test-token\n\
    [modbus]\nlisten = 127.0.0.1:0\n[rtu.1]\ndriver = none\ntable = points.csv\n";
pub const TABLE: &str = "Type,Point,Name\nDI,1,Fire\nAI,1,Level\n";
const POINTS: &str = "pointmaps/ats/Points.csv";

/// One forwarded RTU, whose DI 1 has been written.
pub fn small_site() -> (Folder, Process) {
    let folder = Folder::with(&[("site.ini", SITE), ("points.csv", TABLE)]);
    let site = folder.run("site.ini", &[]);
    assert_eq!(site.put(1, "DI/1", 1), 200);
    (folder, site)
}

/// The Zhuzhou site, with the ATS table as CSV files in `pointmaps/ats`.
pub fn editable_zhuzhou() -> Folder {
    let folder = Folder::sample("zhuzhou");
    assert!(folder.atsrtu(&["convert", "pointmaps/zhuzhou-ats.xlsx", "pointmaps/ats"]).status.success());
    folder.edit(CONFIG, "zhuzhou-ats.xlsx", "ats");
    folder
}

/// Waits for the reload that a save sets off by itself, and gives its differences.
#[track_caller]
pub fn reaches(site: &Process, generation: u64) -> Value {
    let status = wait_for("the save is applied", || {
        Some(site.status()).filter(|status| status["generation"].as_u64() >= Some(generation))
    });
    assert_eq!((&status["generation"], &status["reload_error"]), (&json!(generation), &Value::Null));
    status["reload_differences"].clone()
}

#[track_caller]
fn refuses(site: &Process, why: &str) {
    wait_until(why, || site.status()["reload_error"].as_str().is_some_and(|error| error.contains(why)));
}

fn ask_to_reload(site: &Process) -> (u16, Value) {
    site.request("POST", "/api/reload", &Value::Null)
}

/// Returns once the edit is in force.
#[track_caller]
pub fn apply(folder: &Folder, site: &Process, file: &str, old: &str, new: &str) {
    let before = site.status()["generation"].as_u64().unwrap();
    folder.edit(file, old, new);
    let (status, reply) = ask_to_reload(site);
    assert_eq!((status, &reply["generation"]), (200, &json!(before + 1)), "{reply}");
}

impl Line {
    #[track_caller]
    fn apply(&self, file: &str, old: &str, new: &str) {
        apply(&self.folder, &self.site, file, old, new);
    }
}
