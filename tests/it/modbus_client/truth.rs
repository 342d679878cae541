//! The real binary against devices that stall, tear, refuse and hang up.

use std::collections::HashSet;
use std::io::Write;
use std::sync::mpsc;
use std::time::Duration;

use super::plant::{Plant, assert_true_or_in_doubt, folder};
use crate::harness::{TOKEN, connect, wait_until};

const WITH_DO: &str = "AI,1,,hr:0\nDO,1,,hr:50";

#[test]
fn replies_that_a_converter_owes_are_dropped_on_the_next_connection() {
    for (count, max_read) in [(1, "rtu.1.max_read=125"), (200, "rtu.1.max_read=200")] {
        let plant = Plant::with(&[(0, 11), (500, 22), (1000, 33)]);
        plant.state.lock().stalls_for = 1;
        let rows = format!("AI,1,{count},hr:0\nAI,501,{count},hr:500\nAI,1001,{count},hr:1000");
        let folder = folder(&[&plant], "", &rows);
        let site = folder.run("site.ini", &["rtu.1.reply_timeout_ms=500", max_read]);
        plant.during(12, || assert_true_or_in_doubt(&site, "AI/501", &[22]));
        site.comes_to_show(1, "AI/1", "11 good");
        assert_eq!([site.shows(1, "AI/501"), site.shows(1, "AI/1001")], ["22 good", "33 good"]);
        assert_eq!(site.counter(1, "bad_frames"), 0);
        assert!(site.counter(1, "duplicate_packets") > 0);
        let ids: Vec<u16> = plant.requests().iter().take(12).map(|request| request.transaction).collect();
        assert_eq!(ids.iter().collect::<HashSet<_>>().len(), 12, "{ids:?}");
    }
}

#[test]
fn each_run_starts_its_transaction_ids_somewhere_else() {
    let first_id = || {
        let plant = Plant::with(&[]);
        let folder = folder(&[&plant], "", WITH_DO);
        folder.run("site.ini", &[]).comes_to_show(1, "AI/1", "0 good");
        plant.requests()[0].transaction
    };
    let first = first_id();
    assert!((0..3).any(|_| first_id() != first));
}

#[test]
fn lenient_replies_may_have_any_unit_and_byte_count_but_not_another_length() {
    let plant = Plant::with(&[(0, 7)]);
    plant.state.lock().damage = Some(|reply| (reply[6], reply[8]) = (0x55, 0x55));
    let folder = folder(&[&plant], "", WITH_DO);
    let strict = folder.run("site.ini", &[]);
    wait_until("it is counted", || strict.counter(1, "bad_frames") > 0);
    assert_eq!(strict.shows(1, "AI/1"), "0 unknown");
    drop(strict);
    let site = folder.run("site.ini", &["rtu.1.replies=lenient"]);
    site.comes_to_show(1, "AI/1", "7 good");
    assert_eq!(site.counter(1, "bad_frames"), 0);
    plant.state.lock().damage = Some(|reply| (reply[5], reply[9]) = (4, 9));
    wait_until("it is counted", || site.counter(1, "bad_frames") > 0);
    assert_true_or_in_doubt(&site, "AI/1", &[7]);
}

/// After each request, 500 is written the other way: as 50 * 10 or as 500 * 1.
fn rescaling(scale_at: usize, mut exceptions: usize) -> Plant {
    let plant = Plant::with(&[(0, 500)]);
    plant.hook(move |request, registers| {
        registers[scale_at] ^= 1;
        registers[0] = if registers[scale_at] == 1 { 50 } else { 500 };
        let is_refused = exceptions > 0 && request.count > 1;
        exceptions -= usize::from(is_refused);
        is_refused.then_some(2)
    });
    plant
}

#[test]
fn fields_that_a_row_joins_come_from_one_read_also_after_exception_02() {
    let near = "b,w,u16\nb,sf,u16";
    let apart = "b,w,u16\nb,,padding,80\nb,sf,u16";
    let named = "b,w,u16\nb,sf,u16\nb,power,formula,,,w * 10 ^ sf";
    for (fields, scale_at, row) in [
        (near, 1, "AI,1,,b,w * 10 ^ sf"),
        (apart, 41, "AI,1,,b,w * 10 ^ sf"),
        (named, 1, "AI,1,,b.power"),
        (near, 1, "AI,1,,b,\"IF(w = 50, 500, 7)\",,sf = 1\nAI,2,,b,w,,sf = 0"),
    ] {
        let plant = rescaling(scale_at, 1);
        let folder = folder(&[&plant], fields, row);
        let site = folder.run("site.ini", &[]);
        site.comes_to_show(1, "AI/1", "500 good");
        plant.during(20, || assert_true_or_in_doubt(&site, "AI/1", &[500, 0]));
        assert!(plant.requests().iter().all(|read| read.covers(0) && read.covers(scale_at)), "{row}");
    }
}

