//! Which master gives up its place to a newcomer, under virtual time.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use atsrtu::listener::{Place, Places, SignOfLife};
use tokio::time::{Instant, advance, timeout};

const SECOND: Duration = Duration::from_secs(1);

fn speaker(places: &Arc<Places>, limit: usize) -> Place {
    let place = places.take(limit).unwrap();
    place.spoke();
    place
}

async fn is_replaced(place: &Place) -> bool {
    timeout(Duration::ZERO, place.hold(pending())).await.is_ok()
}

async fn answer_tests(place: Place) {
    loop {
        place.test_wanted().await;
        place.spoke();
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_poller_keeps_its_place_until_it_is_overdue() {
    let places = Places::new(SignOfLife::Polls);
    let slow = speaker(&places, 2);
    advance(10 * SECOND).await;
    slow.spoke();
    let fast = speaker(&places, 2);
    for _ in 0..19 {
        advance(SECOND).await;
        fast.spoke();
        assert!(places.take(2).is_none());
    }
    advance(SECOND).await;
    assert!(places.take(2).is_some());
    assert_eq!([is_replaced(&slow).await, is_replaced(&fast).await], [true, false]);
}

#[tokio::test(start_paused = true)]
async fn newcomers_replace_the_mute_and_the_dead_before_each_other() {
    let places = Places::new(SignOfLife::Polls);
    let dead = speaker(&places, 2);
    let mute = places.take(2).unwrap();
    advance(3 * SECOND).await;
    let first = places.take(2).unwrap();
    assert_eq!([is_replaced(&mute).await, is_replaced(&dead).await], [true, false]);
    let _second = places.take(2).unwrap();
    assert!(is_replaced(&dead).await);
    drop(mute);
    assert!(!is_replaced(&first).await);
}

#[tokio::test(start_paused = true)]
async fn a_single_place_is_never_taken_from_a_master_that_has_spoken() {
    for sign in [SignOfLife::Polls, SignOfLife::AnswersTests] {
        let places = Places::new(sign);
        let only = speaker(&places, 1);
        advance(1000 * SECOND).await;
        assert!(places.take(1).is_none() && places.test_and_take(1).await.is_none());
        drop(only);
        assert!(places.take(1).is_some());
    }
}

#[tokio::test(start_paused = true)]
async fn a_lowered_limit_closes_nobody_unless_that_makes_room() {
    let places = Places::new(SignOfLife::Polls);
    let dead = speaker(&places, 3);
    advance(3 * SECOND).await;
    let _live = [speaker(&places, 3), speaker(&places, 3)];
    assert!(places.take(2).is_none());
    assert!(!is_replaced(&dead).await);
}

#[tokio::test(start_paused = true)]
async fn only_a_master_that_leaves_a_test_unanswered_for_three_seconds_is_replaced() {
    let places = Places::new(SignOfLife::AnswersTests);
    tokio::spawn(answer_tests(speaker(&places, 2)));
    let dead = speaker(&places, 2);
    advance(15 * SECOND).await;
    assert!(places.take(2).is_none());
    let arrived = Instant::now();
    let newcomer = places.test_and_take(2).await.unwrap();
    assert_eq!(arrived.elapsed().as_secs(), 3);
    assert!(is_replaced(&dead).await);
    newcomer.spoke();
    tokio::spawn(answer_tests(newcomer));
    assert!(places.test_and_take(2).await.is_none());
}
