//! If ageing stops all the same, nothing is served as valid.

use std::io::Write;
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::sync::Arc;
use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::engine::{Engine, Running};
use atsrtu::live::{Live, Refusal, Written};
use atsrtu::load::Files;
use atsrtu::plan::{self, Source};
use atsrtu::{PointId, PointType, Quality};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;
use crate::forcing::force;
use crate::harness::{PATIENCE, connect, modbus, read_bytes};
use crate::live_site::{bytes, rtu, until};
use crate::tias;

const DI_1: PointId = PointId { kind: PointType::Di, number: 1 };
const READ_DI_1: [u8; 5] = [2, 0, 0, 0, 1];
const READ_DI_1_VALID: [u8; 5] = [2, 0x4E, 0x20, 0, 1];

/// Whether the next single point that an IEC 104 master is sent has its IV bit set.
fn next_is_invalid(master: &mut TcpStream) -> bool {
    let length = read_bytes(master, 2)[1];
    read_bytes(master, length.into())[13] & 0x80 != 0
}

fn notice(systemd: &UnixDatagram, patience: Duration) -> Option<String> {
    let mut text = [0; 100];
    systemd.set_read_timeout(Some(patience)).unwrap();
    let length = systemd.recv(&mut text).ok()?;
    Some(String::from_utf8_lossy(&text[..length]).trim().to_owned())
}

#[test]
fn a_driver_that_is_stuck_voids_its_points_on_every_server_and_starves_the_watchdog() {
    let folder = site();
    let device = listen();
    let driver = format!("driver = modbus-client\nconnect = {}\nreply_timeout_ms = 50", device.1);
    folder.edit("site.ini", "driver = none", &driver);
    folder.edit("site.ini", "[modbus]", "[iec104]\nlisten = 127.0.0.1:0\n[modbus]");
    folder.write("points.csv", "Type,Point,Source\nDI,1,di:0\n");
    let systemd = UnixDatagram::bind(folder.path("notify")).unwrap();
    let mut command = on_faulty_system(&folder);
    command.env("NOTIFY_SOCKET", folder.path("notify")).env("WATCHDOG_USEC", "800000");
    let site = Process::start(command.env("TOKIO_WORKER_THREADS", "3"));
    assert_eq!(notice(&systemd, PATIENCE).unwrap(), "READY=1");
    let mut poller = connect(site.north("modbus"));
    let mut master = connect(site.north("iec104"));
    master.write_all(&[0x68, 4, 0x07, 0, 0, 0]).unwrap();
    assert_eq!(read_bytes(&mut master, 6), [0x68, 4, 0x0B, 0, 0, 0]);
    force(&site, "DI/1", json!({ "value": 1 }));
    assert!(!next_is_invalid(&mut master));
    assert_eq!(modbus(&mut poller, 1, &READ_DI_1_VALID), [2, 1, 1]);

    begin(&folder, "hung-driver");
    wait_until("DI 1 is not valid", || modbus(&mut poller, 1, &READ_DI_1_VALID) == [2, 1, 0]);
    assert!(next_is_invalid(&mut master));
    assert_eq!(site.shows(1, "DI/1"), "1 stale");
    wait_until("the status says so", || site.status()["ageing"] == json!({ "ok": false, "stalls": 1 }));
    assert!(site.get("/metrics").as_str().unwrap().contains("atsrtu_ageing_ok 0"));
    site.said("the ageing of points was held up");
    wait_until("the watchdog goes unfed", || notice(&systemd, Duration::from_millis(800)).is_none());

    end(&folder, "hung-driver");
    assert!(!next_is_invalid(&mut master));
    assert_eq!(site.shows(1, "DI/1"), "1 forced");
    assert_eq!(notice(&systemd, PATIENCE).unwrap(), "WATCHDOG=1");
}

