//! Shanghai Line 15 over Modbus TCP, in both directions, with the bytes of its interface document.

mod ats;
mod edges;
mod polling;
mod serving;
mod tables;

use std::net::SocketAddr;

use crate::harness::{Folder, Process};

/// The sample's Modbus RTUs on free ports. A slow machine causes no timeout unless `sets` says so.
fn site(ats: &[SocketAddr], sets: &[&str]) -> (Folder, Process) {
    let folder = Folder::sample("shl15");
    let config = folder.read("cfg/shl15.ini");
    folder.write("cfg/shl15.ini", config.split("[rtu.4]").next().unwrap());
    let addresses: Vec<String> = ats.iter().map(SocketAddr::to_string).collect();
    let connect = format!("rtu.2.connect={}", addresses.join(","));
    let usual = [
        &connect,
        "rtu.1.timeout_ms=600000",
        "rtu.2.poll_ms=50",
        "rtu.2.timeout_ms=600000",
        "rtu.2.reply_timeout_ms=600000",
        "rtu.3.listen=127.0.0.1:0",
        "rtu.3.timeout_ms=600000",
    ];
    let process = folder.run("cfg/shl15.ini", &[&usual, sets].concat());
    (folder, process)
}
