//! DOs that are fired with a value, and function 23.

use std::sync::Arc;
use std::time::{Duration, Instant};

use atsrtu::diagnostic::Place;
use atsrtu::live::Refusal;
use atsrtu::north::modbus::{Settings, WordOrder};
use atsrtu::points::PointType::{Ai, Do};
use atsrtu::points::{AiFormat, LinkState, PointId, PointTable, RtuTraits, Run};
use atsrtu::role::Role;

use super::Server;
use crate::live_site::{Commands, bytes, edit, rtu, set, until};

/// DO 1 with each of the functions 06, 16 and 23.
const FIRES: [(&str, &str); 3] = [
    ("02 06 EA60 0007", "02 86"),
    ("02 10 C350 0002 04 00000007", "02 90"),
    ("02 17 0000 0002 C350 0002 04 00000007", "02 97"),
];

/// RTU 2 has DO 1 to 4, whose formats are `int`, `i32`, `u32` and `f32`.
async fn with_each_format() -> (Server, Arc<Commands>) {
    let server = Server::start().await;
    let runs = AiFormat::ALL.into_iter().enumerate().map(|(slot, ai_format)| Run {
        ai_format,
        ..Run::new(PointId::new(Do, slot as u32 + 1), slot..slot + 1, Place::file("points.csv"))
    });
    let table = PointTable::new(RtuTraits { has_link: true, ..RtuTraits::default() }, runs.collect());
    edit(&server.live, 2).replace_table(Some(Arc::new(table)));
    edit(&server.live, 2).set_link(LinkState::Up);
    let commands = Commands::take(&server.live);
    (server, commands)
}

async fn each_function_gets(server: &Server, code: &str) {
    for (request, refusal) in FIRES {
        server.answers(&[(request, &format!("{refusal} {code}"))]).await;
    }
}

#[tokio::test]
async fn function_16_fires_a_do_with_a_value_in_its_format() {
    let (server, commands) = with_each_format().await;
    let exchanges = [
        ("02 10 C350 0002 04 FFFE7960", "02 10 C350 0002"),
        ("02 10 C352 0002 04 FFFFFFFE", "02 10 C352 0002"),
        ("02 10 C354 0002 04 FFFFFFFE", "02 10 C354 0002"),
        ("02 10 C356 0002 04 41AA6666", "02 10 C356 0002"),
        ("02 10 C356 0002 04 4F000000", "02 10 C356 0002"),
        // Not a number, and infinity.
        ("02 10 C356 0002 04 7FC00000", "02 90 03"),
        ("02 10 C356 0002 04 7F800000", "02 90 03"),
    ];
    server.answers(&exchanges).await;
    let fired = [(1, -100_000.0), (2, -2.0), (3, 4_294_967_294.0), (4, 21.3), (4, 2_147_483_648.0)];
    assert_eq!(*commands.seen.lock(), fired);
}

#[tokio::test]
async fn function_06_takes_the_top_bit_only_where_the_format_says_what_it_means() {
    let (server, commands) = with_each_format().await;
    for request in ["02 06 EA60 7FFF", "02 06 EA61 FFFE", "02 06 EA62 FFFE", "02 06 EA63 0015"] {
        server.answers(&[(request, request)]).await;
    }
    server.answers(&[("02 06 EA60 8000", "02 86 03"), ("02 06 EA63 FFFE", "02 86 03")]).await;
    assert_eq!(*commands.seen.lock(), [(1, 32_767.0), (2, -2.0), (3, 65_534.0), (4, 21.0)]);
}

#[tokio::test]
async fn a_request_fires_exactly_one_whole_do() {
    let (server, commands) = with_each_format().await;
    let exchanges = [
        ("02 10 C350 0001 02 0001", "02 90 02"),
        ("02 10 C351 0002 04 00010001", "02 90 02"),
        ("02 10 C350 0004 08 00000001 00000001", "02 90 02"),
        ("02 10 C34E 0004 08 00000001 00000001", "02 90 02"),
        ("02 10 EA60 0001 02 0001", "02 90 02"),
        ("02 10 EA60 0002 04 00000001", "02 90 02"),
        // No such DO, and no such RTU.
        ("02 10 C358 0002 04 00000001", "02 90 02"),
        ("02 06 EA64 0001", "02 86 02"),
        ("04 10 C350 0002 04 00000001", "04 90 0A"),
        ("04 06 EA60 0001", "04 86 0A"),
        ("02 03 C350 0002", "02 83 02"),
    ];
    server.answers(&exchanges).await;
    assert!(commands.seen.lock().is_empty());
}