#[test]
fn modbus_refuses_values_while_no_worker_runs() {
    let folder = site();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let engine = runtime.block_on(Engine::start(Source::new(folder.path("site.ini")), true)).unwrap();
    engine.live().forward(rtu(1), &[(DI_1, Written::Number(1.0))]).unwrap();
    let address = engine.live().details.lock()["listening"]["modbus"][0].as_str().unwrap().parse().unwrap();
    // The workers run only inside `block_on`, while the Modbus server has a thread of its own.
    let poll = move || {
        let mut poller = connect(address);
        wait_until("DI 1 is served", || modbus(&mut poller, 1, &READ_DI_1) == [2, 1, 1]);
        poller
    };
    let mut poller = runtime.block_on(runtime.spawn_blocking(poll)).unwrap();
    wait_until("DI 1 is refused", || modbus(&mut poller, 1, &READ_DI_1) == [0x82, 0x0B]);
    assert_eq!(modbus(&mut poller, 1, &READ_DI_1_VALID), [2, 1, 0]);
    runtime.block_on(runtime.spawn_blocking(poll)).unwrap();
    runtime.block_on(engine.stop());
}

/// Runs the folder's `site.ini` on the test's own runtime.
async fn started(folder: &Folder) -> (Running, Arc<Live>) {
    let plan = plan::compile(&Source::new(folder.path("site.ini")), &mut Files::default()).plan.unwrap();
    let live = Arc::new(Live::default());
    let mut running = Running::new(live.clone(), tokio::sync::mpsc::channel(1).0);
    running.apply(Arc::new(plan), || {}).await.unwrap();
    (running, live)
}

#[tokio::test(start_paused = true)]
async fn a_quiet_site_and_one_that_is_a_little_late_stay_valid() {
    let folder = site();
    folder.write("site.ini", "[rtu.1]\ndriver = none\ntable = points.csv\n");
    let (_running, live) = started(&folder).await;
    live.forward(rtu(1), &[(DI_1, Written::Number(1.0))]).unwrap();
    for _ in 0..40 {
        tokio::time::sleep(Duration::from_millis(1300)).await;
        // No task runs during this jump.
        tokio::time::advance(Duration::from_millis(2900)).await;
        assert_eq!(live.points.read(rtu(1)).get(DI_1).unwrap().quality, Quality::Good);
    }
    assert_eq!(live.points.ageing.stalls(), 0);
}

/// A `none` RTU whose platform may be silent for 10 s, just after a stall of this length.
async fn forwarded_after_stall(stall: Duration) -> (Running, Arc<Live>) {
    let folder = site();
    folder.write("site.ini", "[rtu.1]\ndriver = none\ntable = points.csv\ntimeout_ms = 10000\n");
    let (running, live) = started(&folder).await;
    tokio::time::sleep(Duration::from_millis(1500)).await;
    tokio::time::advance(stall).await;
    (running, live)
}

