//! The north Modbus server, as a master sees it.

mod setpoints;
mod site;

use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use atsrtu::live::{Live, Refusal};
use atsrtu::north::modbus::{Settings, serve};
use atsrtu::points::PointType::{Ai, Di};
use atsrtu::points::{LinkState, PointId};
use atsrtu::role::Role;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::live_site::{Commands, PATIENCE, bytes, edit, free_port, rtu, set, three_rtus};

const LINK_IS_UP: (&str, &str) = ("02 02 FDE8 0001", "02 02 01 01");

struct Server {
    live: Arc<Live>,
    settings: Arc<ArcSwap<Settings>>,
    address: SocketAddr,
}

impl Server {
    async fn start() -> Server {
        let (listener, address) = free_port().await;
        let server = Server { live: three_rtus(), settings: Arc::default(), address };
        tokio::spawn(serve(listener.into(), server.live.clone(), server.settings.clone()));
        server
    }

    async fn connect(&self) -> Master {
        let stream = TcpStream::connect(self.address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Master(stream)
    }

    async fn answers(&self, exchanges: &[(&str, &str)]) {
        self.connect().await.gets(exchanges).await;
    }
}

struct Master(TcpStream);

impl Master {
    /// Each request and its reply is the unit and the PDU.
    async fn gets(&mut self, exchanges: &[(&str, &str)]) {
        let framed = |body: &str| format!("1234 0000 {:04X} {body}", bytes(body).len());
        for (request, reply) in exchanges {
            self.send(&framed(request)).await;
            assert_eq!(self.receive().await, bytes(&framed(reply)), "{request}");
        }
    }

    async fn send(&mut self, hex: &str) {
        self.0.write_all(&bytes(hex)).await.unwrap();
    }

    async fn receive(&mut self) -> Vec<u8> {
        let mut adu = vec![0; 6];
        timeout(PATIENCE, self.0.read_exact(&mut adu)).await.unwrap().unwrap();
        adu.resize(6 + usize::from(adu[5]), 0);
        timeout(PATIENCE, self.0.read_exact(&mut adu[6..])).await.unwrap().unwrap();
        adu
    }