#[tokio::test]
async fn the_last_do_has_the_last_registers_and_function_06_is_unknown_outside_them() {
    let server = Server::start().await;
    let commands = Commands::take(&server.live);
    let exchanges = [
        ("02 10 EA5E 0002 04 00000008", "02 10 EA5E 0002"),
        ("02 06 FDE7 0009", "02 06 FDE7 0009"),
        ("02 06 FDE8 0001", "02 86 01"),
        ("02 06 EA5F 0001", "02 86 01"),
        ("02 06 C350 0001", "02 86 01"),
        ("04 06 0000 0001", "04 86 01"),
        ("02 06 0000", "02 86 01"),
        ("02 06", "02 86 01"),
    ];
    server.answers(&exchanges).await;
    assert_eq!(*commands.seen.lock(), [(5000, 8.0), (5000, 9.0)]);
}

#[tokio::test]
async fn a_setpoint_is_refused_as_a_coil_is() {
    let (server, commands) = with_each_format().await;
    server.live.set_role(Role::Standby);
    each_function_gets(&server, "01").await;
    server.live.set_role(Role::Active);
    edit(&server.live, 2).set_link(LinkState::Down);
    each_function_gets(&server, "0B").await;
    assert!(commands.seen.lock().is_empty());
    edit(&server.live, 2).set_link(LinkState::Up);
    for (refusal, code) in [(Refusal::Failed(String::new()), "04"), (Refusal::Busy, "06")] {
        *commands.outcome.lock() = Err(refusal);
        each_function_gets(&server, code).await;
    }
    assert_eq!(commands.seen.lock().len(), 6);
}

#[tokio::test]
async fn setpoints_that_waited_behind_a_slow_command_are_not_sent() {
    let server = Server::start().await;
    let mut driver = server.live.take_commands(rtu(2));
    let mut master = server.connect().await;
    let framed = |body: &str| format!("0001 0000 {:04X} {body}", bytes(body).len());
    master.send(&(framed(FIRES[0].0) + &FIRES.map(|(request, _)| framed(request)).concat())).await;
    let slow = driver.recv().await.unwrap();
    let taken = Instant::now();
    until("the others are late", || taken.elapsed() > Duration::from_millis(1100)).await;
    slow.finish(Ok(()));
    assert_eq!(master.receive().await[6..], bytes(FIRES[0].0));
    for (_, refusal) in FIRES {
        assert_eq!(master.receive().await[6..], bytes(&format!("{refusal} 06")));
    }
    assert!(driver.try_recv().is_err());
}

#[tokio::test]
async fn the_low_word_may_come_first_in_reads_writes_and_setpoints() {
    let server = Server::start().await;
    let commands = Commands::take(&server.live);
    server.settings.store(Arc::new(Settings { word_order: WordOrder::LowFirst, ..Settings::default() }));
    set(&server.live, 2, &[(Ai, 1, 65_538.0), (Ai, 2, -100_000.0), (Ai, 3, -2.5)]);
    let exchanges = [
        ("02 03 0000 0006", "02 03 0C 00020001 7960FFFE 0000C020"),
        ("02 04 0001 0004", "02 04 08 0001 7960FFFE 0000"),
        ("01 10 0000 0002 04 00070000", "01 10 0000 0002"),
        ("02 10 C350 0002 04 00080000", "02 10 C350 0002"),
        ("02 17 0000 0002 C350 0002 04 00090000", "02 17 04 00020001"),
    ];
    server.answers(&exchanges).await;
    assert_eq!(server.live.points.read(rtu(1)).get(PointId::new(Ai, 1)).unwrap().value, 7.0);
    assert_eq!(*commands.seen.lock(), [(1, 8.0), (1, 9.0)]);
}

#[tokio::test]
async fn function_23_writes_before_it_reads_and_only_if_it_can_read() {
    let server = Server::start().await;
    let commands = Commands::take(&server.live);
    let exchanges = [
        ("01 17 0000 0004 0002 0002 04 00FF00FF", "01 17 08 00000000 00FF00FF"),
        ("01 17 9C3F 0002 0002 0002 04 00000001", "01 97 02"),
        ("01 17 0000 007E 0002 0002 04 00000001", "01 97 03"),
        ("01 17 0000 0002 0002 0001 02 0001", "01 97 02"),
        ("01 03 0002 0002", "01 03 04 00FF00FF"),
        ("02 17 0000 0002 0000 0002 04 00000001", "02 97 02"),
        ("02 17 C350 0002 C350 0002 04 00000001", "02 97 02"),
        ("02 17 0000 0000 C350 0002 04 00000001", "02 97 03"),
        ("04 17 0000 0002 C350 0002 04 00000001", "04 97 0A"),
    ];
    server.answers(&exchanges).await;
    assert!(commands.seen.lock().is_empty());
}

#[tokio::test]
async fn function_23_never_says_not_sent_of_a_command_that_went_out() {
    let server = Server::start().await;
    let mut driver = server.live.take_commands(rtu(2));
    let live = server.live.clone();
    tokio::spawn(async move {
        let command = driver.recv().await.unwrap();
        edit(&live, 2).set_link(LinkState::Down);
        command.finish(Ok(()));
    });
    server.answers(&[(FIRES[2].0, "02 97 04")]).await;
}
