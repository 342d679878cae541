//! Alarms in the journal, with the real binary.

use std::net::UdpSocket;

use crate::harness::{Folder, Process, wait_until};
use crate::tias::{ALARM_ID, alarm, from_ats};

#[test]
fn an_open_alarm_survives_a_kill_and_a_closed_one_does_not_come_back() {
    let folder = Folder::sample("tias");
    let ats = UdpSocket::bind("127.0.0.1:0").unwrap();
    let [peers, peers_b] =
        ["peers", "peers_b"].map(|key| format!("rtu.2.{key}={}", ats.local_addr().unwrap()));
    let start = || {
        folder.run(
            "cfg/tias.ini",
            &["rtu.2.listen=127.0.0.1:0", "rtu.2.listen_b=127.0.0.1:0", &peers, &peers_b],
        )
    };
    let journalled = |site: &Process| site.get("/api/events?kind=record").as_array().unwrap().len();
    let is_open = |site: &Process| site.get("/api/rtus/2/records").to_string().contains(ALARM_ID);
    let mut site = start();
    let answers = site.get("/api/rtus/2/messages");
    assert_eq!((&answers[0]["message"], &answers[0]["takes_records"]), (&"acknowledge".into(), &true.into()));
    for (count, state, stays_open) in [(1, alarm(0, 0), true), (2, alarm(1, 1), false)] {
        ats.send_to(&from_ats(1, 0x14, &state), site.listening(2)).unwrap();
        wait_until("the journal shows the record", || journalled(&site) == count);
        drop(site);
        site = start();
        assert_eq!((is_open(&site), journalled(&site)), (stays_open, count));
    }
}