#[test]
fn a_list_comes_in_one_read_with_its_count_and_when_an_index_places_its_records() {
    for (fields, row) in [
        ("b,count,u16\nb,rows,group,8,count\nb.rows,level,u16", "AI,1,4,b.rows.level"),
        ("b,rows,group,,2\nb.rows,id,u16\nb.rows,level,u16", "AI,1,4,b.rows.level,,id"),
    ] {
        let plant = Plant::with(&[(0, 1), (1, 7), (2, 2)]);
        let mut exception = Some(2);
        plant.hook(move |_, _| exception.take());
        let folder = folder(&[&plant], fields, row);
        folder.run("site.ini", &[]).comes_to_show(1, "AI/1", "7 good");
        assert!(plant.requests().iter().all(|read| read.covers(0) && read.covers(3)), "{row}");
    }
}

#[test]
fn fields_too_far_apart_get_a_warning_and_are_good_only_while_two_reads_agree() {
    let plant = rescaling(201, 0);
    let folder = folder(&[&plant], "b,w,u16\nb,,padding,400\nb,sf,u16", "AI,1,,b,w * 10 ^ sf\nAI,2,,b.sf");
    let said = folder.transcript(&["check", "site.ini"]);
    let why = "cannot come from one read: hr:0-201 is 202 registers, but max_read is 125";
    assert!(said.starts_with("exit 0") && said.contains(why) && said.contains("t/Points.csv"), "{said}");
    let site = folder.run("site.ini", &[]);
    plant.during(40, || assert_true_or_in_doubt(&site, "AI/1", &[500]));
    assert!(site.shows(1, "AI/2").ends_with("good"));
    plant.hook(|_, _| None);
    site.comes_to_show(1, "AI/1", "500 good");
}

#[test]
fn a_long_list_is_stale_if_its_count_changes_while_it_is_read_but_not_if_its_records_do() {
    let plant = Plant::with(&[(0, 200), (200, 7)]);
    plant.hook(|_, registers| {
        registers[1] ^= 1;
        None
    });
    let folder =
        folder(&[&plant], "b,count,u16\nb,rows,group,400,count\nb.rows,level,u16", "AI,1,200,b.rows.level");
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/200", "7 good");
    // The last record goes, and its slot is reused, each time just after the count was read.
    plant.hook(|request, registers| {
        if request.covers(200) {
            (registers[0], registers[200]) = if registers[0] == 200 { (199, 666) } else { (200, 7) };
        }
        None
    });
    plant.during(30, || assert_true_or_in_doubt(&site, "AI/200", &[7]));
    assert_eq!(site.shows(1, "AI/200"), "7 stale");
}

#[test]
fn a_split_after_one_passing_exception_02_is_undone_beside_an_address_that_stays_refused() {
    let plant = Plant::with(&[]);
    let mut passing = Some(2);
    plant.hook(move |request, _| if request.covers(7) { Some(2) } else { passing.take() });
    let folder = folder(&[&plant], "", "AI,1,8,hr:0");
    let _site = folder.run("site.ini", &[]);
    let whole_halves = || plant.requests().iter().filter(|read| (read.first, read.count) == (0, 4)).count();
    wait_until("the first half is one read again", || whole_halves() > 3);
}

#[test]
fn a_block_of_which_nothing_was_read_is_not_shown_as_present() {
    let plant = Plant::with(&[(100, 7)]);
    plant.hook(|request, _| request.covers(0).then_some(4));
    let folder = folder(&[&plant], "b,w,u16", "DI,1,,b\nAI,1,,hr:100");
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/1", "7 good");
    assert_eq!(site.shows(1, "DI/1"), "0 invalid");
}

