//! The rules of a line, under virtual time.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Instant, sleep, timeout};

use super::test_network::{FarEnd, TestNetwork, TestPort};
use super::{Line, Member, Pause};
use crate::points::RtuId;
use crate::runtime::live::Clock;

const SECOND: Duration = Duration::from_secs(1);

/// What the RTUs share is a list of the turns that they have had.
type Turns = Vec<u8>;

fn line_to(addresses: &[&str], pause: Pause) -> (Arc<Line<Turns>>, UnboundedReceiver<FarEnd>) {
    let (network, far_ends) = TestNetwork::new();
    let addresses = addresses.iter().map(|address| (*address).to_owned()).collect();
    (Line::connecting(network, addresses, pause, Turns::new()), far_ends)
}

fn join(line: &Arc<Line<Turns>>, rtu: u8) -> Member<Turns> {
    line.join(RtuId::new(rtu).unwrap())
}

async fn connect(member: &Member<Turns>) {
    let mut turn = member.turn().await;
    let connection = turn.connect(SECOND).await.unwrap();
    turn.keep(connection);
}

/// Gives the pause in milliseconds.
async fn give_up(member: &mut Member<Turns>) -> u128 {
    let turn = member.turn().await;
    member.give_up(turn).as_millis()
}

async fn pauses(member: &mut Member<Turns>, failures: usize) -> Vec<u128> {
    let mut pauses = Vec::new();
    for _ in 0..failures {
        pauses.push(give_up(member).await);
    }
    pauses
}

async fn answer(member: &mut Member<Turns>) {
    let turn = member.turn().await;
    member.answered(&turn);
}

/// Gives the byte that comes while nobody has the turn, or `None` if the line has no connection.
async fn watch(member: &Member<Turns>) -> Option<u8> {
    let seen = member.watch(|task, connection, _| pin!(connection.stream.read_u8()).poll(task)).await;
    seen.map(|(_turn, byte)| byte.unwrap())
}

#[tokio::test(start_paused = true)]
async fn addresses_are_tried_in_turn_with_a_capped_pause_after_each_round() {
    for pause in [Pause::AfterEveryAddress, Pause::AfterLastAddress] {
        let mut member = join(&line_to(&["a:1", "b:1"], pause).0, 1);
        let pauses = pauses(&mut member, 201).await;
        assert_eq!(pauses[..14], [0, 100, 0, 200, 0, 400, 0, 800, 0, 1600, 0, 2000, 0, 2000]);
        assert_eq!((pauses[199], member.address(), member.failed_rounds()), (2000, "b:1", 100));
    }
}

