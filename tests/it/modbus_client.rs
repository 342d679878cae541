//! The `modbus-client` driver against a scripted device.

mod device;
mod formats;
mod options;
mod periods;
mod plant;
mod rig;
mod truth;

use atsrtu::counters::Counter;
use atsrtu::live::Refusal;
use atsrtu::points::LinkState;
use atsrtu::polling::PollSettings;
use atsrtu::role::Role;

use crate::live_site::{PATIENCE, bytes, until};
use device::Answer::{Close, Held, Pdu, Silence, ThenClose, WrongTransaction};
use device::Device;
use rig::{NEVER, Rig, SHORT, settings};

const READ_0: &str = "03 0000 0001";
const READ_100: &str = "03 0064 0001";
const READ_200: &str = "03 00C8 0001";
const THREE_BLOCKS: [&str; 3] = ["AI, 1, hr:0", "AI, 1, hr:100", "AI, 1, hr:200"];
const COIL_ON: &str = "05 00AC FF00";
const WITH_COIL: [&str; 2] = ["AI, 1, hr:0", "DO, 1, coil:172"];

async fn counting_device() -> Device {
    let reads = [(READ_0, Pdu("03 02 0001")), (READ_100, Pdu("03 02 0002")), (READ_200, Pdu("03 02 0003"))];
    Device::start(&reads).await
}

#[tokio::test]
async fn one_scan_of_merged_reads_sets_every_point_and_the_link_in_one_change() {
    let script = [
        ("01 0013 0003", Pdu("01 01 05")),
        ("02 0000 0002", Pdu("02 01 02")),
        ("04 0064 0001", Pdu("04 02 0003")),
        ("03 0000 0009", Pdu("03 12 04D2 FFF6 0100 0003 0000 C020 DEAD BEEF 8000")),
    ];
    let device = Device::start(&script).await;
    let rows = [
        "AI, 2, hr:0, i16, 0.1",
        "AI, 1, 40003, u32",
        "AI, 1, hr:4, f32 cdab",
        "AI, 1, 300101, u16, 0.1",
        "DI, 2, hr:8.14",
        "DI, 3, coil:19",
        "DI, 2, di:0",
    ];
    let rig = Rig::start(settings(&[&device]), &rows);
    device.is_asked(script[3].0, 3).await;
    assert_eq!(rig.history(), ["up: 123.4 -1 16777219 -2.5 0.3 0 1 1 0 1 0 1"]);
    assert_eq!(device.requests()[..4], script.map(|(request, _)| bytes(request)));
    assert_eq!(rig.context.state().details.lock()["peer"], device.address);
    assert_eq!([Counter::Connects, Counter::BadFrames].map(|counter| rig.counted(counter)), [1, 0]);
    assert!(rig.counted(Counter::FramesIn) >= 8 && rig.counted(Counter::MessagesIn) >= 2);
}

#[tokio::test]
async fn a_refused_block_makes_only_its_own_points_invalid_until_it_answers_again() {
    let device = counting_device().await;
    let rig = Rig::start(settings(&[&device]), &THREE_BLOCKS);
    rig.shows("up: 1 2 3").await;
    device.answer(READ_100, Pdu("83 04"));
    rig.shows("up: 1 invalid 3").await;
    device.answer(READ_100, Pdu("03 02 0009"));
    rig.shows("up: 1 9 3").await;
    assert_eq!(rig.counted(Counter::Connects), 1);
    assert!(rig.counted(Counter::Exceptions) > 0);
}

#[tokio::test]
async fn a_gap_or_one_bad_address_is_split_off_once_and_joined_again_when_it_heals() {
    const WHOLE: &str = "03 0000 0007";
    const LAST: &str = "03 0006 0001";
    let script = [("03 0000 0002", Pdu("03 04 0001 0002")), ("03 0005 0001", Pdu("03 02 0003"))];
    let device = Device::start(&script).await;
    let rig = Rig::start(settings(&[&device]), &["AI, 2, hr:0", "AI, 2, hr:5"]);
    device.is_asked(LAST, 4).await;
    assert_eq!(rig.history(), ["up: 1 2 3 invalid"]);
    assert_eq!([device.count(WHOLE), device.count("03 0005 0002")], [1, 1]);
    device.answer(WHOLE, Pdu("03 0E 0001 0002 0000 0000 0000 0003 0004"));
    device.answer(LAST, Pdu("03 02 0004"));
    device.is_asked(WHOLE, 2).await;
    assert_eq!(rig.history()[1..], ["up: 1 2 3 4"]);
}