#[tokio::test(start_paused = true)]
async fn the_time_that_a_write_may_have_waited_counts_towards_the_timeout() {
    let (_running, live) = forwarded_after_stall(Duration::from_secs(7)).await;
    live.forward(rtu(1), &[(DI_1, Written::Number(1.0))]).unwrap();
    for (seconds, quality) in [(2, Quality::Good), (2, Quality::Stale)] {
        tokio::time::sleep(Duration::from_secs(seconds)).await;
        assert_eq!(live.points.read(rtu(1)).get(DI_1).unwrap().quality, quality);
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_may_have_waited_past_the_timeout_is_refused() {
    let (_running, live) = forwarded_after_stall(Duration::from_secs(20)).await;
    let write = || live.forward(rtu(1), &[(DI_1, Written::Number(1.0))]);
    assert_eq!(write(), Err(Refusal::Busy));
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert_eq!(live.points.read(rtu(1)).get(DI_1).unwrap().quality, Quality::Unknown);
    assert_eq!(write(), Ok(()));
    assert_eq!(live.points.read(rtu(1)).get(DI_1).unwrap().quality, Quality::Good);
}

/// Starts RTU 1 on `driver`, which connects to the test. No timeout of its own ends within the test.
async fn connected(driver: &str, folder: &Folder) -> (Running, Arc<Live>, tokio::net::TcpStream) {
    let (listener, address) = crate::live_site::free_port().await;
    folder.write("site.ini", format!("[rtu.1]\n{driver}\nconnect = {address}\ntimeout_ms = 600000\n"));
    let (running, live) = started(folder).await;
    (running, live, listener.accept().await.unwrap().0)
}

/// No task runs for 20 s. Afterwards DI 1 must not be good again before the connection has been given up.
async fn assert_stall_ends_connection(live: &Live, mut peer: tokio::net::TcpStream, late_bytes: &[u8]) {
    let is_good = || live.points.read(rtu(1)).get(DI_1).unwrap().quality == Quality::Good;
    until("DI 1 is good", is_good).await;
    peer.write_all(late_bytes).await.unwrap();
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(20)).await;
    tokio::time::resume();
    until("the connection is closed", || {
        assert!(!is_good());
        let is_open = |error: std::io::Error| error.kind() == std::io::ErrorKind::WouldBlock;
        live.points.ageing.is_running()
            && peer.try_read(&mut [0; 99]).map_or_else(|e| !is_open(e), |n| n == 0)
    })
    .await;
}

#[tokio::test]
async fn after_a_stall_a_polled_point_waits_for_a_new_read() {
    let folder = site();
    folder.write("points.csv", "Type,Point,Source\nDI,1,di:0\n");
    let driver = "driver = modbus-client\ntable = points.csv\nreply_timeout_ms = 600000";
    let (_running, live, mut device) = connected(driver, &folder).await;
    let mut request = [0; 12];
    device.read_exact(&mut request).await.unwrap();
    device.write_all(&[&request[..5], &[4, request[6], 2, 1, 1]].concat()).await.unwrap();
    assert_stall_ends_connection(&live, device, &[]).await;
}

#[tokio::test]
async fn a_frame_that_waited_in_its_socket_during_a_stall_is_not_fresh() {
    let folder = site();
    folder.write("t/Settings.csv", "Setting,Value\nByte order,big");
    folder.write("t/Frame.csv", "Field,Role,Type,Size\nkind,code,u8\nbody,payload,,1");
    folder.write("t/Messages.csv", "Message,Code,Direction\nm,1,receive");
    folder.write("t/Fields.csv", "Message,Field,Type\nm,on,u8");
    folder.write("t/Points.csv", "Type,Point,Source\nDI,1,m.on");
    let (_running, live, mut peer) = connected("driver = tcp-client\ntable = t", &folder).await;
    peer.write_all(&[1, 1]).await.unwrap();
    assert_stall_ends_connection(&live, peer, &[1, 1]).await;
}

#[tokio::test]
async fn a_datagram_that_waited_during_a_stall_gives_its_records_and_sets_no_point() {
    let folder = Folder::sample("tias");
    let peer = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let keys = format!("listen = 127.0.0.1:0\npeers = {}", peer.local_addr().unwrap());
    folder.edit("cfg/tias.ini", "listen = 127.0.0.1:6001\npeers = 127.0.0.1:6101", &keys);
    folder.edit("cfg/tias.ini", "listen_b = 127.0.0.1:6002\npeers_b = 127.0.0.1:6102", "");
    let engine = Engine::start(Source::new(folder.path("cfg/tias.ini")), true).await.unwrap();
    let ats = engine.live().rtu(rtu(2));
    until("the driver runs", || ats.counters.get(Counter::FramesOut) > 0).await;
    let address = ats.details.lock()["listening"][0].as_str().unwrap().to_owned();
    for packet in [bytes(tias::PLATFORM), tias::from_ats(3, 0x14, &tias::alarm(0, 0))] {
        peer.send_to(&packet, &address).unwrap();
    }
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(20)).await;
    tokio::time::resume();
    until("the alarm is recorded", || ats.counters.get(Counter::Records) == 1).await;
    assert_eq!(engine.live().points.read(rtu(2)).get(DI_1).unwrap().quality, Quality::Unknown);
    assert!(engine.live().command(rtu(2), 1, 1.0).await.is_err(), "the ATS may have gone since");
    assert_eq!(ats.counters.get(Counter::Commands), 0);
    engine.stop().await;
}