#[test]
fn a_host_that_gives_only_exceptions_is_left_for_the_next_which_gets_the_commands() {
    for exception in [1, 2, 4, 6] {
        let faulty = Plant::with(&[(0, 1)]);
        let healthy = Plant::with(&[(0, 2)]);
        let folder = folder(&[&faulty, &healthy], "", "AI,1,4,hr:0\nDO,1,,hr:50");
        let site = folder.run("site.ini", &[]);
        site.comes_to_show(1, "AI/1", "1 good");
        faulty.hook(move |_, _| Some(exception));
        site.comes_to_show(1, "AI/1", "2 good");
        assert_eq!(site.put(1, "DO/1", 9), 200);
        assert_eq!((faulty.writes(), healthy.writes()), (vec![], vec![9]));
        assert_eq!(healthy.requests()[0].count, 4, "one host's splits are not another's");
    }
}

#[test]
fn exceptions_alone_keep_no_link_up() {
    let plant = Plant::with(&[(0, 1)]);
    let folder = folder(&[&plant], "", WITH_DO);
    let site = folder.run("site.ini", &["rtu.1.timeout_ms=300"]);
    site.comes_to_show(1, "AI/1", "1 good");
    plant.hook(|_, _| Some(4));
    wait_until("the link is down", || site.rtu(1)["link"] == "down");
    plant.during(2, || assert_eq!(site.rtu(1)["link"], "down"));
    assert_true_or_in_doubt(&site, "AI/1", &[]);
    plant.hook(|_, _| None);
    site.comes_to_show(1, "AI/1", "1 good");
}

#[test]
fn no_command_goes_to_a_host_that_is_only_being_tried() {
    let first = Plant::with(&[(0, 1)]);
    let spare = Plant::with(&[]);
    let folder = folder(&[&first, &spare], "", "AI,1,,hr:0\nAI,2,,hr:500\nDO,1,,hr:50");
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/1", "1 good");
    for plant in [&first, &spare] {
        plant.hook(|request, _| (request.function == 3).then_some(1));
    }
    wait_until("the points are in doubt", || site.shows(1, "AI/1") == "1 invalid");
    spare.during(4, || assert_ne!(site.put(1, "DO/1", 9), 200));
    assert_eq!((first.writes(), spare.writes()), (vec![], vec![]));
}

#[test]
fn a_device_that_closes_after_each_reply_gets_each_command_once() {
    for (rows, poll) in [(WITH_DO, "5"), (WITH_DO, "600000"), ("DO,1,,hr:50", "500")] {
        let plant = Plant::with(&[]);
        plant.state.lock().answers_once = true;
        let folder = folder(&[&plant], "", rows);
        let site = folder.run("site.ini", &[&format!("rtu.1.poll_ms={poll}")]);
        wait_until("the link is up", || site.rtu(1)["link"] == "up");
        let statuses: Vec<u16> = (1..=20).map(|value| site.put(1, "DO/1", value)).collect();
        assert_eq!(statuses, [200; 20]);
        assert_eq!(plant.writes(), (1..=20).collect::<Vec<_>>());
    }
}

#[test]
fn a_point_grows_old_from_its_own_read_and_not_from_the_end_of_the_scan() {
    for (fields, early, late) in [
        ("", "hr:0", "hr:400"),
        ("b,early,u16\nb,,padding,398\nb,slow,u16\nb,,padding,398\nb,late,u16", "b.early", "b.late"),
    ] {
        let plant = Plant::with(&[(0, 1), (400, 3)]);
        plant.hook(|request, _| {
            std::thread::sleep(Duration::from_millis(if request.covers(200) { 1100 } else { 0 }));
            None
        });
        let folder = folder(&[&plant], fields, "");
        let slow = if fields.is_empty() { "hr:200" } else { "b.slow" };
        let rows = format!("Type,Point,Source,Stale after\nAI,1,{early},1 s\nAI,2,{slow}\nAI,3,{late},1 s");
        folder.write("t/Points.csv", rows);
        let site = folder.run("site.ini", &[]);
        wait_until("a scan is applied", || {
            let is_applied = site.shows(1, "AI/3") == "3 good";
            assert_true_or_in_doubt(&site, "AI/1", &[]);
            is_applied
        });
    }
}

#[test]
fn commands_do_not_starve_the_reads_of_a_device_that_closes_after_each_reply() {
    let plant = Plant::with(&[]);
    plant.state.lock().answers_once = true;
    plant.state.lock().lingers = Duration::from_millis(100);
    let folder = folder(&[&plant], "", WITH_DO);
    let site = folder.run("site.ini", &[]);
    site.comes_to_show(1, "AI/1", "0 good");
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..15).for_each(|value| assert_eq!(site.put(1, "DO/1", value), 200)));
        }
    });
    let requests = plant.requests();
    let most_in_a_row = requests.split(|request| request.function == 3).map(<[_]>::len).max();
    // Only the 5 ms between two scans are the commands' alone.
    assert!(most_in_a_row < Some(20), "{most_in_a_row:?}");
}