#[tokio::test]
async fn a_long_stretch_of_refused_addresses_costs_each_scan_only_a_few_reads() {
    let device = counting_device().await;
    let rig = Rig::start(settings(&[&device]), &["AI, 1, hr:0", "DI, 200, coil:0"]);
    until("every coil has been tried alone", || {
        (0..200).all(|coil| device.count(&format!("01 {coil:04X} 0001")) > 0)
    })
    .await;
    device.is_asked(READ_0, 3).await;
    let requests = device.requests();
    let last_scan = requests.rsplit(|request| *request == bytes(READ_0)).nth(1).unwrap();
    assert_eq!(last_scan.len(), 8);
    rig.shows(&format!("up: 1{}", " invalid".repeat(200))).await;
}

#[tokio::test]
async fn a_block_that_gets_no_reply_goes_stale_and_does_not_starve_the_others() {
    let device = counting_device().await;
    let rig = Rig::start(PollSettings { reply_timeout: SHORT, ..settings(&[&device]) }, &THREE_BLOCKS);
    rig.shows("up: 1 2 3").await;
    device.answer(READ_0, Silence);
    rig.shows("up: stale 2 3").await;
    let asked = device.count(READ_0);
    device.is_asked(READ_200, 20).await;
    assert!(device.count(READ_0) - asked < 5);
    assert!(rig.counted(Counter::Timeouts) > 0);
    device.answer(READ_0, Pdu("03 02 0007"));
    rig.shows("up: 7 2 3").await;
    assert!(rig.history().iter().all(|picture| picture.starts_with("up")));
}

#[tokio::test]
async fn one_block_that_answers_is_found_behind_several_that_do_not() {
    let device = counting_device().await;
    device.answer(READ_0, Silence);
    device.answer(READ_100, Close);
    let patience = PollSettings { reply_timeout: SHORT, timeout: SHORT, ..settings(&[&device]) };
    let rig = Rig::start(patience, &THREE_BLOCKS);
    device.is_asked(READ_200, 10).await;
    rig.shows("up: unknown unknown 3").await;
}

#[tokio::test]
async fn a_late_reply_is_never_taken_for_the_next_one() {
    let device = counting_device().await;
    device.answer(READ_0, Held("03 02 0BAD"));
    device.answer(READ_100, Held("03 02 0002"));
    let rig = Rig::start(PollSettings { reply_timeout: SHORT, ..settings(&[&device]) }, &THREE_BLOCKS);
    device.is_asked(READ_100, 1).await;
    device.answer(READ_0, Pdu("03 02 0001"));
    device.answer(READ_100, Pdu("03 02 0002"));
    device.release();
    rig.shows("up: 1 2 3").await;
    assert!(rig.history().iter().all(|picture| !picture.contains("2989")));
    assert_eq!(rig.counted(Counter::BadFrames), 0);
    assert!(rig.counted(Counter::Connects) > 1);
}

#[tokio::test]
async fn a_bad_reply_is_counted_sets_no_point_and_ends_its_connection() {
    for reply in [
        Pdu("03 00"),
        Pdu("03 04 0BAD 0BAD"),
        Pdu("03 02 0B"),
        Pdu("03 02 0BAD 00"),
        Pdu("04 02 0BAD"),
        Pdu(""),
        WrongTransaction("03 02 0BAD"),
    ] {
        let device = counting_device().await;
        device.answer(READ_100, reply);
        let rig = Rig::start(settings(&[&device]), &THREE_BLOCKS);
        device.is_asked(READ_200, 3).await;
        assert_eq!(rig.history(), ["up: 1 unknown 3"]);
        assert_eq!([Counter::BadFrames, Counter::Connects].map(|counter| rig.counted(counter)), [2, 3]);
    }
}

#[tokio::test]
async fn a_reply_with_too_few_bits_is_bad() {
    let device = Device::start(&[("02 0000 0009", Pdu("02 01 FF"))]).await;
    let rig = Rig::start(settings(&[&device]), &["DI, 9, di:0"]);
    until("a bad frame is counted", || rig.counted(Counter::BadFrames) > 1).await;
    assert!(rig.history().is_empty());
}

#[tokio::test]
async fn silence_or_a_gateway_without_its_unit_takes_the_link_down_until_data_returns() {
    for silence in [Silence, Pdu("83 0B")] {
        let device = counting_device().await;
        let rig = Rig::start(
            PollSettings { timeout: SHORT, reply_timeout: SHORT * 2, ..settings(&[&device]) },
            &WITH_COIL,
        );
        rig.shows("up: 1").await;
        device.answer(READ_0, silence);
        rig.shows("down: stale").await;
        assert!(matches!(rig.command(1, 1.0).await, Err(Refusal::LinkDown(_))));
        device.answer(READ_0, Pdu("03 02 0005"));
        rig.shows("up: 5").await;
        assert_eq!(device.count(COIL_ON), 0);
    }
}

