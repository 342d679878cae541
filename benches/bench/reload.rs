//! A whole reload in a running site, beside only reading the workbook's cells.

use std::hint::black_box;
use std::io::Cursor;
use std::time::{Duration, Instant};
use std::{fs, thread};

use calamine::{Reader, Xlsx};
use rust_xlsxwriter::Workbook;

use crate::master::Master;
use crate::process::{Process, cpu_seconds_of};
use crate::series::Series;
use crate::site::{Site, polled_rtus};

const ROWS: u32 = 100_000;
const HEADER: [&str; 7] = ["Type", "Point", "Name", "Source", "Format", "Scale", "Unit"];
const TABLE: &str = "points.xlsx";

pub fn run() {
    let versions = [0.1, 0.5].map(workbook);
    let (_device, address) = Process::peer("device");
    let site = Site::of(&polled_rtus(1, address, 60_000, TABLE), TABLE, &versions[0]);
    site.wait_for_first_scans();
    let mut saves = versions.iter().cycle().skip(1);
    let [mut ours, mut wall, mut calamine, mut p99, mut worst, mut p99_at_rest]: [Series; 6] =
        Default::default();
    for version in saves.by_ref().take(7) {
        calamine.push(cpu_seconds_of(|| read_cells(version)) * 1e3);
        let start = Instant::now();
        let before = site.process.cpu_seconds();
        save_and_reload(&site, version);
        wall.push(start.elapsed().as_secs_f64() * 1e3);
        // The scan of the new table, and the watcher's look at the save, belong to the reload.
        thread::sleep(Duration::from_millis(500));
        ours.push((site.process.cpu_seconds() - before) * 1e3);
    }
    // Rounds of their own, as the master costs the site CPU.
    for version in saves.take(5) {
        let waits = north_waits(&site, || save_and_reload(&site, version));
        p99.push(waits.quantile(0.99));
        worst.push(waits.quantile(1.0));
        p99_at_rest.push(north_waits(&site, || thread::sleep(Duration::from_millis(500))).quantile(0.99));
    }
    ours.show("reload, CPU ms");
    wall.show("reload, ms until it is in force");
    calamine.show("calamine, CPU ms");
    ours.over(&calamine).at_most("reload / calamine", 1.5);
    p99.show("north p99 during a reload, ms");
    worst.show("north's longest wait during a reload, ms");
    p99_at_rest.show("north p99 with no reload, ms");
}

/// A point in each row. Versions differ in the scale of the last.
fn workbook(last_scale: f64) -> Vec<u8> {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet().set_name("Points").unwrap();
    sheet.write_row(0, 0, HEADER).unwrap();
    for row in 1..=ROWS {
        let source = format!("{}:{}", if row <= ROWS / 2 { "hr" } else { "ir" }, (row - 1) % (ROWS / 2));
        sheet.write(row, 0, "AI").unwrap().write(row, 1, row).unwrap();
        sheet.write_row(row, 2, [&format!("馈线电流 Feeder {row} current"), &source, "i16"]).unwrap();
        sheet.write(row, 5, if row == ROWS { last_scale } else { 0.1 }).unwrap().write(row, 6, "A").unwrap();
    }
    workbook.save_to_buffer().unwrap()
}

/// calamine's cheapest way: cell by cell, keeping none.
fn read_cells(bytes: &[u8]) {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).unwrap();
    let mut cells = workbook.worksheet_cells_reader("Points").unwrap();
    let mut count = 0;
    while black_box(cells.next_cell().unwrap()).is_some() {
        count += 1;
    }
    assert_eq!(count, (ROWS as usize + 1) * HEADER.len());
}

fn save_and_reload(site: &Site, version: &[u8]) {
    let draft = site.folder.path().join("draft");
    fs::write(&draft, version).unwrap();
    fs::rename(draft, site.folder.path().join(TABLE)).unwrap();
    assert_eq!(site.ask("POST", "/api/reload")["applied"], true);
}

/// The milliseconds that each read of the reloaded RTU takes while `work` runs.
fn north_waits(site: &Site, work: impl FnOnce() + Send) -> Series {
    let mut master = Master::new(site.modbus);
    let mut waits = Series::default();
    thread::scope(|scope| {
        let working = scope.spawn(work);
        while !working.is_finished() {
            let start = Instant::now();
            master.ask();
            master.hear();
            waits.push(start.elapsed().as_secs_f64() * 1e3);
            thread::sleep(Duration::from_millis(1));
        }
    });
    waits
}
