//! Several RTUs on one line, polling the units behind a gateway under virtual time.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::{Master, Poller};
use crate::base::counters::Counter;
use crate::base::diagnostic::Place;
use crate::points::{Cause, Expiry, LinkState, PointId, PointTable, PointType, RtuId, RtuTraits, Run};
use crate::protocol::modbus::polling::{LineSettings, PollPlan, PollSettings};
use crate::protocol::modbus::registers::{ModbusAddress, RegisterFormat, RegisterRun};
use crate::runtime::live::{Live, Refusal};
use crate::south::Context;
use crate::south::line::test_network::{FarEnd, TestNetwork};
use crate::south::line::{Line, Pause};

const SECOND: Duration = Duration::from_secs(1);
const REPLY_TIME: Duration = Duration::from_millis(10);
/// Each RTU polls the unit of its own number.
const UNITS: [u8; 3] = [1, 2, 3];
const WRITE_REGISTER: u8 = 6;

#[derive(Clone, Copy, Debug)]
struct Seen {
    host: u8,
    transaction: u16,
    unit: u8,
    function: u8,
}

/// A gateway's hosts, whose addresses are their numbers. Every register holds 10 * host + unit.
#[derive(Default)]
struct Gateway {
    /// The hosts and units that do not reply.
    silent: Vec<(u8, u8)>,
    requests: Vec<Seen>,
    connections: usize,
    /// How often a request came while the last one's reply was still to come.
    overlaps: usize,
}

async fn serve(gateway: Arc<Mutex<Gateway>>, FarEnd { address, mut stream }: FarEnd) {
    let host: u8 = address.parse().unwrap();
    let mut request = [0; 12];
    gateway.lock().connections += 1;
    while stream.read_exact(&mut request).await.is_ok() {
        let [high, low, _, _, _, _, unit, function, ..] = request;
        gateway.lock().requests.push(Seen {
            host,
            transaction: u16::from_be_bytes([high, low]),
            unit,
            function,
        });
        if gateway.lock().silent.contains(&(host, unit)) {
            continue;
        }
        if let Ok(Ok(_)) = timeout(REPLY_TIME, stream.read_u8()).await {
            gateway.lock().overlaps += 1;
        }
        let register = [high, low, 0, 0, 0, 5, unit, function, 2, 0, 10 * host + unit];
        _ = stream.write_all(if function == WRITE_REGISTER { &request } else { &register }).await;
    }
}

fn rtu(unit: u8) -> RtuId {
    RtuId::new(unit).unwrap()
}

/// Gives the RTU two AIs that need a read each, and a DO.
fn install(live: &Live, settings: PollSettings) -> Arc<PollPlan> {
    let rows = [(PointType::Ai, 1, "hr:0"), (PointType::Ai, 2, "hr:100"), (PointType::Do, 1, "hr:200")];
    let mut registers = Vec::new();
    let mut runs = Vec::new();
    for (slot, (kind, number, source)) in rows.into_iter().enumerate() {
        runs.push(Run::new(PointId::new(kind, number), slot..slot + 1, Place::file("points.csv")));
        registers.push(RegisterRun {
            kind,
            slots: slot..slot + 1,
            source: ModbusAddress::parse(source).unwrap(),
            format: RegisterFormat::default(),
            scale: 1.0,
            offset: 0.0,
            expiry: Expiry::Never,
            options: Default::default(),
        });
    }
    let table = PointTable::new(RtuTraits { has_link: true, ..RtuTraits::default() }, runs);
    live.points
        .write(rtu(settings.unit), Cause::Reload, live.clock.now())
        .replace_table(Some(Arc::new(table)));
    Arc::new(PollPlan::new(settings, registers))
}

struct Site {
    live: Arc<Live>,
    line: Arc<Line<Master>>,
    gateway: Arc<Mutex<Gateway>>,
}

impl Site {
    fn start(hosts: &[&str], reply_timeout: Duration) -> Site {
        Site::with_units(&UNITS, hosts, reply_timeout)
    }