#[tokio::test]
async fn reloads_do_not_keep_the_points_of_a_silent_device_good() {
    let device = counting_device().await;
    let timed =
        |max_gap| PollSettings { timeout: SHORT * 2, reply_timeout: SHORT, max_gap, ..settings(&[&device]) };
    let rig = Rig::start(timed(0), &WITH_COIL);
    rig.shows("up: 1").await;
    device.answer(READ_0, Silence);
    let mut reloads = 0;
    until("the link goes down", || {
        reloads += 1;
        rig.reload(timed(reloads), &WITH_COIL);
        rig.link() == LinkState::Down
    })
    .await;
}

#[tokio::test]
async fn a_period_longer_than_the_timeout_is_not_silence() {
    let device = counting_device().await;
    let rig =
        Rig::start(PollSettings { poll: SHORT * 2, timeout: SHORT, ..settings(&[&device]) }, &WITH_COIL);
    device.is_asked(READ_0, 3).await;
    assert_eq!(rig.history(), ["up: 1"]);
}

#[tokio::test]
async fn a_device_that_goes_away_between_polls_takes_the_link_down_without_waiting_for_one() {
    let device = counting_device().await;
    let rig = Rig::start(PollSettings { poll: NEVER, ..settings(&[&device]) }, &WITH_COIL);
    rig.shows("up: 1").await;
    device.stop();
    rig.shows("down: stale").await;
    assert!(rig.context.state().details.lock()["peer"].is_null());
}

#[tokio::test]
async fn a_device_that_closes_after_every_reply_is_still_read_whole() {
    let device = counting_device().await;
    device.answer(READ_0, ThenClose("03 02 0001"));
    device.answer(READ_100, ThenClose("03 02 0002"));
    let rig = Rig::start(settings(&[&device]), &THREE_BLOCKS);
    device.is_asked(READ_200, 3).await;
    assert_eq!(rig.history(), ["up: 1 2 3"]);
}

#[tokio::test]
async fn addresses_are_tried_in_turn_and_a_spare_takes_over_with_the_link_up() {
    let mute = counting_device().await;
    let spare = counting_device().await;
    let last = counting_device().await;
    mute.answer(READ_0, Silence);
    last.answer(READ_0, Pdu("03 02 0008"));
    let rig =
        Rig::start(PollSettings { reply_timeout: SHORT, ..settings(&[&mute, &spare, &last]) }, &WITH_COIL);
    rig.shows("up: 1").await;
    assert_eq!(rig.context.state().details.lock()["peer"], spare.address);
    spare.stop();
    rig.shows("up: 8").await;
    assert_eq!(rig.context.state().details.lock()["peer"], last.address);
    mute.answer(READ_0, Pdu("03 02 0009"));
    last.answer(READ_0, Close);
    rig.shows("up: 9").await;
    assert_eq!(rig.history(), ["up: 1", "up: 8", "up: 9"]);
}

#[tokio::test]
async fn a_scan_begun_under_an_old_plan_never_lands_on_the_new_one() {
    let device = counting_device().await;
    device.answer(READ_0, Held("03 02 0001"));
    let rig = Rig::start(settings(&[&device]), &["AI, 1, hr:0"]);
    device.is_asked(READ_0, 1).await;
    rig.reload(settings(&[&device]), &["AI, 1, hr:100"]);
    device.release();
    rig.shows("up: 2").await;
    assert_eq!(rig.history(), ["up: 2"]);
    assert_eq!(rig.counted(Counter::Connects), 1);
}

#[tokio::test]
async fn a_reload_is_scanned_at_once_and_a_driver_without_a_plan_stops() {
    let device = counting_device().await;
    let slow = PollSettings { poll: NEVER, ..settings(&[&device]) };
    let rig = Rig::start(slow.clone(), &["AI, 1, hr:0"]);
    rig.shows("up: 1").await;
    rig.reload(slow, &THREE_BLOCKS);
    rig.shows("up: 1 2 3").await;
    rig.context.replace(None);
    rig.context.state().wake.notify_one();
    until("the driver stops", || rig.task.is_finished()).await;
    assert_eq!(rig.history(), ["up: 1", "up: 1 2 3"]);
}

