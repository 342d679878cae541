//! Speed and memory, each beside a yardstick in the same run. `tools/bench` builds the peers and
//! runs this; `docs/development/performance.md` gives the method.

mod bus;
mod decode;
mod hand_decoder;
mod idle;
mod latency;
mod master;
mod north;
mod polling;
mod process;
mod reload;
mod series;
mod site;
mod trains;

use std::process::ExitCode;
use std::{env, fs};

/// Its name, its work, and what measures it.
type Row = (&'static str, &'static str, fn());

const ROWS: [Row; 8] = [
    ("north", "16 masters, each reading 124 registers", north::run),
    ("polling", "10 RTUs of 10,000 changing registers, every 100 ms", polling::at_speed),
    ("bus", "10 units on a paced serial bus, polled without rest", bus::run),
    ("decode", "a 200-train message, from bytes to committed points", decode::run),
    ("reload", "a workbook of 100,000 rows", reload::run),
    ("latency", "a change on the wire, to an IEC 104 master", latency::run),
    ("scale", "1,000,000 points on 100 RTUs, and 100,000 on 10", polling::at_scale),
    ("idle", "the Zhuzhou site with a silent ATS", idle::run),
];

fn main() -> ExitCode {
    let (flags, wanted): (Vec<_>, Vec<_>) = env::args().skip(1).partition(|word| word.starts_with('-'));
    // `cargo test --all-targets` runs this too, without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return ExitCode::SUCCESS;
    }
    let names = ROWS.map(|(name, ..)| name);
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("there is no row {unknown}; the rows are {}", names.join(", "));
        return ExitCode::FAILURE;
    }
    println!("Each figure is a median, with the lowest and highest round.");
    for (name, work, run) in ROWS {
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == name) {
            let load = fs::read_to_string("/proc/loadavg").unwrap();
            println!("\n{name}: {work} (load average {})", load.split(' ').next().unwrap());
            run();
        }
    }
    ExitCode::SUCCESS
}