    fn with_units(units: &[u8], hosts: &[&str], reply_timeout: Duration) -> Site {
        let (network, mut far_ends) = TestNetwork::new();
        let live = Arc::new(Live::on(network.clone()));
        let connect: Vec<String> = hosts.iter().map(|host| (*host).to_owned()).collect();
        let line = Line::connecting(
            network,
            connect.clone(),
            Pause::AfterEveryAddress,
            Master::new(LineSettings::default(), 1),
        );
        for &unit in units {
            let settings = PollSettings {
                line: LineSettings::connecting(connect.clone()),
                unit,
                poll: SECOND / 10,
                timeout: 3 * SECOND,
                reply_timeout,
                max_read: 125,
                ..PollSettings::default()
            };
            let plan = install(&live, settings);
            let context = Context::new(live.clone(), rtu(unit), plan.clone());
            tokio::spawn(Poller::new(context, plan, line.join(rtu(unit))).run());
        }
        let site = Site { live, line, gateway: Arc::default() };
        let gateway = site.gateway.clone();
        tokio::spawn(async move {
            while let Some(far_end) = far_ends.recv().await {
                tokio::spawn(serve(gateway.clone(), far_end));
            }
        });
        site
    }

    /// For each RTU whose link is up, the value that both of its AIs have.
    fn values(&self) -> [Option<f64>; 3] {
        UNITS.map(|unit| {
            let points = self.live.points.read(rtu(unit));
            (points.link() == LinkState::Up).then(|| {
                assert_eq!(points.value(0), points.value(1), "RTU {unit} mixes the data of two hosts");
                points.value(0)
            })
        })
    }

    /// The host and the unit of each write.
    fn writes(&self) -> Vec<(u8, u8)> {
        let gateway = self.gateway.lock();
        let writes = gateway.requests.iter().filter(|seen| seen.function == WRITE_REGISTER);
        writes.map(|seen| (seen.host, seen.unit)).collect()
    }

    fn assert_one_exchange_at_a_time(&self) {
        let gateway = self.gateway.lock();
        assert_eq!(gateway.overlaps, 0);
        assert!(gateway.requests.iter().zip(1..).all(|(seen, expected)| seen.transaction == expected));
    }
}

#[tokio::test(start_paused = true)]
async fn three_units_share_one_connection_and_each_has_its_own_points_and_commands() {
    let site = Site::start(&["1"], SECOND / 5);
    sleep(SECOND).await;
    assert_eq!(site.values(), [Some(11.0), Some(12.0), Some(13.0)]);
    let outcomes = tokio::join!(site.live.command(rtu(3), 1, 5.0), site.live.command(rtu(1), 1, 5.0));
    assert_eq!(outcomes, (Ok(()), Ok(())));
    let mut writes = site.writes();
    writes.sort_unstable();
    assert_eq!(writes, [(1, 1), (1, 3)]);
    assert_eq!(site.gateway.lock().connections, 1);
    site.assert_one_exchange_at_a_time();
}

#[tokio::test(start_paused = true)]
async fn a_silent_unit_spoils_only_its_own_rtu_and_does_not_move_the_line() {
    let site = Site::start(&["1", "2"], SECOND / 5);
    sleep(SECOND).await;
    site.gateway.lock().silent.push((1, 2));
    for _ in 0..1000 {
        sleep(REPLY_TIME).await;
        assert!(matches!(site.values(), [Some(11.0), _, Some(13.0)]));
    }
    assert_eq!(site.values()[1], None);
    let has_timeouts = UNITS.map(|unit| site.live.rtu(rtu(unit)).counters.get(Counter::Timeouts) > 0);
    assert_eq!(has_timeouts, [false, true, false]);
    assert_eq!(site.live.command(rtu(2), 1, 5.0).await, Err(Refusal::LinkDown(rtu(2))));
    assert_eq!(site.live.command(rtu(3), 1, 5.0).await, Ok(()));
    assert_eq!(site.writes(), [(1, 3)]);

    site.gateway.lock().silent.clear();
    sleep(5 * SECOND).await;
    assert_eq!(site.values(), [Some(11.0), Some(12.0), Some(13.0)]);
    site.assert_one_exchange_at_a_time();
}

#[tokio::test(start_paused = true)]
async fn a_host_that_fails_every_unit_is_left_and_no_scan_mixes_two_hosts() {
    let site = Site::start(&["1", "2"], SECOND / 5);
    sleep(SECOND).await;
    site.gateway.lock().silent.extend(UNITS.map(|unit| (1, unit)));
    for _ in 0..500 {
        sleep(REPLY_TIME).await;
        site.values();
    }
    assert_eq!(site.values(), [Some(21.0), Some(22.0), Some(23.0)]);
    assert_eq!(site.live.command(rtu(2), 1, 5.0).await, Ok(()));
    assert_eq!(site.writes(), [(2, 2)]);
    site.assert_one_exchange_at_a_time();
}