#[tokio::test]
async fn a_do_writes_its_coil_or_registers_once_even_with_nothing_to_read() {
    let script = [
        (COIL_ON, Pdu(COIL_ON)),
        ("05 00AD 0000", Pdu("05 00AD 0000")),
        ("06 0001 FFF1", Pdu("06 0001 FFF1")),
        ("10 0002 0002 04 0000 C020", Pdu("10 0002 0002")),
    ];
    let device = Device::start(&script).await;
    let rows = ["DO, 2, coil:172", "DO, 1, hr:1, i16, 0.1", "DO, 1, hr:2, f32 cdab"];
    let rig = Rig::start(settings(&[&device]), &rows);
    rig.shows("up:").await;
    for (number, value) in [(1, 1.0), (2, 0.0), (3, -1.5), (4, -2.5)] {
        assert_eq!(rig.command(number, value).await, Ok(()));
    }
    assert_eq!(rig.command(1, 2.0).await, Err(Refusal::BadValue("DO 1 takes 0 or 1".into())));
    assert_eq!(device.requests(), script.map(|(request, _)| bytes(request)));
    assert_eq!([Counter::Commands, Counter::CommandsRefused].map(|counter| rig.counted(counter)), [4, 1]);
}

#[tokio::test]
async fn a_command_that_fails_is_never_sent_again() {
    for (answer, reason) in [
        (Silence, "no reply in time; the command may have been carried out"),
        (Close, "the connection was lost; the command may have been carried out"),
        (Pdu("05 00AC 0000"), "it confirms another write"),
        (Pdu("85 04"), "the device answered with exception 04"),
    ] {
        let device = counting_device().await;
        device.answer(COIL_ON, answer);
        let rig = Rig::start(PollSettings { reply_timeout: SHORT, ..settings(&[&device]) }, &WITH_COIL);
        rig.shows("up: 1").await;
        let refusal = rig.command(1, 1.0).await.unwrap_err().to_string();
        assert!(refusal.contains(reason), "{refusal}");
        device.is_asked(READ_0, 3).await;
        assert_eq!((device.count(COIL_ON), rig.link()), (1, LinkState::Up));
    }
}

/// Gives DO 1 while the driver waits for the first read of a scan, and acts before that is answered.
async fn command_during_a_read(device: &Device, rig: &Rig, meanwhile: impl FnOnce()) -> Result<(), Refusal> {
    until("the link is up", || rig.link() == LinkState::Up).await;
    device.answer(COIL_ON, Pdu(COIL_ON));
    device.answer(READ_0, Held("03 02 0001"));
    device.is_asked(READ_0, 1).await;
    let (outcome, ()) = tokio::join!(biased; tokio::time::timeout(PATIENCE, rig.command(1, 1.0)), async {
        meanwhile();
        device.answer(READ_0, Pdu("03 02 0001"));
        device.release();
    });
    outcome.unwrap()
}

#[tokio::test]
async fn a_command_goes_out_between_two_reads_of_a_scan() {
    let device = counting_device().await;
    let rig = Rig::start(settings(&[&device]), &["AI, 1, hr:0", "AI, 1, hr:100", "DO, 1, coil:172"]);
    assert_eq!(command_during_a_read(&device, &rig, || {}).await, Ok(()));
    device.is_asked(READ_100, 1).await;
    assert!(device.requests().windows(3).any(|three| three == [READ_0, COIL_ON, READ_100].map(bytes)));
}

#[tokio::test]
async fn a_waiting_command_is_refused_if_a_reload_moves_its_do() {
    let device = counting_device().await;
    let rig = Rig::start(settings(&[&device]), &WITH_COIL);
    let reload = || rig.reload(settings(&[&device]), &["AI, 1, hr:0", "DO, 1, coil:173"]);
    let redefined = Refusal::BadValue("a reload changed what DO 1 means; the command was not sent".into());
    assert_eq!(command_during_a_read(&device, &rig, reload).await, Err(redefined));
    assert!(device.requests().iter().all(|request| *request == bytes(READ_0)));
}

#[tokio::test]
async fn a_standby_polls_but_sends_no_command_not_even_one_that_was_waiting() {
    let device = counting_device().await;
    let rig = Rig::start(settings(&[&device]), &WITH_COIL);
    let step_down = || rig.live.set_role(Role::Standby);
    assert_eq!(command_during_a_read(&device, &rig, step_down).await, Err(Refusal::Standby));
    device.answer(READ_0, Pdu("03 02 0006"));
    rig.shows("up: 6").await;
    assert_eq!(device.count(COIL_ON), 0);
}
