//! A running site made by hand, for tests of one driver or one server without any file.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use atsrtu::diagnostic::Place;
use atsrtu::live::{Action, Live, Refusal};
use atsrtu::points::{
    AiFormat, Cause, LinkState, Names, PointId, PointTable, PointType, RtuId, RtuTraits, Run, Writer,
};
use parking_lot::Mutex;
use tokio::net::TcpListener;

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(20);

pub fn rtu(number: u8) -> RtuId {
    RtuId::new(number).unwrap()
}

/// Bytes from hexadecimal, with any spacing.
pub fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

pub async fn free_port() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

pub async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let waiting = async {
        while !holds() {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    };
    tokio::time::timeout(PATIENCE, waiting).await.unwrap_or_else(|_| panic!("waited in vain until {what}"));
}

pub fn edit(live: &Live, number: u8) -> Writer<'_> {
    live.points.write(rtu(number), Cause::Data, live.clock.now())
}

/// RTU 1 is forwarded. RTUs 2 and 3 have a driver and a link that is up, and 3 holds its values
/// when the link is down. Each has DI 1-3 and 20000, AI 1-2 (integer), 3 (float) and 20000, DO 1
/// and 5000, and TX 1. No input has a value yet.
pub fn three_rtus() -> Arc<Live> {
    use PointType::{Ai, Di, Do, Tx};
    let live = Arc::new(Live::default());
    let rows = [
        (Di, 1, 3),
        (Di, 20_000, 1),
        (Ai, 1, 2),
        (Ai, 3, 1),
        (Ai, 20_000, 1),
        (Do, 1, 1),
        (Do, 5_000, 1),
        (Tx, 1, 1),
    ];
    let mut next = 0;
    let runs = rows.map(|(kind, number, count)| {
        next += count;
        Run {
            names: Names::Same(format!("{kind} 点").into()),
            ai_format: if (kind, number) == (Ai, 3) { AiFormat::F32 } else { AiFormat::Integer },
            ..Run::new(PointId::new(kind, number), next - count..next, Place::file("points.csv"))
        }
    });
    for number in 1..=3 {
        let traits = RtuTraits {
            name: format!("Unit {number}"),
            driver: if number == 1 { "none" } else { "tcp-client" },
            forwarded: number == 1,
            has_link: number != 1,
            hold_when_down: number == 3,
            ..RtuTraits::default()
        };
        let mut points = edit(&live, number);
        points.replace_table(Some(Arc::new(PointTable::new(traits, runs.to_vec()))));
        if number != 1 {
            points.set_link(LinkState::Up);
        }
    }
    live
}

/// Sets points as a driver would.
pub fn set(live: &Live, number: u8, values: &[(PointType, u32, f64)]) {
    let mut points = edit(live, number);
    for &(kind, number, value) in values {
        let slot = points.table().unwrap().slot(PointId::new(kind, number)).unwrap();
        points.set(slot, value);
    }
}

/// Stands in for RTU 2's driver: notes each command, and ends it with the outcome that is set.
pub struct Commands {
    pub seen: Mutex<Vec<(u32, f64)>>,
    pub outcome: Mutex<Result<(), Refusal>>,
}

impl Commands {
    pub fn take(live: &Live) -> Arc<Commands> {
        let commands = Arc::new(Commands { seen: Mutex::default(), outcome: Mutex::new(Ok(())) });
        let mut receiver = live.take_commands(rtu(2));
        let driver = commands.clone();
        tokio::spawn(async move {
            while let Some(command) = receiver.recv().await {
                let Action::Do { number, value } = command.action else { panic!("{command:?} is no DO") };
                driver.seen.lock().push((number, value));
                command.finish(driver.outcome.lock().clone());
            }
        });
        commands
    }
}