#[tokio::test(start_paused = true)]
async fn a_scan_starts_again_if_another_rtu_moves_the_line_in_the_middle_of_it() {
    let site = Site::with_units(&[1], &["1", "2"], SECOND / 5);
    let mut other = site.line.join(rtu(2));
    site.gateway.lock().silent.push((1, 1));
    sleep(SECOND).await;
    // Unit 1 has given up on host 1. The other RTU does so just as that host answers a first read again.
    let asked = site.gateway.lock().requests.len();
    while site.gateway.lock().requests.len() == asked {
        sleep(REPLY_TIME / 10).await;
    }
    site.gateway.lock().silent.clear();
    let turn = other.turn().await;
    other.give_up(turn);
    while site.values()[0].is_none() {
        sleep(REPLY_TIME / 10).await;
    }
    assert_eq!(site.values()[0], Some(21.0));
}

#[tokio::test(start_paused = true)]
async fn waiting_for_a_turn_neither_sends_a_command_late_nor_keeps_a_link_up() {
    let site = Site::start(&["1"], 60 * SECOND);
    sleep(SECOND).await;
    site.gateway.lock().silent.push((1, 2));
    sleep(SECOND).await;
    assert!(site.live.command(rtu(1), 1, 5.0).await.is_err());
    // Once unit 2's link is down, it keeps the line for the whole of its reply timeout.
    sleep(10 * SECOND).await;
    assert_eq!(site.values(), [None; 3]);
    sleep(120 * SECOND).await;
    assert_eq!(site.writes(), []);
}

#[tokio::test(start_paused = true)]
async fn a_silent_unit_gets_a_small_share_of_the_line_and_costs_no_connection() {
    let site = Site::start(&["1"], SECOND / 2);
    let reads_of_unit_1_in = async |time| {
        site.gateway.lock().requests.clear();
        sleep(time).await;
        site.gateway.lock().requests.iter().filter(|seen| seen.unit == 1).count()
    };
    let usual = reads_of_unit_1_in(20 * SECOND).await;
    site.gateway.lock().silent.extend([(1, 2), (1, 3)]);
    sleep(10 * SECOND).await;
    assert!(reads_of_unit_1_in(20 * SECOND).await > usual * 8 / 10);
    assert_eq!((site.values(), site.gateway.lock().connections), ([Some(11.0), None, None], 1));
}

#[tokio::test(start_paused = true)]
async fn several_units_that_fall_silent_at_once_do_not_take_a_healthy_link_down() {
    let site = Site::with_units(&[1, 2, 3, 4, 5], &["1"], SECOND);
    sleep(SECOND).await;
    site.gateway.lock().silent.extend((2..=5).map(|unit| (1, unit)));
    for _ in 0..2000 {
        sleep(REPLY_TIME).await;
        assert_eq!(site.values()[0], Some(11.0));
    }
}

#[tokio::test(start_paused = true)]
async fn commands_go_ahead_of_the_polls_that_wait() {
    let units: Vec<u8> = (1..=20).collect();
    let site = Site::with_units(&units, &["1"], SECOND);
    sleep(2 * SECOND + REPLY_TIME / 2).await;
    site.gateway.lock().requests.clear();
    let outcomes = tokio::join!(site.live.command(rtu(7), 1, 5.0), site.live.command(rtu(7), 1, 6.0));
    assert_eq!(outcomes, (Ok(()), Ok(())));
    let functions: Vec<u8> = site.gateway.lock().requests.iter().map(|seen| seen.function).collect();
    assert!(functions[0] == WRITE_REGISTER && functions.len() <= 4, "{functions:?}");
}

#[tokio::test(start_paused = true)]
async fn neither_units_that_die_nor_its_own_commands_keep_a_healthy_unit_from_its_reads() {
    let site = Site::with_units(&[1, 2, 3, 4, 5], &["1"], SECOND);
    sleep(SECOND).await;
    site.gateway.lock().silent.extend((3..=5).map(|unit| (1, unit)));
    sleep(3 * SECOND).await;
    let scans = || site.live.rtu(rtu(1)).counters.get(Counter::MessagesIn);
    for _ in 0..10 {
        let before = scans();
        for _ in 0..3 {
            assert_eq!(site.live.command(rtu(1), 1, 5.0).await, Ok(()));
            sleep(SECOND / 2).await;
        }
        assert!(scans() > before);
    }
}