#[tokio::test(start_paused = true)]
async fn after_an_answer_the_pauses_start_again_where_their_rule_says() {
    let rules = [(Pause::AfterEveryAddress, [0, 100, 0, 200]), (Pause::AfterLastAddress, [100, 0, 200, 0])];
    for (pause, expected) in rules {
        let mut member = join(&line_to(&["a:1", "b:1"], pause).0, 1);
        pauses(&mut member, 9).await;
        answer(&mut member).await;
        assert_eq!((member.address(), member.is_at_active_host()), ("b:1", true));
        assert_eq!(pauses(&mut member, 4).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn one_address_that_fails_twice_is_not_all_of_them() {
    let mut member = join(&line_to(&["refusing:1", "deaf:1"], Pause::AfterEveryAddress).0, 1);
    for _ in 0..2 {
        let error = member.turn().await.connect(SECOND).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ConnectionRefused);
    }
    assert!(member.is_unreachable() && !member.are_all_unreachable());
    give_up(&mut member).await;
    let start = Instant::now();
    let error = member.turn().await.connect(SECOND).await.unwrap_err();
    assert_eq!((error.kind(), start.elapsed()), (ErrorKind::TimedOut, SECOND));
    assert!(member.are_all_unreachable());
}

#[tokio::test(start_paused = true)]
async fn rtus_take_turns_in_the_order_that_they_asked() {
    let (line, _) = line_to(&["a:1"], Pause::AfterEveryAddress);
    let work = async |rtu| {
        let member = join(&line, rtu);
        for _ in 0..3 {
            let mut turn = member.turn().await;
            turn.shared().push(rtu);
            sleep(SECOND).await;
        }
    };
    let start = Instant::now();
    tokio::join!(biased; work(1), work(2), work(3));
    assert_eq!(start.elapsed(), 9 * SECOND);
    assert_eq!(*join(&line, 1).turn().await.shared(), [1, 2, 3, 1, 2, 3, 1, 2, 3]);
}

#[tokio::test(start_paused = true)]
async fn an_rtu_that_stops_in_an_exchange_closes_the_connection_and_frees_the_line() {
    let (line, mut far_ends) = line_to(&["a:1"], Pause::AfterEveryAddress);
    let first = join(&line, 1);
    let second = join(&line, 2);
    let unanswered = timeout(SECOND, async {
        let mut turn = first.turn().await;
        let mut connection = turn.connect(SECOND).await.unwrap();
        connection.stream.write_all(b"half").await.unwrap();
        _ = connection.stream.read_u8().await;
        turn.keep(connection);
    });
    let (_, turn) = tokio::join!(biased; async { unanswered.await.unwrap_err() }, second.turn());
    assert!(!turn.is_connected());
    let mut sent = String::new();
    far_ends.recv().await.unwrap().stream.read_to_string(&mut sent).await.unwrap();
    assert_eq!(sent, "half");
}

#[tokio::test(start_paused = true)]
async fn the_line_leaves_an_address_only_when_every_rtu_has_given_up_on_it() {
    let (line, _far_ends) = line_to(&["a:1", "b:1"], Pause::AfterEveryAddress);
    let mut silent = join(&line, 1);
    let mut sound = join(&line, 2);
    connect(&sound).await;
    assert_eq!(pauses(&mut silent, 4).await, [0, 100, 0, 200]);
    assert_eq!((sound.address(), sound.is_disconnected(), sound.is_at_active_host()), ("a:1", false, true));
    assert_eq!(give_up(&mut sound).await, 0);
    assert_eq!((silent.address(), silent.is_disconnected(), silent.address_changes()), ("b:1", true, 1));

    // An answer takes back a member's vote, and one that has left is not waited for.
    give_up(&mut sound).await;
    answer(&mut sound).await;
    give_up(&mut silent).await;
    assert_eq!(silent.address(), "b:1");
    drop(sound);
    give_up(&mut silent).await;
    assert_eq!(silent.address(), "a:1");
}

#[tokio::test(start_paused = true)]
async fn an_rtu_that_cannot_move_the_line_still_pauses() {
    let (line, _) = line_to(&["a:1", "b:1"], Pause::AfterLastAddress);
    let mut silent = join(&line, 1);
    give_up(&mut silent).await;
    let _sound = join(&line, 2);
    assert_eq!(pauses(&mut silent, 3).await, [100, 200, 400]);
}

#[tokio::test(start_paused = true)]
async fn a_watcher_keeps_nobody_waiting_and_sees_only_what_comes_between_turns() {
    let (line, mut far_ends) = line_to(&["a:1"], Pause::AfterEveryAddress);
    let resting = join(&line, 1);
    let busy = join(&line, 2);
    connect(&busy).await;
    let mut peer = far_ends.recv().await.unwrap().stream;
    let watcher = tokio::spawn(async move { [watch(&resting).await, watch(&resting).await] });
    sleep(SECOND).await;

    let mut turn = timeout(Duration::ZERO, busy.turn()).await.unwrap();
    peer.write_u8(1).await.unwrap();
    sleep(SECOND).await;
    assert_eq!(turn.in_place().unwrap().0.stream.read_u8().await.unwrap(), 1);
    drop(turn);
    sleep(SECOND).await;

    peer.write_u8(2).await.unwrap();
    sleep(SECOND).await;
    busy.turn().await.disconnect();
    assert_eq!(timeout(SECOND, watcher).await.unwrap().unwrap(), [Some(2), None]);
}

#[tokio::test(start_paused = true)]
async fn when_one_watcher_stops_another_goes_on() {
    let (line, mut far_ends) = line_to(&["a:1"], Pause::AfterEveryAddress);
    let staying = join(&line, 1);
    let leaving = join(&line, 2);
    connect(&staying).await;
    let watcher = tokio::spawn(async move { watch(&staying).await });
    sleep(SECOND).await;
    timeout(SECOND, watch(&leaving)).await.unwrap_err();
    far_ends.recv().await.unwrap().stream.write_u8(7).await.unwrap();
    assert_eq!(timeout(SECOND, watcher).await.unwrap().unwrap(), Some(7));
}

#[tokio::test(start_paused = true)]
async fn on_a_line_that_listens_only_an_allowed_peer_replaces_the_connection() {
    let allowed: SocketAddr = "127.0.0.1:1".parse().unwrap();
    let ports = [TestPort::new(), TestPort::new()];
    let is_allowed = move |peer| peer == allowed.ip();
    let both = vec![ports[0].clone() as _, ports[1].clone() as _];
    let mut member = join(&Line::listening(both, is_allowed, Clock::default(), Turns::new()), 1);
    let mut turn = member.turn().await;
    let _first = ports[0].call_from(allowed);
    assert_eq!(turn.connect(SECOND).await.unwrap().peer, "127.0.0.1:1");

    let mut stranger = ports[0].call_from("127.0.0.2:1".parse().unwrap());
    timeout(SECOND, turn.replaced()).await.unwrap_err();
    assert_eq!(stranger.read_u8().await.unwrap_err().kind(), ErrorKind::UnexpectedEof);

    let _second = ports[1].call_from("127.0.0.1:2".parse().unwrap());
    turn.replaced().await;
    assert_eq!(member.give_up(turn), Duration::ZERO);
    assert_eq!(member.turn().await.connect(SECOND).await.unwrap().peer, "127.0.0.1:2");
}