    async fn is_closed(&mut self) -> bool {
        timeout(PATIENCE, self.0.read_u8()).await.unwrap().is_err()
    }
}

#[tokio::test]
async fn a_di_and_its_valid_bit_are_read_with_either_function() {
    let server = Server::start().await;
    set(&server.live, 2, &[(Di, 1, 1.0), (Di, 2, 0.0), (Di, 20_000, 1.0)]);
    let exchanges = [
        // DI 3 has no value yet, and there is no DI 4.
        ("02 01 0000 0004", "02 01 01 01"),
        ("02 02 0000 0004", "02 02 01 01"),
        ("02 01 4E20 0004", "02 01 01 03"),
        ("02 02 4E1E 0003", "02 02 01 06"),
        ("02 02 9C3F 0002", "02 02 01 01"),
        ("03 02 0000 0009", "03 02 02 0000"),
    ];
    server.answers(&exchanges).await;
}

#[tokio::test]
async fn an_ai_is_two_registers_high_word_first_with_a_valid_bit() {
    let server = Server::start().await;
    set(
        &server.live,
        2,
        &[(Ai, 1, 4_294_967_294.0), (Ai, 2, -100_000.0), (Ai, 3, -2.5), (Ai, 20_000, 16_777_217.0)],
    );
    let exchanges = [
        ("02 03 0000 0008", "02 03 10 FFFFFFFE FFFE7960 C0200000 00000000"),
        ("02 04 0001 0004", "02 04 08 FFFE FFFE7960 C020"),
        ("02 04 0003 0001", "02 04 02 7960"),
        ("02 03 9C3E 0002", "02 03 04 01000001"),
        ("02 02 9C40 0004", "02 02 01 07"),
        ("02 01 EA5F 0002", "02 01 01 01"),
    ];
    server.answers(&exchanges).await;
}

#[tokio::test]
async fn an_integer_ai_is_rounded_and_one_that_does_not_fit_is_not_valid() {
    let server = Server::start().await;
    set(&server.live, 2, &[(Ai, 1, 2.5), (Ai, 2, 5e9), (Ai, 3, 1.0), (Ai, 3, f64::NAN)]);
    let exchanges =
        [("02 03 0000 0006", "02 03 0C 00000003 FFFFFFFF 3F800000"), ("02 02 9C40 0003", "02 02 01 01")];
    server.answers(&exchanges).await;
}

#[tokio::test]
async fn while_a_link_is_down_values_get_exception_0b_unless_they_are_held() {
    let server = Server::start().await;
    server.answers(&[LINK_IS_UP, ("01 01 FDE8 0001", "01 01 01 01")]).await;
    for number in [2, 3] {
        set(&server.live, number, &[(Di, 1, 1.0), (Ai, 1, 7.0)]);
        edit(&server.live, number).set_link(LinkState::Down);
    }
    let exchanges = [
        ("02 01 0000 0001", "02 81 0B"),
        ("02 02 4E1F 0002", "02 82 0B"),
        ("02 03 0000 0002", "02 83 0B"),
        ("02 04 0000 0002", "02 84 0B"),
        ("02 02 4E20 0001", "02 02 01 00"),
        ("02 02 9C40 0001", "02 02 01 00"),
        ("02 02 FDE8 0001", "02 02 01 00"),
        ("03 01 0000 0001", "03 01 01 01"),
        ("03 03 0000 0002", "03 03 04 00000007"),
        ("03 02 4E20 0001", "03 02 01 00"),
    ];
    server.answers(&exchanges).await;
}

#[tokio::test]
async fn the_points_of_a_none_rtu_are_written_and_numbers_without_a_point_are_skipped() {
    let server = Server::start().await;
    let exchanges = [
        ("01 05 4E1F FF00", "01 05 4E1F FF00"),
        ("01 01 4E1F 0002", "01 01 01 01"),
        ("01 0F 0000 000A 02 FD03", "01 0F 0000 000A"),
        ("01 05 0000 0000", "01 05 0000 0000"),
        ("01 01 0000 000A", "01 01 02 0400"),
        ("01 01 4E20 0004", "01 01 01 07"),
        ("01 10 0000 0008 10 01000001 FFFFFFFE C0200000 00000009", "01 10 0000 0008"),
        ("01 03 0000 0008", "01 03 10 01000001 FFFFFFFE C0200000 00000000"),
    ];
    server.answers(&exchanges).await;
    let values =
        [1, 2, 3].map(|number| server.live.points.read(rtu(1)).get(PointId::new(Ai, number)).unwrap().value);
    assert_eq!(values, [16_777_217.0, -2.0, -2.5]);
}

#[tokio::test]
async fn what_cannot_be_written_gets_exception_02_and_changes_nothing() {
    let server = Server::start().await;
    let exchanges = [
        // An RTU with a driver.
        ("02 05 0000 FF00", "02 85 02"),
        ("02 0F 0000 0001 01 01", "02 8F 02"),
        ("02 10 0000 0002 04 00000001", "02 90 02"),
        // No point, a valid bit, the link bit, and a DO in a block.
        ("01 05 0003 FF00", "01 85 02"),
        ("01 0F 4E1F 0002 01 03", "01 8F 02"),
        ("01 05 FDE8 FF00", "01 85 02"),
        ("02 0F EA60 0001 01 01", "02 8F 02"),
        // Halves of AIs.
        ("01 10 0001 0002 04 00010001", "01 90 02"),
        ("01 10 0000 0003 06 000100010001", "01 90 02"),
        ("01 02 9C3F 0003", "01 02 01 00"),
        ("02 02 4E20 0001", "02 02 01 00"),
    ];
    server.answers(&exchanges).await;
}

#[tokio::test]
async fn a_do_is_fired_once_and_each_refusal_has_its_exception() {
    let server = Server::start().await;
    let commands = Commands::take(&server.live);
    let fire = "02 05 EA60 FF00";
    let exchanges = [
        (fire, fire),
        ("02 05 FDE7 0000", "02 05 FDE7 0000"),
        ("02 05 EA61 FF00", "02 85 02"),
        ("02 01 EA60 0001", "02 01 01 00"),
    ];
    server.answers(&exchanges).await;
    server.live.set_role(Role::Standby);
    server.answers(&[(fire, "02 85 01")]).await;
    server.live.set_role(Role::Active);
    edit(&server.live, 2).set_link(LinkState::Down);
    server.answers(&[(fire, "02 85 0B")]).await;
    assert_eq!(*commands.seen.lock(), [(1, 1.0), (5000, 0.0)]);
    edit(&server.live, 2).set_link(LinkState::Up);
    for (refusal, reply) in [
        (Refusal::BadValue(String::new()), "02 85 03"),
        (Refusal::Failed(String::new()), "02 85 04"),
        (Refusal::Busy, "02 85 06"),
    ] {
        *commands.outcome.lock() = Err(refusal);
        server.answers(&[(fire, reply)]).await;
    }
    assert_eq!(commands.seen.lock().len(), 5);
}

#[tokio::test]
async fn a_bad_request_gets_the_standards_exception_and_the_connection_stays() {
    let exchanges = [
        ("02 2B 0D 01 00", "02 AB 01"),
        ("01 06 0000 0001", "01 86 01"),
        ("02 01 FDE8 0002", "02 81 02"),
        ("02 03 9C3F 0002", "02 83 02"),
        ("02 03 FFFF 0002", "02 83 02"),
        ("02 01 0000 0000", "02 81 03"),
        ("02 02 0000 07D1", "02 82 03"),
        ("02 03 0000 007E", "02 83 03"),
        ("02 03 0000", "02 83 03"),
        ("01 05 0000 0001", "01 85 03"),
        ("01 0F 0000 0010 01 FF", "01 8F 03"),
        ("01 10 0000 0002 02 0001", "01 90 03"),
        ("04 03 0000 0002", "04 83 0A"),
        ("00 01 0000 0001", "00 81 0A"),
        ("FF 04 0000 0002", "FF 84 0A"),
        ("04 05 0000 FF00", "04 85 0A"),
        ("04 05 EA60 FF00", "04 85 0A"),
        ("02 03 0000 007D", &format!("02 03 FA {}", "0000".repeat(125))),
        ("02 01 0000 07D0", &format!("02 01 FA {}", "00".repeat(250))),
    ];
    Server::start().await.answers(&exchanges).await;
}

#[tokio::test]
async fn requests_may_be_pipelined_or_cut_and_another_protocols_are_ignored() {
    let mut master = Server::start().await.connect().await;
    master
        .send("0001 0000 0006 02 02 FDE8 0001  0002 0007 0006 02 02 FDE8 0001  0003 0000 0002 02 07  0004 00")
        .await;
    assert_eq!(master.receive().await, bytes("0001 0000 0004 02 02 01 01"));
    assert_eq!(master.receive().await, bytes("0003 0000 0003 02 87 01"));
    master.send("00 0006 02 03 0000 0001").await;
    assert_eq!(master.receive().await, bytes("0004 0000 0005 02 03 02 0000"));
}

#[tokio::test]
async fn an_impossible_length_closes_only_its_own_connection() {
    let server = Server::start().await;
    let mut sound = server.connect().await;
    let mut faulty = server.connect().await;
    faulty.send("0001 0000 FFFF 02 03").await;
    assert!(faulty.is_closed().await);
    sound.gets(&[LINK_IS_UP]).await;
}

#[tokio::test]
async fn a_master_stays_connected_while_its_rtu_is_removed() {
    let server = Server::start().await;
    let mut master = server.connect().await;
    master.gets(&[LINK_IS_UP]).await;
    edit(&server.live, 2).replace_table(None);
    master.gets(&[(LINK_IS_UP.0, "02 82 0A")]).await;
}

#[tokio::test]
async fn at_the_limit_the_idlest_master_makes_room() {
    let server = Server::start().await;
    server.settings.store(Arc::new(Settings { max_clients: 2, ..Settings::default() }));
    let mut busy = server.connect().await;
    let mut idle = server.connect().await;
    idle.gets(&[LINK_IS_UP]).await;
    busy.gets(&[LINK_IS_UP]).await;
    server.answers(&[LINK_IS_UP]).await;
    assert!(idle.is_closed().await);
    busy.gets(&[LINK_IS_UP]).await;
}

#[tokio::test]
async fn the_allow_list_holds_for_new_and_for_connected_masters() {
    let server = Server::start().await;
    let allow =
        |address: &str| Arc::new(Settings { allow: vec![address.parse().unwrap()], ..Settings::default() });
    server.settings.store(allow("127.0.0.1"));
    let mut master = server.connect().await;
    master.gets(&[LINK_IS_UP]).await;
    server.settings.store(allow("127.0.0.2"));
    master.send("0001 0000 0006 02 02 FDE8 0001").await;
    assert!(master.is_closed().await);
    assert!(server.connect().await.is_closed().await);
}