#[test]
fn with_only_dos_a_host_that_fails_a_command_is_left_but_not_one_that_refuses_its_value() {
    let first = Plant::with(&[]);
    let spare = Plant::with(&[]);
    first.hook(|request, _| Some(request.count as u8));
    let folder = folder(&[&first, &spare], "", "DO,1,,hr:50");
    let site = folder.run("site.ini", &["rtu.1.poll_ms=600000"]);
    wait_until("the link is up", || site.rtu(1)["link"] == "up");
    assert_eq!([3, 2, 4].map(|exception| site.put(1, "DO/1", exception)), [502; 3]);
    wait_until("the spare is in use", || site.rtu(1)["peer"] == spare.address.to_string());
    wait_until("it takes a command", || site.put(1, "DO/1", 7) == 200);
    assert_eq!((first.writes(), spare.writes()), (vec![3, 2, 4], vec![7]));
}

#[test]
fn a_refused_register_between_joined_fields_is_logged_with_its_row_and_a_cure_that_works() {
    let plant = Plant::with(&[(0, 50), (5, 1)]);
    plant.hook(|request, _| request.covers(3).then_some(2));
    let folder = folder(&[&plant], "b,w,u16\nb,,padding,8\nb,sf,u16", "AI,2,,b.sf\nAI,1,,b,w * 10 ^ sf");
    let line = folder.run("site.ini", &[]).said("reading hr:0-5: exception 02");
    assert!(line.contains("Points.csv") && line.contains('3') && line.contains("max_read below 6"), "{line}");
    folder.run("site.ini", &["rtu.1.max_read=5"]).comes_to_show(1, "AI/1", "500 good");
}

#[test]
fn a_command_whose_caller_hangs_up_is_journalled_as_what_became_of_it() {
    for held_function in [3, 6] {
        let plant = Plant::with(&[]);
        let folder = folder(&[&plant], "", WITH_DO);
        let site = folder.run("site.ini", &[]);
        site.comes_to_show(1, "AI/1", "0 good");
        let (hold, is_held) = mpsc::channel();
        let (release, released) = mpsc::channel::<()>();
        plant.hook(move |request, _| {
            if request.function == held_function && hold.send(()).is_ok() {
                _ = released.recv();
            }
            None
        });
        if held_function == 3 {
            is_held.recv().unwrap();
        }
        let mut caller = connect(site.north("http"));
        let head = format!("Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 11");
        write!(caller, "PUT /api/rtus/1/points/DO/1 HTTP/1.1\r\n{head}\r\n\r\n{{\"value\":1}}").unwrap();
        if held_function == 6 {
            is_held.recv().unwrap();
        } else {
            // Nothing shows that a command waits, so let requests that came later go through first.
            (0..20).for_each(|_| drop(site.status()));
        }
        caller.shutdown(std::net::Shutdown::Write).unwrap();
        _ = std::io::copy(&mut caller, &mut std::io::sink());
        drop(release);
        let journalled = || site.get("/api/events?kind=command")[0]["outcome"].clone();
        wait_until("it is journalled", || !journalled().is_null());
        // A command that waited may still go, if the driver gets to it just as the connection closes.
        assert_eq!(journalled(), if plant.writes().is_empty() { "refused" } else { "done" });
    }
}

#[test]
fn a_value_with_no_stale_after_does_not_stay_good_through_a_very_slow_scan() {
    for (fields, source) in [("", "hr:0"), ("b,first,u16", "b.first")] {
        let plant = Plant::with(&[(0, 7)]);
        let folder = folder(&[&plant], fields, &format!("AI,1,,{source}\nAI,2,1500,hr:100"));
        let site = folder.run("site.ini", &["rtu.1.timeout_ms=1000", "rtu.1.max_read=5"]);
        site.comes_to_show(1, "AI/1", "7 good");
        // Each of the 300 reads is answered in time, and a scan takes 30 s.
        plant.hook(|_, _| {
            std::thread::sleep(Duration::from_millis(100));
            None
        });
        site.comes_to_show(1, "AI/1", "7 stale");
        assert_eq!(site.rtu(1)["link"], "up");
    }
}
