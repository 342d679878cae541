//! Many reloads under traffic from both sides.

use std::io::Write;
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use super::*;
use crate::harness::{bytes, connect, modbus};
use crate::zhuzhou::PARAMS;
use crate::zhuzhou_wire::*;

const PACE: Duration = Duration::from_millis(5);

/// Ends the traffic even if the test fails.
struct Finish<'a>(&'a AtomicBool);

impl Drop for Finish<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn poll(master: &mut TcpStream) -> [Vec<u8>; 6] {
    // DI 1-1770, AI 1-60, the validity of both, the link, and the forwarded DIs.
    [
        (2, "02 0000 06EA"),
        (2, "04 0000 0078"),
        (2, "02 4E20 06EA"),
        (2, "02 9C40 03E8"),
        (2, "02 FDE8 0001"),
        (1, "02 0000 0100"),
    ]
    .map(|(unit, request)| modbus(master, unit, &bytes(request)))
}

#[test]
fn two_hundred_reloads_good_and_bad_in_turn_disturb_no_link_and_no_untouched_point() {
    let folder = editable_zhuzhou();
    folder.edit(PARAMS, "ZfDataRtuNo=1", "PulseSeconds=3600\nStaleSeconds=3600");
    // These frames' numbers have gaps, so the site connects again after RTU 2's timeout.
    let mut line = Line::start_in(folder, &["rtu.1.timeout_ms=off", "rtu.2.timeout_ms=3600000"]);
    for message in [ONE_BLOCKED_TRAIN, PLAN_WITH_CLEAR_ID, POWER_ON_AT_18_AND_30, EQUIPMENT_OF_AREA_2] {
        line.send(&bytes(message));
    }
    line.site.put(1, "DI/41", 1);
    assert_eq!(line.lit(), [1, 151, 155, 167, 601, 603, 638]);
    let Line { site, ats, folder, .. } = &mut line;
    let mut master = connect(site.north("modbus"));
    let (registers, points, table) = (poll(&mut master), site.get("/api/rtus/2/points"), folder.read(POINTS));
    let done = AtomicBool::new(false);
    let until_done = |step: &mut dyn FnMut()| {
        let running = std::iter::repeat(()).take_while(|()| !done.load(Relaxed));
        running.inspect(|()| step()).inspect(|()| thread::sleep(PACE)).count() as u64
    };
    let (sent, polls) = thread::scope(|scope| {
        let finish = Finish(&done);
        let sent = scope.spawn(|| until_done(&mut || ats.write_all(&bytes(ONE_BLOCKED_TRAIN)).unwrap()));
        let polls = scope.spawn(|| until_done(&mut || assert_eq!(poll(&mut master), registers)));
        for round in 1..=100 {
            let with = |value: &str| {
                table.replacen(
                    "DI,1,24,",
                    &format!("AI,999{},,Edited,positions,,,{value},,,,,\nDI,1,24,", round % 2),
                    1,
                )
            };
            folder.write(POINTS, with(["cuont", "count +", "#REF!"][round % 3]));
            assert_eq!(ask_to_reload(site).0, 422);
            folder.write(POINTS, with(&format!("count + {round}")));
            assert_eq!(ask_to_reload(site).1["generation"], round + 1);
            assert_eq!(site.shows(2, &format!("AI/999{}", round % 2)), format!("{} good", round + 1));
        }
        drop(finish);
        (sent.join().unwrap(), polls.join().unwrap())
    });
    assert!(sent > 0 && polls > 0);
    wait_until("every message has been applied", || site.counter(2, "messages_in") == 4 + sent);
    assert_eq!(["connects", "bad_frames"].map(|name| site.counter(2, name)), [1, 0]);
    // The times too, so not even a blink between two polls goes unseen.
    let mut after = site.get("/api/rtus/2/points");
    after.as_array_mut().unwrap().retain(|point| point["name"] != "Edited");
    assert!(after == points);
}
